"""A laser's weights against the Poisson distribution."""

import numpy as np
import pytest
from scipy.stats import poisson

from qkdrate.model import sources


@pytest.mark.parametrize(
    ("least", "most"), [(0, 0.5), (0.5, 1.5), (1.5, 2.5), (0.5, 3.5), (2.5, 5), (1, 2)]
)
def test_each_photon_number_has_the_extreme_weights_of_the_means_within_limits(least, most):
    """The weight of n photons is greatest at the mean n, which may lie between the limits."""
    cutoff, one = 3, np.ones((1, 1))
    limits = sources.Limits((least * one, most * one))
    mixture = sources.of_random_phases(one[None] * most**0.5, one, None, cutoff, 2, limits, 0)
    means = np.arange(8 * least, 8 * most + 1)[:, None] / 8
    weights = np.hstack([poisson.pmf(range(cutoff + 1), means), poisson.sf(cutoff, means)])
    assert mixture.low[0] == pytest.approx(weights.min(axis=0), rel=1e-12)
    assert mixture.high[0] == pytest.approx(weights.max(axis=0), rel=1e-12)


def test_a_photon_number_too_rare_to_matter_stays_out_of_the_coherent_component():
    modes, limits = np.eye(2), sources.Limits(phase_uniformity=0.9)
    amplitudes = 0.01**0.5 * modes[None]
    mixture = sources.of_random_phases(amplitudes, modes, None, 4, 1, limits, 1000)
    # For each signal, the fixed phase and up to one photon: two photons have the weight 5e-5.
    assert np.count_nonzero(mixture.component == 0) == 2 * 3
