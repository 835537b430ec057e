"""The copies for later pulses, against every pattern of photons and a grid of shifts."""

import itertools

import numpy as np
import pytest
from scipy.stats import poisson

from qkdrate.model import sources
from qkdrate.model.memory import Correlations


@pytest.mark.parametrize("shifts", [[0.2, 0.05], [0.05, 0.2], [0.1, 0.2, 0.05]])
def test_a_copy_allows_for_every_way_to_share_its_photons_among_the_pulses(shifts):
    mean, shifts = 0.3, np.array(shifts)
    one = sources.of_kets(np.eye(1), None)
    mixture = Correlations(shifts, 0 * shifts).beside_later_pulses(one, mean, 0)
    means = mean * (1 + np.array([*itertools.product(*np.outer(shifts, [-1, 0, 1]))]))
    # The first copy holds the totals that leave at most a tenth of the weight.
    last = int(poisson.isf(0.1, mean * len(shifts)))
    weight = poisson.cdf(last, mean * len(shifts))
    patterns = itertools.product(range(last + 1), repeat=len(shifts))
    patterns = np.array([pattern for pattern in patterns if sum(pattern) <= last])
    ratios = (poisson.pmf(patterns, means[:, None]) / poisson.pmf(patterns, mean)).prod(axis=2)
    limits = mixture.low[0, 0], mixture.high[0, 0]
    assert limits == pytest.approx((weight * ratios.min(), weight * ratios.max()))
