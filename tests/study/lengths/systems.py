"""A decoy system, and blocks of it that are sampled with no code of the package."""

import itertools
import math
from pathlib import Path

import numpy as np

DEVICES = """\
systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    probabilities: [0.375, 0.375, 0.125, 0.125]
    intensities: {signal: 0.6, decoy: 0.2, vacuum: 0}
    intensity_probabilities: [0.4, 0.45, 0.15]
    key_intensities: [signal, decoy]
    phases: continuous
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    probabilities: [0.75, 0.25]
bases: {Z: [H, V], X: [D, A]}
sifting: [{A: [H, V], B: [H, V]}]
key: A
error_correction: {efficiency: 1.16}
"""
LINK = "link: {loss_db: 19, misalignment: 1.2%, dark_count: 1e-6}\n"
ROUNDS = 10**8


def write(name="link.yaml", evidence=LINK, finite="rounds: 1e8", devices=DEVICES):
    Path(name).write_text(f"{devices}{evidence}finite: {{{finite}}}\n", encoding="utf-8")
    return name


def chances(loss_db=19, error=0.012, dark=1e-6):
    """Of each intensity, signal and outcome. A double click gives a random bit."""
    found = {}
    intensities = {"signal": (0.6, 0.4), "decoy": (0.2, 0.45), "vacuum": (0, 0.15)}
    for (name, (mean, share)), a in itertools.product(intensities.items(), "HVDA"):
        sent, arriving = share * (0.375 if a in "HV" else 0.125), mean * 10 ** (-loss_db / 10)
        for b in "HVDA":
            part = 0.5 if (a in "HV") != (b in "HV") else 1 - error if a == b else error
            own, other = (1 - (1 - dark) * math.exp(-arriving * p) for p in (part, 1 - part))
            found[name, a, b] = sent * (0.75 if b in "HV" else 0.25) * own * (1 - other / 2)
        found[name, a, "none"] = sent - sum(found[name, a, b] for b in "HVDA")
    return found


def sample(name="block.csv", seed=0, rounds=ROUNDS, **link):
    """Write a block as a full table, and return its counts."""
    expected = chances(**link)
    drawn = np.random.default_rng(seed).multinomial(rounds, [*expected.values()])
    return save(dict(zip(expected, drawn.tolist(), strict=True)), name)


def save(counts, name):
    rows = [",".join([*cell, str(count)]) for cell, count in counts.items()]
    Path(name).write_text("\n".join(["intensity,A,B,count", *rows]))
    return counts
