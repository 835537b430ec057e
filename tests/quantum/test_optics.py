import math

import numpy as np
import pytest
from scipy import integrate, stats

from qkdrate.quantum import detection
from qkdrate.quantum.coherent import coherent_kets, poisson_tail
from qkdrate.quantum.states import coherent


def test_coherent_kets_have_the_overlaps_of_fock_expansions():
    amplitudes = np.array([[0.3, 0.1j], [-0.5, 0.2], [0.4 + 0.4j, 0], [0.3, 0.1j]])
    fock = np.array([np.kron(coherent(a, 25), coherent(b, 25)) for a, b in amplitudes])
    photons = np.add.outer(np.arange(25), np.arange(25)).ravel()
    for phases in (1, 5):
        for k, kets in enumerate(coherent_kets(amplitudes, phases)):
            part = fock * (photons % phases == k)
            assert kets.shape == (4, 3)
            assert kets @ kets.conj().T == pytest.approx(part @ part.conj().T, rel=1e-12, abs=0)


def test_directions_far_below_double_precision_are_kept():
    # The Gram matrix of α·i^x has the eigenvalues 4·P(n ≡ k mod 4).
    (kets,) = coherent_kets(1e-4 * np.array([[1], [1j], [-1], [-1j]]))
    weights = 4 * stats.poisson.pmf(range(4), 1e-8)
    assert abs(np.linalg.det(kets)) ** 2 == pytest.approx(weights.prod(), rel=1e-6, abs=0)


@pytest.mark.parametrize(("mean", "cutoff"), [(0.48, 10), (0.05, 10), (3, 1), (400, 5), (1e-9, 0)])
def test_the_poisson_tail_keeps_its_digits(mean, cutoff):
    exact = stats.poisson.sf(cutoff, mean)
    assert poisson_tail(mean, cutoff) == pytest.approx(exact, rel=1e-13, abs=0)


@pytest.mark.parametrize(("sectors", "radius"), [(4, 0), (3, 0.6), (1, 0.6)])
def test_sector_operators_and_probabilities_agree_on_coherent_states(sectors, radius):
    alpha = 0.9 - 0.4j
    ket, operators = coherent(alpha, 30), detection.sector_operators(30, sectors, radius)
    assert operators.sum(axis=0) == pytest.approx(np.eye(30), abs=1e-14)
    assert detection.sector_probabilities(np.array(alpha), 0, sectors, radius) == pytest.approx(
        ket.conj() @ operators @ ket, abs=1e-13
    )


@pytest.mark.parametrize("centre", [0.5 + 0.2j, 4 + 3.9j])
def test_a_noisy_quadrant_is_a_product_of_gaussian_tails(centre):
    turned, deviation = centre * np.exp(1j * np.pi / 4), math.sqrt(1.3 / 2)
    expected = stats.norm.cdf(turned.real / deviation) * stats.norm.cdf(turned.imag / deviation)
    found = detection.sector_probabilities(np.array(centre), 0.3, 4, 0)[0]
    assert found == pytest.approx(expected, rel=1e-13)


def test_the_discarded_disc_with_noise():
    inside = integrate.quad(stats.ncx2(2, 2 * 0.25 / 1.3).pdf, 0, 2 * 0.49 / 1.3)[0]
    assert detection.sector_probabilities(np.array(0.5j), 0.3, 4, 0.7)[4] == pytest.approx(inside)


def test_moments_are_those_of_the_operators():
    ket = coherent(0.7 + 0.3j, 30)
    averages = ket.conj() @ detection.moment_operators(30) @ ket
    assert averages == pytest.approx([0.7 * math.sqrt(2), 0.3 * math.sqrt(2), 0.58, 0.8])
    assert detection.thermal_moments(np.array(0.7 + 0.3j), 0) == pytest.approx(averages)


@pytest.mark.parametrize("threshold", [0, 0.8])
def test_half_lines_give_the_tails_of_a_gaussian(threshold):
    alpha = 0.9 - 0.4j
    means = math.sqrt(2) * np.array([0.9, -0.9, -0.4, 0.4])
    ket, operators = coherent(alpha, 30), detection.half_line_operators(30, threshold)
    assert ket.conj() @ operators @ ket == pytest.approx(stats.norm.sf(threshold, means, 0.5**0.5))
    noisy = detection.half_line_probabilities(np.array(alpha), 0.3, threshold)
    assert noisy == pytest.approx(stats.norm.sf(threshold, means, 0.8**0.5))


def test_effects_behind_loss_see_a_weaker_coherent_state():
    effects = detection.sector_operators(30, 3, 0.4)
    sent, arriving = coherent(0.9 - 0.4j, 30), coherent(0.6 * (0.9 - 0.4j), 30)
    found = sent.conj() @ detection.behind_loss(effects, 0.36) @ sent
    assert found == pytest.approx(arriving.conj() @ effects @ arriving, abs=1e-13)
