"""Slices and pairs: every attack is a state of the model, and each precaution is needed."""

import itertools

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.stats import poisson

from qkdrate.model import pairing
from qkdrate.model.slices import Pulses, Slicing, in_one_slot
from tests.witness.sliced import SLICES, Sliced
from tests.witness.witness import draws


def drawn(seed, **stated):
    return Sliced(np.random.default_rng(seed), **stated)


@draws(2)
@pytest.mark.parametrize("cutoff", [1, 3])
def test_a_relay_that_chooses_its_correction_after_it_has_measured(
    tmp_path, monkeypatch, seed, cutoff
):
    """The slices are then not equally frequent, as any marginal on the coherences would make them.

    With the low cut-off the same holds above it, where Eve must be free to choose the slice.
    """
    sources = drawn(seed, paired=False, cutoff=cutoff)
    table, kept = sources.check(sources.attack(), tmp_path, monkeypatch)
    by_slice = table[1, 1, :SLICES].sum(axis=1)
    assert np.ptp(by_slice) > 0.01 * by_slice.mean()
    assert kept > 0.8


@draws(2)
def test_a_relay_that_chooses_its_pairs_after_it_has_measured(tmp_path, monkeypatch, seed):
    """It passes one photon from each source, so dark labels are rarer than any marginal allows."""
    sources = drawn(seed, paired=True, cutoff=2)
    attack = sources.attack(
        lambda n: (n[:, :2].sum(axis=1) == 1) & (n[:, 2:].sum(axis=1) == 1), each=1
    )
    table, kept = sources.check(attack, tmp_path, monkeypatch)
    assert not table[-1].any()
    assert kept == pytest.approx(1, abs=1e-6)


@draws(2)
def test_a_relay_that_pairs_any_light(tmp_path, monkeypatch, seed):
    sources = drawn(seed, paired=True, cutoff=1 + seed % 2)
    sources.check(sources.attack(), tmp_path, monkeypatch)


def test_a_relay_that_pairs_only_bright_pulses_meets_their_limit(tmp_path, monkeypatch):
    sources = drawn(0, paired=True, cutoff=1)
    attack = sources.attack(lambda n: (n[:, :2].sum(axis=1) == 2) & (n[:, 2:].sum(axis=1) == 1))
    sources.check(attack, tmp_path, monkeypatch)
    # It attains the limit, so that of a cut-off which is higher by one fails.
    mixtures = pairing.bright_mixtures
    monkeypatch.setattr(pairing, "bright_mixtures", lambda p, cutoff: mixtures(p, cutoff + 1))
    with pytest.raises(AssertionError, match="no state"):
        sources.check(attack, tmp_path, monkeypatch)


def test_a_bright_decoy_may_have_any_slice_where_its_brighter_pair_has_none(tmp_path, monkeypatch):
    sources = drawn(0, paired=True, cutoff=1)
    sources.announced = [(1, 1)]
    attack = sources.attack(lambda n: (n[:, :2].sum(axis=1) == 2) & (n[:, 2:].sum(axis=1) == 1))
    sources.check(attack, tmp_path, monkeypatch)


@pytest.mark.parametrize("signal", [0.5, 3])
def test_the_odds_of_a_bright_decoy_take_the_worst_ends(signal):
    """For a mean above the photon number, the worst signal is the brightest."""
    chances, means = np.array([0.5, 0.2, 0.3]), np.array([signal, signal / 50, 0])
    mixtures = pairing.bright_mixtures(Pulses(chances, 0.9 * means, 1.1 * means), 0)
    (mixture,) = (each for each in mixtures if 5 in each)  # nu+o, beside mu+o
    for real in itertools.product([0.9, 1.1], repeat=2):
        bright, decoy = chances[:2] * poisson.pmf(1, means[:2] * real)
        assert decoy / bright <= mixture[5] / mixture[2]


@draws(10)
def test_the_limit_on_bright_pulses_holds_for_all_means_within_tolerances(seed):
    random = np.random.default_rng(seed)
    chances, means = random.dirichlet([3] * 4), np.array([0.6, *random.uniform(0, 0.3, 2), 0])
    least, most = means * 0.9, means * 1.1 + [0, 0, 0, 0.01 * (seed % 2)]
    mixtures = pairing.bright_mixtures(Pulses(chances, least, most), 3)
    columns = np.array([[each.get(n, 0) for each in mixtures] for n in range(16)])
    for photons in [(4, 0), (3, 1), (2, 2), (0, 4), (5, 1)]:
        real = np.where([seed % 3 > 0, *(random.random(3) < 0.2)], least, most)
        labels = np.kron(*(chances * poisson.pmf(n, real) for n in photons))
        labels /= labels.sum()
        rows = np.maximum(labels, 1e-12)
        assert nnls(columns / rows[:, None], labels / rows)[1] < 1e-8


@draws(1)
@pytest.mark.parametrize(("paired", "spread"), [(False, 0.1), (False, 0.002), (True, 0.01)])
def test_intensities_at_the_ends_of_their_limits(tmp_path, monkeypatch, seed, paired, spread):
    sources = drawn(seed, paired=paired, cutoff=3 - 2 * paired, spread=spread)
    sources.check(sources.attack(), tmp_path, monkeypatch)


@pytest.mark.parametrize("spread", [0.002, 0.1])
def test_each_real_slice_lies_between_the_lower_and_the_upper_operator(spread):
    """A drawn attack is too far from the best one to test these bounds."""
    means, ones = np.array([0.2, 0.1]), np.ones(1)
    ends = means * (1 - spread), means * (1 + spread)
    sources = (Pulses(ones, ends[0][[n]], ends[1][[n]]) for n in (0, 1))
    device = in_one_slot(*sources, Slicing(16, np.ones((1, 1), bool)), 2)
    fock = np.array([(0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0)])
    lower, extra = (np.asarray(stack)[3, :6, :6] for stack in (device.lower, device.extra))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    phases = np.exp(1j * np.outer((3 + nodes / 2) * np.pi / 8, fock[:, 0]))
    for real in itertools.product(*np.transpose(ends)):
        kets = phases * np.sqrt(poisson.pmf(fock, real).prod(axis=1))
        operator = kets.conj().T * weights / 32 @ kets * np.equal.outer(*[fock.sum(axis=1)] * 2)
        assert np.linalg.eigvalsh([operator - lower, lower + extra - operator]).min() > -1e-16


def test_the_light_beyond_the_cutoff_lies_between_its_limits():
    ones = np.ones(1)
    source = Pulses(ones, 0.18 * ones, 0.22 * ones)
    device = in_one_slot(source, source, Slicing(4, np.zeros((1, 1), bool)), 1)
    lower, extra = (np.asarray(stack)[-1, -1, -1].real for stack in (device.lower, device.extra))
    assert [lower, lower + extra] == pytest.approx(poisson.sf(1, [0.36, 0.44]))


def test_a_few_discrete_phases_are_no_state_of_the_model(tmp_path, monkeypatch):
    """Which is why `pulses` cannot have `phases`."""
    sources = drawn(0, paired=False, cutoff=3, phases=2)
    with pytest.raises(AssertionError, match="no state"):
        sources.check(sources.attack(), tmp_path, monkeypatch)
