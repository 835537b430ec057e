import itertools
import math

import numpy as np
import pytest

from qkdrate.quantum import clicks


def patterns(chances):
    for lit in itertools.product([False, True], repeat=len(chances)):
        yield np.array(lit), math.prod(np.where(lit, chances, 1 - chances))


def test_independent_detectors_against_every_pattern():
    chances = np.array([0.3, 1, 0.05, 0, 0.6])
    results, picked = np.zeros(7), np.zeros(6)
    for lit, chance in patterns(chances):
        results[lit.argmax() if lit.sum() == 1 else 5 + lit.any()] += chance
        picked += chance * np.append(lit / max(lit.sum(), 1), not lit.any())
    assert clicks.independent_results(chances, 1 - chances) == pytest.approx(results)
    assert clicks.one_click_at_random(chances) == pytest.approx(picked)


def test_faint_pulses_keep_their_relative_accuracy():
    results = clicks.independent_results(*clicks.click_chances(np.array([1e-15, 0]), 1e-18))
    assert results == pytest.approx([1.001e-15, 1e-18, 1, 1.001e-33], rel=1e-12, abs=0)


def test_faint_photons_keep_their_relative_accuracy():
    seen, lost = np.array([[[2e-13]], [[1e-13]]]), np.array([[1 - 3e-13]])
    *_, three = itertools.islice(clicks.photon_results(seen, lost, np.zeros(2)), 4)
    assert three.ravel() == pytest.approx([6e-13, 3e-13, 1, 6 * 2e-26], rel=1e-11, abs=0)


def test_two_photons_in_crossed_modes_leave_a_beam_splitter_together():
    seen = np.array([[[1, 1], [1, 1]], [[1, -1], [-1, 1]]]) / 2
    *_, two = itertools.islice(clicks.photon_results(seen, np.zeros((2, 2)), np.zeros(2)), 3)
    assert two[:, 1, 1] == pytest.approx([0.5, 0.5, 0, 0])
    assert two[:, 0, 0] == pytest.approx([0.25, 0.25, 0, 0.5])
