"""Totals by basis say less than a table, so the same state meets them, and no code is cheaper."""

from collections import defaultdict

import numpy as np
import pytest

from tests.witness.experiment import ROUNDS, Experiment
from tests.witness.links import one_link
from tests.witness.witness import ROUNDING, Witness, draws

LASER = {"kind": "continuous", "cutoff": 1, "key_intensities": 2}
SOURCES = {"exact": LASER, "within limits": LASER | {"intensities": 0.1, "angle": 0.1}}
BASES = {"Z": (0, 1), "X": (2, 3)}


class ByBasis(Experiment):
    """A table of counts, of which the file uses only each basis's detections and errors."""

    def totals(self):
        totals = defaultdict(lambda: np.zeros(2))
        for (setting, (sent, seen)), p in self.probabilities.items():
            for basis, labels in BASES.items():
                if sent in labels and seen in labels:
                    totals[setting, basis] += p, p * (sent != seen)
        return totals

    def statistics(self):
        return {
            f"P({basis} {kind}{self._given(setting)})": p
            for (setting, basis), pair in self.totals().items()
            for kind, p in zip(("detections", "errors"), pair, strict=True)
        }

    def write(self, folder):
        bases = ", ".join(
            f"{n}: {{A: [s{a}, s{b}], B: [d{a}, d{b}]}}" for n, (a, b) in BASES.items()
        )
        path = super().write(folder)
        path.write_text(f"{path.read_text()}\nbases: {{{bases}}}\nstatistics: bases")
        return path


class Summary(ByBasis):
    def write(self, folder):
        path, rows = super().write(folder), ["intensity,basis,detections,errors"]
        for (setting, basis), pair in self.totals().items():
            counts = (f"{ROUNDS * self.share(setting) * p:.0f}" for p in pair)
            rows.append(",".join([*self._intensities(setting), basis, *counts]))
        (folder / "counts.csv").write_text("\n".join(rows))
        data = f"{{file: counts.csv, rounds: {ROUNDS}}}"
        path.write_text(path.read_text().replace("counts.csv", data))
        return path


def equivocation(experiment):
    """H(key | the other party's label, basis, intensity), per round that is sent."""
    bits = 0
    for setting in experiment.settings:
        for labels in BASES.values():
            table = np.array(
                [[experiment.probabilities[setting, (a, b)] for b in labels] for a in labels]
            )
            given = table.sum(axis=experiment.holder, keepdims=True)
            bits += experiment.share(setting) * (table * np.log2(given / table)).sum()
    return bits


@draws(2)
@pytest.mark.parametrize("form", [ByBasis, Summary])
@pytest.mark.parametrize("case", SOURCES)
def test_totals_by_basis(tmp_path, case, form, seed):
    link = one_link(seed, SOURCES[case], {"model": "exact"})
    sifting = [(list(labels),) * 2 for labels in BASES.values()]
    experiment = form(link.sources, link.receivers, link.attack, sifting, "AB"[seed % 2])
    witness = Witness(experiment, tmp_path)
    witness.check()
    assert witness.model.leak >= equivocation(experiment) - ROUNDING
