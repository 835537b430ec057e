"""Two lasers and an untrusted relay."""

from collections.abc import Callable

from benchmarks.drawn.draw import Draw, Section, biased, kept, rounded
from benchmarks.drawn.one_link import laser
from benchmarks.drawn.quadratures import amplitude

_FLAWS = ("probabilities", "intensities", "detectors", "arms")
_PORTS = ["L", "R"]
#: Of 16 slices of the phase difference, those around 0 and around π.
_IN_PHASE, _OPPOSED = [15, 0, 1], [7, 8, 9]


def mdi(draw: Draw) -> Section:
    pz, efficiency = draw.uniform(0.5, 0.8), draw.uniform(0.6, 0.9)
    draw.choose_flaws(*_FLAWS, "states")
    relay = {}
    for port, sign in ((1, ""), (2, "-")):
        for label, modes in (("H", "[{0}, 0, {1}{0}, 0]"), ("V", "[0, {0}, 0, {1}{0}]")):
            size = f"sqrt({draw.off('detectors', efficiency)} / 2)"
            relay[f"{label}{port}"] = modes.format(size, sign)
    outcomes = {"plus": [["H1", "V1"], ["H2", "V2"]], "minus": [["H1", "V2"], ["H2", "V1"]]}
    means = {"signal": draw.uniform(0.25, 0.45), "decoy": draw.uniform(0.02, 0.08), "vacuum": 0}
    senders = draw.twice(lambda: laser(draw, draw.qubits("HVDA"), biased(pz, 4), (5, 6, 7), means))
    return {
        "systems": {**senders, "C": {"relay": relay, "outcomes": outcomes}},
        "link": _link(draw, 2, 18, misalignment=draw.uniform(0.002, 0.01)),
        **draw.key({"A": ["H", "V"], "B": ["V", "H"], "C": list(outcomes)}),
        **draw.finite(1e12, 1e14),
    }


def twin_field(draw: Draw) -> Section:
    alpha, in_key = draw.uniform(0.1, 0.18), draw.uniform(0.7, 0.97)
    decoys = {"strong": draw.uniform(0.08, 0.2), "weak": draw.uniform(0.008, 0.03), "vacuum": 0}
    cutoff = draw.choice(2, 3, 3, 4)
    draw.choose_flaws(*_FLAWS)

    def sender() -> Section:
        return {
            "coherent": [sign * draw.off("intensities", alpha) for sign in (1, -1)],
            "decoys": {name: draw.off("intensities", mean) for name, mean in decoys.items()},
            "probabilities": draw.probabilities(biased(in_key, 5)),
            "cutoff": cutoff,
        }

    return {
        "systems": _interfering(draw, sender),
        "link": _link(draw, 10, 35, visibility=draw.uniform(0.97, 0.998)),
        **draw.key(kept((0, 1)) | {"C": _PORTS}),
        **draw.finite(1e12, 1e14),
    }


def phase_matching(draw: Draw) -> Section:
    """Coherent states on a circle, and no decoys."""
    count, alpha = draw.choice(4, 4, 6, 8), rounded(draw.log_uniform(0.01, 0.1) ** 0.5)
    draw.choose_flaws(*_FLAWS, "states")

    def sender() -> Section:
        return {
            "coherent": [amplitude(draw, alpha, k, count) for k in range(count)],
            "probabilities": draw.probabilities([1] * count),
        }

    half = count // 2
    return {
        "systems": _interfering(draw, sender),
        "link": _link(draw, 5, 30, visibility=draw.uniform(0.98, 0.999)),
        **draw.key(*(kept((k, k + half)) | {"C": _PORTS} for k in range(half))),
        **draw.finite(1e12, 1e14),
    }


def tolerant_relays(draw: Draw) -> Section:
    """Both sources' intensities are known only within limits."""
    system = draw.choice(mdi, twin_field, sending_or_not)(draw)
    spread = draw.uniform(0.002, 0.02)
    for name in "AB":
        system["systems"][name]["tolerances"] = {"intensities": spread}
    return system


def sending_or_not(draw: Draw) -> Section:
    means = {"on": draw.uniform(0.3, 0.5), "off": 0, "strong": draw.uniform(0.1, 0.2)}
    means |= {"weak": draw.uniform(0.02, 0.05), "vacuum": 0}
    shares = [draw.uniform(0.04, 0.09), 0.85, 0.02, draw.uniform(0.03, 0.08), 0.005]
    tests, dark = ["strong", "weak"], ["off", "vacuum"]
    events: Section = {
        f"{a}_{b}": {"A": a, "B": b, "C": _PORTS} for a in ("on", "off") for b in ("on", "off")
    }
    events["dark"] = [
        {"A": "vacuum", "B": dark, "C": _PORTS},
        {"A": "off", "B": "vacuum", "C": _PORTS},
    ]
    for label in tests:
        events[f"{label}_A"] = {"A": label, "B": dark, "C": _PORTS}
        events[f"{label}_B"] = {"A": dark, "B": label, "C": _PORTS}
        events |= _interference(label, ["L"], ["R"])
    slices = {"count": 16, "announced": kept(tests), "key_photons": draw.choice(2, 4)}
    return {
        **_sliced(draw, means, shares),
        "phase_slices": slices,
        **({"events": events} if draw.chance(0.7) else {}),
        **draw.key({"A": ["on", "off"], "B": ["off", "on"], "C": _PORTS}),
        **draw.finite(1e12, 1e14),
    }


def mode_pairing(draw: Draw) -> Section:
    means = {"mu": draw.uniform(0.35, 0.55), "nu": draw.uniform(0.02, 0.05), "o": 0}
    shares = [draw.uniform(0.2, 0.3), draw.uniform(0.15, 0.3), 0.5]
    one_lit = {"mu": ["mu+o", "o+mu"], "nu": ["nu+o", "o+nu"], "0": ["o+o"]}
    events: Section = {
        "key_right": [{"A": "mu+o", "B": "o+mu"}, {"A": "o+mu", "B": "mu+o"}],
        "key_wrong": [{"A": "mu+o", "B": "mu+o"}, {"A": "o+mu", "B": "o+mu"}],
    }
    for a in one_lit:
        events |= {f"Z_{a}_{b}": {"A": one_lit[a], "B": one_lit[b]} for b in one_lit}
    del events["Z_mu_mu"]
    for label in ("mu", "nu"):
        events[f"X_{label}_0"] = {"A": f"{label}+{label}", "B": "o+o"}
        events[f"X_0_{label}"] = {"A": "o+o", "B": f"{label}+{label}"}
    alike, unlike = ["L+L", "R+R"], ["L+R", "R+L"]
    return {
        **_sliced(draw, means, shares),
        "pairing": {"span": draw.choice(200, 2000, 20000)},
        "phase_slices": {"count": 16, "announced": kept(["nu+nu"])},
        "events": events | _interference("nu+nu", alike, unlike),
        **draw.key({"A": one_lit["mu"], "B": one_lit["mu"][::-1], "C": alike + unlike}),
        **draw.finite(1e12, 1e14),
    }


def _interference(label: str, in_phase: list[str], opposed: list[str]) -> Section:
    """The events in which the relay's outcome agrees with the slice, and in which it does not."""
    orders = {"right": (in_phase, opposed), "wrong": (opposed, in_phase)}
    return {
        f"{label.replace('+', '_')}_{name}": [
            {"A": label, "B": label, "slice": slices, "C": outcomes}
            for slices, outcomes in zip((_IN_PHASE, _OPPOSED), order, strict=True)
        ]
        for name, order in orders.items()
    }


def _sliced(draw: Draw, means: dict[str, float], shares: list[float]) -> Section:
    draw.choose_flaws(*_FLAWS)

    def sender() -> Section:
        return {
            "pulses": {label: draw.off("intensities", mean) for label, mean in means.items()},
            "probabilities": draw.probabilities(shares),
        }

    return {
        "systems": _interfering(draw, sender),
        "link": _link(draw, 10, 35, visibility=draw.uniform(0.95, 0.99)),
    }


def _interfering(draw: Draw, sender: Callable[[], Section]) -> Section:
    """Two senders, and a beam splitter with a detector behind each port."""
    efficiencies = draw.efficiencies(dict.fromkeys(_PORTS, draw.uniform(0.6, 0.9)))
    modes = {"L": f"sqrt({efficiencies['L']}) * plus", "R": f"sqrt({efficiencies['R']}) * minus"}
    relay = {"relay": modes, "outcomes": {port: [[port]] for port in _PORTS}}
    return {**draw.twice(sender), "C": relay}


def _link(draw: Draw, least_loss: float, most_loss: float, **noise: float) -> Section:
    loss = draw.uniform(least_loss, most_loss)
    arms = {name: {"loss_db": draw.loss("arms", loss)} for name in "AB"}
    return {"arms": arms, "dark_count": draw.log_uniform(1e-9, 1e-7), **noise}
