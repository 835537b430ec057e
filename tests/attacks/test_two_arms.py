"""Relays and sources of pairs, against statistics and attacks from mode operators."""

import itertools
import math

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import poisson

ROUNDING = 1e-9
R = 0.5**0.5
BB84 = np.array([[1, 0], [0, 1], [R, R], [R, -R]])


def announced(lab, modes, photons, outcomes):
    """The operator of each outcome, given as sets of detectors, and then of all others."""
    clicks = lab.click_patterns(modes, photons)
    identity = np.eye(len(lab.occupations(modes.shape[1], photons)))
    effects = [
        sum(clicks.get(tuple(k in lit for k in range(len(modes))), 0 * identity) for lit in sets)
        for sets in outcomes
    ]
    return np.array([*effects, identity - sum(effects)])


def left_with_eve(effect, kets):
    """Her unnormalised kets after the gentlest measurement with this effect."""
    values, vectors = np.linalg.eigh(effect)
    return kets @ (vectors.conj() * np.sqrt(np.maximum(values, 0)))


def side_by_side(lab, first, n, second, m):
    """n photons in a mode of the first source, and m in one of the second."""
    left = dict(zip(lab.occupations(len(first), n), lab.photons_in(first, n), strict=True))
    right = dict(zip(lab.occupations(len(second), m), lab.photons_in(second, m), strict=True))
    every = lab.occupations(len(first) + len(second), n + m)
    return np.array([left.get(c[: len(first)], 0) * right.get(c[len(first) :], 0) for c in every])


def test_decoy_mdi_proves_no_more_than_a_crooked_relay_leaves(lab):
    random = np.random.default_rng(1)
    honest = R * np.kron([[1, 1], [1, -1]], np.eye(2))
    modes = honest @ lab.unitary(random, 4, 0.03) * np.repeat(random.uniform(0.2, 1, 2), 2)
    outcomes = [[{0, 1}, {2, 3}], [{0, 3}, {1, 2}]]
    means = np.array([[0.2, 0.02, 0], [0.15, 0.03, 0]])
    table, entropy = np.zeros((3, 3, 4, 4, 3)), 0
    # She announces nothing for more than four photons.
    for total in range(2, 5):
        effects = announced(lab, modes, total, outcomes)[:2]
        for n in range(total + 1):
            kets = np.array([[side_by_side(lab, a, n, b, total - n) for b in BB84] for a in BB84])
            weights = np.outer(poisson.pmf(n, means[0]), poisson.pmf(total - n, means[1])) / 16
            for label, effect in enumerate(effects):
                probes = left_with_eve(effect, kets)
                table[..., label] += np.multiply.outer(weights, (np.abs(probes) ** 2).sum(axis=2))
                states = np.einsum("abe,abf->aef", probes[:2, :2], probes[:2, :2].conj())
                entropy += lab.secrecy(weights[0, 0] * states) / 9
    table[..., 2] = 1 / 16 - table.sum(axis=-1)
    rows = {
        (f"i{i}", f"i{j}", str(a), str(b), ["p", "m", "none"][c]): chance / 9
        for (i, j, a, b, c), chance in np.ndenumerate(table)
    }
    lab.write_counts(["intensity_A", "intensity_B", "A", "B", "C"], rows, 1e17)
    first, second = (
        f"{{coherent: {lab.text(BB84)}, phases: continuous, cutoff: 4, "
        f"intensities: {{i0: {own[0]}, i1: {own[1]}, i2: 0}}}}"
        for own in means
    )
    result = lab.result(f"""
        systems: {{A: {first}, B: {second}, C: {{outcomes: [p, m, none]}}}}
        data: counts.csv
        sifting: [{{A: [0, 1], B: [1, 0], C: [p, m]}}]
        key: A
        """)
    assert 0.5 * entropy < result.entropy <= entropy * (1 + ROUNDING)


@pytest.mark.parametrize(("losses", "delay"), [((3, 3), 0), ((10, 13), 0.2), ((120, 120), 0.1)])
def test_twin_field_proves_no_more_than_its_own_relay_leaves(lab, losses, delay):
    arms = 10 ** (-np.array(losses) / 20) * [np.exp(-1j * delay), 1]
    modes, most = R * np.array([[1, 1], [1, -1]]) * arms, 9
    by_number = [announced(lab, modes, n, [[{0}], [{1}]]) for n in range(most + 1)]
    effects = [block_diag(*own) for own in zip(*by_number, strict=True)]
    counts = np.concatenate([lab.occupations(2, n) for n in range(most + 1)])
    means = np.array([0.03, 0.03, 0.08, 0.01, 0])
    kets = np.sqrt(poisson.pmf(counts.T[:, None], means[:, None]))
    kets[:, 1] *= (-1) ** counts.T
    table = np.zeros((5, 5, 3))
    for a, b in np.ndindex(5, 5):
        state = np.outer(kets[0, a] * kets[1, b], kets[0, a] * kets[1, b])
        for side in np.flatnonzero([a > 1, b > 1]):
            state = state * (counts[:, side, None] == counts[:, side])
        table[a, b] = [np.trace(effect @ state).real / 25 for effect in effects]
    entropy = 0
    for effect in effects[:2]:
        probes = left_with_eve(effect, kets[0, :2, None] * kets[1, :2])
        entropy += lab.secrecy(np.einsum("abe,abf->aef", probes, probes.conj()) / 25)
    text = f"""
        systems:
          A: &sender
            coherent: [sqrt(0.03), -sqrt(0.03)]
            decoys: {{strong: 0.08, weak: 0.01, vacuum: 0}}
            cutoff: 2
          B: *sender
          C:
            relay: {{L: [{R}, {R}], R: [{R}, -{R}]}}
            outcomes: {{L: [[L]], R: [[R]]}}
        link: {{arms: {{A: {{loss_db: {losses[0]}, phase: {delay}}}, B: {{loss_db: {losses[1]}}}}}}}
        sifting: [{{A: [0, 1], B: [0, 1], C: [L, R]}}]
        key: A
        """
    simulated = lab.point(text).evidence.observation.probabilities[0]
    assert simulated == pytest.approx(table, rel=1e-9, abs=1e-14 * table[..., 0].max())
    assert (losses[0] < 100) * 0.4 * entropy <= lab.result(text).entropy <= entropy * (1 + ROUNDING)


def two_receivers(receivers, rest):
    return (
        f"systems:\n  A: {receivers[0].text()}\n  B: {receivers[1].text()}\n{rest}\n"
        "sifting: [{A: [d0, d1], B: [d0, d1]}]\nkey: A"
    )


@pytest.mark.parametrize("losses", [(1, 4), (60, 60)])
def test_down_conversion_gives_the_clicks_of_the_mode_operators(lab, random_receiver, losses):
    random = np.random.default_rng(losses[0])
    receivers = [random_receiver(random, 2, passive) for passive in (True, False)]
    arms = f"A: {{loss_db: {losses[0]}}}, B: {{loss_db: {losses[1]}}}"
    link = f"link: {{pairs: 0.002, arms: {{{arms}}}}}"
    expected = 0
    for n in range(7):
        a, b = (r.effects(n, 10 ** (-db / 10)) for r, db in zip(receivers, losses, strict=True))
        expected += 0.001**n / 1.001 ** (n + 2) * np.einsum("xij,yij->xy", a, b).real
    found = lab.point(two_receivers(receivers, link)).evidence.observation.probabilities[0]
    assert found == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_pairs_from_eve_prove_no_more_than_she_leaves(lab, random_receiver, seed):
    random = np.random.default_rng(seed)
    receivers = [random_receiver(random, 2, passive) for passive in (True, seed > 0)]
    receivers[1].bases = receivers[0].bases.conj()
    table, entropy = 0, 0
    chances = {(1, 1): 0.1, (0, 1): 0.1, (1, 0): 0.1, (2, 2): 1e-3, (1, 3): 1e-4, (4, 1): 1e-4}
    for (n, m), chance in {**chances, (0, 0): 1 - sum(chances.values())}.items():
        ket = np.eye(n + 1, m + 1)[:, :, None] * np.eye(1, 4)
        ket = ket + (0.03 if n == m else 1) * lab.gaussian(random, *ket.shape)
        ket *= math.sqrt(chance) / np.linalg.norm(ket)
        effects = (receivers[0].effects(n), receivers[1].effects(m))
        probes = np.einsum("xca,ydb,abe,cdf->xyef", *effects, ket, ket.conj(), optimize=True)
        table += np.einsum("xyee->xy", probes).real
        entropy += lab.secrecy(probes[:2, :2].sum(axis=1))
    rows = dict(zip(itertools.product(receivers[0].labels, repeat=2), table.ravel(), strict=True))
    if seed % 2:
        rows = {labels: chance for labels, chance in rows.items() if "none" not in labels}
        rows["none", "none"] = 1 - sum(rows.values())
    lab.write_counts(["A", "B"], rows, 1e13)
    result = lab.result(two_receivers(receivers, "data: counts.csv"))
    assert 0.5 * entropy < result.entropy <= entropy * (1 + ROUNDING)
