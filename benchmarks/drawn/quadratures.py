"""Coherent states, received by heterodyne or homodyne detection."""

from benchmarks.drawn.draw import Draw, Section, biased, kept

_FLAWS = ("probabilities", "intensities", "states", "phase")
_RINGS = [0.5, 1, 1.5, 2, 2.5]


def heterodyne(draw: Draw) -> Section:
    count = draw.choice(4, 4, 4, 8)
    finite = draw.finite(1e11, 1e13, test=0.1) if count == 4 else {}
    receiver = {"cutoff": draw.choice(10, 12) if finite else draw.choice(6, 8, 10)}
    receiver |= {"sectors": count, **_trusted_noise(draw)} | ({"rings": _RINGS} if finite else {})
    return _phase_shift_keying(draw, count, receiver, 30 if finite else 80) | finite


def bounded_range(draw: Draw) -> Section:
    limit = draw.choice(2.5, 2.75, 3)
    receiver = {"range": limit, "sectors": 4, "rings": [ring for ring in _RINGS if ring < limit]}
    return _phase_shift_keying(draw, 4, receiver, 30) | draw.finite(1e10, 1e13, test=0.1)


def homodyne(draw: Draw) -> Section:
    alpha, pz = draw.uniform(0.35, 0.5), draw.uniform(0.5, 0.9)
    finite = draw.finite(1e11, 1e13, test=0.1)
    receiver = {"cutoff": draw.choice(10, 12) if finite else draw.choice(6, 8, 10)}
    receiver |= _trusted_noise(draw) | ({"rings": _RINGS} if finite else {})
    draw.choose_flaws(*_FLAWS)
    turns = {"q+": 0, "q-": 2, "p+": 1, "p-": 3}
    source = {
        "coherent": {label: amplitude(draw, alpha, k, 4) for label, k in turns.items()},
        "probabilities": draw.probabilities(biased(pz, 4)),
    }
    return {
        "systems": {"A": source, "B": {"homodyne": receiver, "probabilities": [pz, f"1 - {pz}"]}},
        **_reverse_reconciled(draw, ("q+", "q-"), 30 if finite else 60),
        **finite,
    }


def amplitude(draw: Draw, size: float, k: int, count: int) -> str:
    """Point k of `count` on a circle, but for the flaws `intensities` and `states`."""
    error = f"{draw.error('states'):+}" if "states" in draw.flaws else ""
    return f"{draw.off('intensities', size)} * exp(1j * (2 * pi * {k} / {count}{error}))"


def _phase_shift_keying(draw: Draw, count: int, receiver: Section, most_km: float) -> Section:
    alpha = draw.uniform(0.6, 0.85)
    draw.choose_flaws(*_FLAWS)
    source = {
        "coherent": [amplitude(draw, alpha, k, count) for k in range(count)],
        "probabilities": draw.probabilities([1] * count),
    }
    return {
        "systems": {"A": source, "B": {"heterodyne": receiver}},
        **_reverse_reconciled(draw, tuple(range(count)), most_km),
    }


def _trusted_noise(draw: Draw) -> Section:
    noise = {"efficiency": draw.uniform(0.6, 0.9), "electronic_noise": draw.uniform(0.01, 0.08)}
    return noise if draw.chance(0.5) else {}


def _reverse_reconciled(draw: Draw, labels: tuple[object, ...], most_km: float) -> Section:
    link = {"distance": draw.uniform(3, most_km), "attenuation": 0.2}
    link["excess_noise"] = draw.uniform(0.003, 0.015)
    if "phase" in draw.flaws:
        link["phase"] = draw.error("phase")
    return {
        "link": link,
        "sifting": [kept(labels)],
        "key": "B",
        "error_correction": {"beta": draw.uniform(0.95, 0.98)},
    }
