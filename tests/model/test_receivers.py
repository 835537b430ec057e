"""Common loss and squashing of detectors, and the label of a heterodyne sample."""

import itertools

import numpy as np
import pytest

from qkdrate.model.detectors import DetectorArray
from qkdrate.model.quadratures import Quadratures
from qkdrate.model.receivers import squashes_exactly


def basis(angle):
    return [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]


Z, X, Y = basis(0), basis(np.pi / 4), np.array([[1, 1j], [1, -1j]]) / 2**0.5


def detectors(*bases, passive=False, efficiencies=1, dark_counts=0):
    modes, count = np.concatenate(bases)[:, None], len(bases)
    numbers = np.repeat(range(count), [len(kets) for kets in bases])
    calibration = (np.ones(len(modes)) * value for value in (efficiencies, dark_counts))
    return DetectorArray(modes, numbers, np.ones(count) / count, passive, *calibration, "flags")


@pytest.mark.parametrize("angle", [0.3, 1.5, np.pi / 2])
def test_the_best_light_for_two_overlapping_detectors_lies_between_them(angle):
    array = detectors([Z[0], basis(angle)[0]], X)
    gains = array.gains(np.array([0.4, 0.4, 0.2, 0.3]))
    assert gains == pytest.approx([0.4 * (1 + np.cos(angle)), 0.3], rel=1e-12)


COVERED = {
    "one basis": detectors(X),
    "Z and X": detectors(Z, X),
    "Y and X, dark counts equal within each": detectors(Y, X, dark_counts=[0.1, 0.1, 0.2, 0.2]),
}
NOT_COVERED = {
    "passive": detectors(Z, X, passive=True),
    "three bases": detectors(Z, X, Y),
    "three modes": detectors(np.eye(3)),
    "a third mode that nobody sees": detectors(np.eye(3)[:2]),
    "one detector": detectors(Z[:1]),
    "overlapping modes": detectors([Z[0], basis(1e-4)[1]], X),
    **{f"bases {e} from unbiased": detectors(Z, basis(np.pi / 4 + e)) for e in (-1e-4, 1e-4)},
    **{
        f"detector {k} weaker": detectors(Z, X, efficiencies=1 - 1e-4 * np.eye(4)[k])
        for k in range(4)
    },
    **{f"detector {k} noisier": detectors(Z, X, dark_counts=1e-6 * np.eye(4)[k]) for k in range(4)},
}


@pytest.mark.parametrize("case", COVERED | NOT_COVERED)
def test_only_the_detectors_of_the_lemma_are_squashed(case):
    assert squashes_exactly((COVERED | NOT_COVERED)[case]) == (case in COVERED)


@pytest.mark.parametrize(("radius", "limit"), [(0, None), (0.3, None), (0, 2), (0.3, 2)])
@pytest.mark.parametrize("sectors", [2, 3, 4])
def test_a_sample_just_inside_a_regions_corner_gets_its_label(sectors, radius, limit):
    """Sector k is centred on the angle 2πk/sectors."""
    edges, inside = [radius, 0.8, 1.5, limit or 50], 1e-9
    receiver = Quadratures(sectors, np.array(edges[:-1]), radius > 0, 0.8, 0.1, range=limit)
    regions = list(itertools.product(range(sectors), itertools.pairwise(edges)))
    for label, (sector, (inner, outer)) in enumerate(regions):
        turns = (sector + np.array([inside - 0.5, 0.5 - inside])) / sectors
        corners = np.outer([inner + inside, outer - inside], np.exp(2j * np.pi * turns))
        assert (receiver.labels_of(corners.ravel()) == label).all()
    others = [radius - inside] * (radius > 0) + ([limit + inside] if limit else [])
    labels = receiver.labels_of(1j * np.array(others))
    assert labels.tolist() == list(range(len(regions), len(regions) + len(others)))
