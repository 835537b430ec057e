"""Whatever the protocol and the attack, the bound is at most the attack's own entropy."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import poisson

LABELS = ("H", "V", "D", "A", "none")
MOST_PHOTONS = 16
ROUNDING = 1e-9


def detectors(lab, bases, chances, photons):
    """Two threshold detectors behind a choice of basis. A double click gives either label."""
    effects = []
    for basis, chance in zip(bases, chances, strict=True):
        clicks = lab.click_patterns(basis, photons)
        nothing = 0 * next(iter(clicks.values()))
        both = clicks.get((True, True), nothing) / 2
        effects += [
            chance * (clicks.get(lit, nothing) + both) for lit in [(True, False), (False, True)]
        ]
    return [*effects, np.eye(photons + 1) * (photons == 0)]


class Scene:
    """A source of polarised light, a receiver, and what Eve does between them."""

    def __init__(self, lab, random, laser, transmittance):
        self.lab, self.laser = lab, laser
        turn = lab.unitary(random, 2)
        self.bases = np.array([np.eye(2), [[0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]]]) @ turn
        count, flaw = random.integers(3, 5), random.choice([0, 0.05])
        self.signals = [
            lab.unitary(random, 2, flaw) @ ket for ket in self.bases.reshape(4, 2)[:count]
        ]
        self.chances, self.choice = (
            lab.probabilities(random, count, 2),
            lab.probabilities(random, 2),
        )
        self.means = [random.uniform(0.3, 0.7), random.uniform(0.02, 0.2), 0] if laser else [None]
        self.shares = lab.probabilities(random, len(self.means))
        self.holder = random.choice(["A", "B"])
        noise = random.choice([0, 0.03, 0.1])
        numbers = range(MOST_PHOTONS + 1) if laser else [1]
        self.maps = {n: lab.eve(random, n, transmittance, noise) for n in numbers}
        self.effects = {n: detectors(lab, self.bases, self.choice, n) for n in range(3)}

    def probes(self, mean):
        """For each case that Eve can tell, her state by signal and by the receiver's label."""
        for photons, maps in self.maps.items():
            weight = poisson.pmf(photons, mean) if self.laser else 1
            kets = np.array([self.lab.photons_in(mode, photons) for mode in self.signals])
            for arriving, isometry in maps.items():
                joint = (
                    np.einsum("bei,xi->xbe", isometry, kets)
                    * np.sqrt(weight * self.chances)[:, None, None]
                )
                yield np.einsum("ycb,xbe,xcf->xyef", self.effects[arriving], joint, joint.conj())

    def table(self, mean):
        return sum(np.einsum("xyee->xy", states).real for states in self.probes(mean))

    def entropy_and_leak(self):
        other = int(self.holder == "A")
        entropy = sum(
            self.lab.secrecy(states[:2, :2].sum(axis=other))
            for states in self.probes(self.means[0])
        )
        kept = self.table(self.means[0])[:2, :2]
        return self.shares[0] * entropy, self.shares[0] * self.lab.shannon_limit(
            kept if other else kept.T
        )

    def protocol(self, random, evidence):
        text = self.lab.text
        signals = ", ".join(
            f"{name}: {text(ket)}" for name, ket in zip(LABELS, self.signals, strict=False)
        )
        source = f"signals: {{{signals}}}"
        if self.laser:
            source = (
                f"coherent: {{{signals}}}, phases: continuous, "
                f"cutoff: {random.choice([1, 3, 10])}, "
                f"tagged_from: {random.integers(2, 4)}, "
                f"intensity_probabilities: {text(self.shares)}, "
                f"intensities: {{i0: {self.means[0]}, i1: {self.means[1]}, i2: 0}}"
            )
        h, v, d, a = map(text, self.bases.reshape(4, 2))
        return (
            f"systems:\n  A: {{{source}, probabilities: {text(self.chances)}}}\n"
            f"  B: {{detectors: [{{H: {h}, V: {v}}}, {{D: {d}, A: {a}}}], "
            f"probabilities: {text(self.choice)}}}\n"
            f"sifting: [{{A: [H, V], B: [H, V]}}]\nkey: {self.holder}\n"
            f"bases: {{Z: [H, V], X: [D, A]}}\n{evidence}"
        )


def full_table(scene):
    rows = {
        (f"i{number}", LABELS[x], LABELS[y]): share * probability
        for number, (mean, share) in enumerate(zip(scene.means, scene.shares, strict=True))
        for (x, y), probability in np.ndenumerate(scene.table(mean))
    }
    scene.lab.write_counts(["intensity", "A", "B"], rows)
    return "data: counts.csv"


def by_bases(scene):
    return full_table(scene) + "\nstatistics: bases"


def typed_rates(scene):
    lines = ["intensity,basis,gain,QBER"]
    for (number, mean), basis in itertools.product(enumerate(scene.means), range(2)):
        own = slice(2 * basis, 2 * basis + 2)
        table, chosen = scene.table(mean)[own, own], scene.chances[own].sum() * scene.choice[basis]
        if chosen * scene.shares[number]:
            errors = sum(max(p, 0) for (x, y), p in np.ndenumerate(table) if x != y)
            lines.append(
                f"i{number},{'ZX'[basis]},{table.sum() / chosen:.5e},{errors / table.sum():.7f}"
            )
    (scene.lab.folder / "summary.csv").write_text("\n".join(lines))
    return "data: summary.csv"


def stated_values(scene):
    table = np.maximum(scene.table(scene.means[0]), 0)
    return "constraints:\n" + "".join(
        f"  - {{operator: A('{LABELS[x]}') * B('{LABELS[y]}'), value: {probability}}}\n"
        for (x, y), probability in np.ndenumerate(table[:, :4])
    )


def draw(lab, seed):
    random = np.random.default_rng(seed)
    evidence = [full_table, by_bases, typed_rates, stated_values][seed % 4]
    scene = Scene(lab, random, seed % 3 > 0, random.choice([1, 1e-2, 1e-6, 1e-12]))
    if evidence in (full_table, by_bases) and not scene.shares.all():
        evidence = typed_rates
    return scene, lab.result(scene.protocol(random, evidence(scene))), evidence


@pytest.mark.parametrize("seed", range(60))
def test_no_evidence_proves_more_than_the_attack_leaves(lab, seed):
    scene, result, evidence = draw(lab, seed)
    entropy, leak = scene.entropy_and_leak()
    assert result.entropy <= entropy * (1 + ROUNDING)
    # Whole counts round the table, and the cost is that of the counts.
    slack = 2e-16 if evidence in (full_table, by_bases) else 0
    assert result.leak >= leak - slack - ROUNDING * result.pass_probability


def test_the_attacks_are_strong_enough_to_matter(lab):
    drawn = [draw(lab, seed) for seed in range(0, 36, 3)]
    assert (
        sum(result.entropy > 0.8 * scene.entropy_and_leak()[0] for scene, result, _ in drawn) >= 3
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_simulated_link_leaves_no_more_than_its_own_attack(lab, seed):
    """Eve causes the link's loss by taking photons, and its errors by probing the rest."""
    random = np.random.default_rng(seed)
    loss, error = random.choice([0, 30, 120]), random.choice([0, 1e-10, 0.03])
    rare, other = random.choice([0.3, 1e-10, 0], 2)
    errors = "A('D') * B('A') + A('A') * B('D')"
    evidence = [
        "statistics: all",
        "statistics: bases",
        f"statistics: none\nconstraints: [{{operator: {errors}}}, "
        "{operator: (A('D') + A('A')) * (B('D') + B('A'))}, "
        "{operator: (A('H') + A('V')) * (B('H') + B('V'))}]",
    ][seed % 3]
    result = lab.result(f"""
        systems:
          A:
            signals: {{H: zero, V: one, D: plus, A: minus}}
            probabilities: {lab.text(np.repeat([1 - rare, rare], 2) / 2)}
          B:
            detectors: [{{H: zero, V: one}}, {{D: plus, A: minus}}]
            probabilities: {lab.text([1 - other, other])}
        link: {{loss_db: {loss}, misalignment: {error}}}
        bases: {{Z: [H, V], X: [D, A]}}
        sifting: [{{A: [H, V], B: [H, V]}}]
        key: A
        """.replace("\n        ", "\n") + evidence)  # fmt: skip
    kept = (1 - rare) * (1 - other) * 10.0 ** (-loss / 10)
    # Untested, she may as well read every bit.
    angle = math.asin(math.sqrt(error if rare * other else 0.5))
    probes = [np.array([math.cos(angle), sign * math.sin(angle)]) for sign in (1, -1)]
    attack = kept * lab.secrecy([np.outer(probe, probe) / 2 for probe in probes])
    assert result.entropy <= attack + ROUNDING * kept
    assert result.entropy >= attack - 0.01 * kept - 1e-13
    table = np.array([[1 - error, error], [error, 1 - error]]) / 2
    assert result.leak >= kept * lab.shannon_limit(table) * (1 - 1e-6)
