"""Systems with threshold detectors: single photons, lasers and pairs."""

from benchmarks.drawn.draw import KETS, Draw, Section, biased, kept, normalised

_LASER_FLAWS = ("probabilities", "intensities", "states")


def single_photons(draw: Draw) -> Section:
    """Three, four or six states, from an ideal source or a quantum dot."""
    labels = draw.choice("HVD", "HVDA", "HVDA", "HVDARL")
    pz, is_dot = draw.uniform(0.5, 0.9), draw.chance(0.4)
    draw.choose_flaws("probabilities", "states", "detectors", "rotation")
    source: Section = {
        "signals": draw.qubits(labels),
        "probabilities": draw.probabilities(biased(pz, len(labels))),
    }
    if is_dot:
        one, two = draw.uniform(0.2, 0.6), draw.log_uniform(1e-4, 3e-3)
        source["photon_numbers"] = [f"1 - {one} - {two}", one, two]
    return {
        "systems": {"A": source, "B": _receiver(draw, pz, draw.chance(0.3), len(labels))},
        "link": _link(draw, 15 if is_dot else 35),
        **draw.key(kept("HV")),
        **draw.finite(1e8, 1e11),
    }


def active_decoys(draw: Draw) -> Section:
    draw.choose_flaws(*_LASER_FLAWS, "detectors", "rotation")
    return _decoy_system(draw, draw.choice("HVDA", "HVDA", "HVD"), is_passive=False, most_loss=40)


def passive_decoys(draw: Draw) -> Section:
    draw.choose_flaws(*_LASER_FLAWS, "detectors", "rotation")
    return _decoy_system(draw, draw.choice("HVDA", "HVDA", "HVDARL"), is_passive=True, most_loss=40)


def time_bins(draw: Draw) -> Section:
    """Three states with a monitored dark port, coherent one-way, or four bins."""
    return draw.choice(_three_states, _three_states, _coherent_one_way, _four_bins)(draw)


def discrete_phases(draw: Draw) -> Section:
    draw.choose_flaws(*_LASER_FLAWS, "detectors", "rotation")
    system = _decoy_system(draw, "HVDA", is_passive=False, most_loss=25)
    source = system["systems"]["A"]
    del source["cutoff"]
    source |= {"phases": draw.choice(6, 8, 10, 12), "tagged_from": 2}
    return system


def pairs(draw: Draw) -> Section:
    pz, is_passive = draw.choice(0.5, draw.uniform(0.6, 0.9)), draw.chance(0.4)
    loss, error = draw.uniform(3, 20), draw.uniform(0.003, 0.015)
    draw.choose_flaws("detectors", "arms", "rotation")
    arms = {
        name: {"loss_db": draw.loss("arms", loss), "misalignment": error, **_rotation(draw)}
        for name in "AB"
    }
    receiver = _receiver(draw, pz, is_passive)
    other = receiver | {"efficiencies": draw.efficiencies(receiver["efficiencies"])}
    return {
        "systems": {"A": receiver, "B": other},
        "link": {
            "pairs": draw.log_uniform(0.005, 0.08),
            "pair_statistics": draw.choice("thermal", "poisson"),
            "arms": arms,
        },
        **draw.key(kept("HV")),
        **draw.finite(1e10, 1e13),
    }


def tolerances(draw: Draw) -> Section:
    """Decoy BB84 with one to three of a data sheet's limits."""
    draw.choose_flaws(*_LASER_FLAWS, "detectors", "rotation")
    system = _decoy_system(draw, "HVDA", is_passive=draw.chance(0.7), most_loss=25)
    limits = (
        ("A", "intensities", draw.uniform(0.005, 0.04)),
        ("A", "angle", draw.uniform(0.002, 0.015)),
        ("A", "leakage", draw.log_uniform(1e-9, 1e-7)),
        ("A", "side_channel", draw.log_uniform(1e-8, 1e-5)),
        ("A", "phase_uniformity", draw.uniform(0.99, 0.999)),
        ("B", "efficiencies", draw.uniform(0.01, 0.08)),
        ("B", "dark_count", f"{draw.uniform(10, 50)}%"),
    )
    for _ in range(draw.choice(1, 2, 3)):
        name, key, limit = draw.choice(*limits)
        system["systems"][name].setdefault("tolerances", {})[key] = limit
    return system


def memory(draw: Draw) -> Section:
    """Decoy BB84 with one or two kinds of memory."""
    draw.choose_flaws(*_LASER_FLAWS, "detectors", "rotation")
    system = _decoy_system(draw, "HVDA", is_passive=draw.chance(0.5), most_loss=30)
    blindness = draw.choice(
        ("hold_off", draw.choice(10, 50, 200)), ("dead_time", draw.choice(2, 5))
    )
    correlations = draw.choice(
        {"intensities": [draw.log_uniform(1e-3, 1e-2)]}, {"angle": [draw.log_uniform(2e-4, 2e-3)]}
    )
    effects = (
        ("B", *blindness),
        ("B", "afterpulse", draw.uniform(0.002, 0.02)),
        ("A", "correlations", correlations),
    )
    for _ in range(2):
        name, key, value = draw.choice(*effects)
        system["systems"][name][key] = value
    return system


def preprocessing(draw: Draw) -> Section:
    """Flips of the key, on links noisy enough to gain from them."""
    if draw.chance(0.5):
        system, error = single_photons(draw), draw.uniform(0.04, 0.08)
    else:
        system, error = active_decoys(draw), draw.uniform(0.02, 0.045)
    system["link"]["misalignment"] = error
    return system | {"key": {"system": "A", "flip": draw.uniform(0.01, 0.15)}}


def laser(
    draw: Draw,
    modes: Section,
    weights: list[float],
    cutoffs: tuple[int, ...],
    means: dict[str, float] | None = None,
) -> Section:
    """Signal, decoy and mostly a vacuum. With the flaw `intensities`, each label has its laser."""
    if means is None:
        means = {"signal": draw.uniform(0.3, 0.6), "decoy": draw.uniform(0.04, 0.18)}
        means |= {"vacuum": 0} if draw.chance(0.8) else {}
    intensities = {
        name: {label: draw.off("intensities", mean) for label in modes}
        if mean and "intensities" in draw.flaws
        else mean
        for name, mean in means.items()
    }
    shares = [draw.uniform(0.5, 0.8), 0.25, 0.1][: len(means)]
    return {
        "coherent": modes,
        "probabilities": draw.probabilities(weights),
        "intensities": intensities,
        "intensity_probabilities": normalised(shares),
        "phases": "continuous",
        "cutoff": draw.choice(*cutoffs),
    }


def _decoy_system(draw: Draw, labels: str, is_passive: bool, most_loss: float) -> Section:
    pz = draw.choice(0.5, draw.uniform(0.6, 0.9), draw.uniform(0.6, 0.9))
    return {
        "systems": {
            "A": laser(draw, draw.qubits(labels), biased(pz, len(labels)), (5, 6, 8, 10)),
            "B": _receiver(draw, pz, is_passive, len(labels)),
        },
        "link": _link(draw, most_loss),
        **draw.key(kept("HV")),
        **draw.finite(1e9, 1e12),
    }


def _receiver(draw: Draw, pz: float, is_passive: bool, signals: int = 4) -> Section:
    bases = ("HV", "DA", "RL")[: (signals + 1) // 2]
    return {
        "detectors": [{label: KETS[label] for label in basis} for basis in bases],
        "choice": "passive" if is_passive else "active",
        "probabilities": normalised(biased(pz, len(bases), 1)),
        "efficiencies": draw.efficiencies(dict.fromkeys("".join(bases), draw.uniform(0.5, 0.9))),
        "dark_count": draw.log_uniform(1e-8, 2e-6),
    }


def _link(draw: Draw, most_loss: float) -> Section:
    loss, error = draw.uniform(2, most_loss), draw.uniform(0.003, 0.025)
    return {"loss_db": loss, "misalignment": error, **_rotation(draw)}


def _rotation(draw: Draw) -> Section:
    return {"rotation": draw.error("rotation")} if "rotation" in draw.flaws else {}


def _monitored(draw: Draw, monitors: Section, pz: float) -> Section:
    """A key basis of arrival times, and an interferometer that loses half of its light."""
    efficiency = draw.uniform(0.5, 0.9)
    nominal = {"early": efficiency, "late": efficiency} | dict.fromkeys(monitors, efficiency / 2)
    return {
        "detectors": [{"early": "zero", "late": "one"}, monitors],
        "choice": "passive",
        "probabilities": [pz, f"1 - {pz}"],
        "efficiencies": draw.efficiencies(nominal),
        "dark_count": draw.log_uniform(1e-8, 1e-6),
    }


def _three_states(draw: Draw) -> Section:
    pz = draw.uniform(0.6, 0.9)
    draw.choose_flaws(*_LASER_FLAWS, "detectors")
    modes = dict(zip(("early", "late", "both"), draw.qubits("HVD").values(), strict=True))
    return {
        "systems": {
            "A": laser(draw, modes, biased(pz, 3), (5, 6, 8, 10)),
            "B": _monitored(draw, {"monitor": "minus"}, pz),
        },
        "link": _link(draw, 35),
        **draw.key(kept(("early", "late"))),
        **draw.finite(1e9, 1e12),
    }


def _coherent_one_way(draw: Draw) -> Section:
    pz, mean = draw.uniform(0.7, 0.9), draw.log_uniform(0.01, 0.06)
    draw.choose_flaws("probabilities", "intensities", "detectors")
    pulses = {
        "early": "zero",
        "late": "one",
        "both": "(zero + one)",
        "empty": "0.03 * (zero + one)",
    }
    source = {
        "coherent": {
            label: f"sqrt({draw.off('intensities', mean)}) * {bins}"
            for label, bins in pulses.items()
        },
        "probabilities": draw.probabilities(biased(pz, 4)),
    }
    return {
        "systems": {"A": source, "B": _monitored(draw, {"bright": "plus", "dark": "minus"}, pz)},
        "link": {"loss_db": draw.uniform(1, 7), "misalignment": draw.uniform(0.002, 0.008)},
        **draw.key(kept(("early", "late"))),
        **draw.finite(1e10, 1e12),
    }


def _four_bins(draw: Draw) -> Section:
    pz = draw.uniform(0.6, 0.9)
    draw.choose_flaws("probabilities", "intensities", "detectors")
    bases = [{f"{name}{j}": f"mub(4, {k})[{j}]" for j in range(4)} for k, name in enumerate("tf")]
    modes = bases[0] | bases[1]
    receiver = {
        "detectors": bases,
        "choice": "passive",
        "probabilities": [pz, f"1 - {pz}"],
        "efficiencies": draw.efficiencies(dict.fromkeys(modes, draw.uniform(0.5, 0.9))),
        "dark_count": draw.log_uniform(1e-8, 1e-6),
    }
    return {
        "systems": {"A": laser(draw, modes, biased(pz, 8, 4), (4, 5, 6)), "B": receiver},
        "link": _link(draw, 30),
        **draw.key(kept(list(bases[0]))),
        **draw.finite(1e9, 1e12),
    }
