"""Errors of a mixture, in cases that few files reach."""

import numpy as np
import pytest

from qkdrate.model.mixture import Mixture, blur, leak
from qkdrate.model.sending import enclosed

ONE, KET = np.ones((1, 1)), np.array([0.6, 0.8])


def test_leaks_beyond_a_right_angle_allow_any_pulse():
    mixture = leak(leak(Mixture.of(KET, ONE, ONE), ONE), 1.5 * ONE)
    assert enclosed(mixture)[0].kets[0, 0] == pytest.approx([0, 0, 1], abs=1e-15)


@pytest.mark.parametrize("least", [0, 0.01, 0.2])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_leaky_row_of_uncertain_weight_lies_below_its_upper_operator(least, sign):
    """At its greatest weight, with all of the error along the ket or against it."""
    most, angle = 0.3, 0.2
    mixture = leak(Mixture.of(np.ones(1), least * ONE, most * ONE), angle * ONE)
    lower, additions = enclosed(mixture)
    kets = np.vstack([lower.kets[0], *(added[0] for added in additions)])
    real = most**0.5 * np.cos(angle) + sign * np.sin(angle)
    # Where there is a lower ket, the model's error is scaled down with it.
    error = sign * ((least / most) ** 0.5 if lower.kets.any() and least else 1)
    weights = (kets @ [1, error]) ** 2
    assert weights[0] <= real**2 <= weights.sum() + 1e-15


def test_an_error_stays_with_its_component_when_an_earlier_one_never_occurs():
    never, exact = Mixture.of(KET, 0 * ONE, 0 * ONE), Mixture.of(KET, ONE / 2, ONE / 2)
    mixture = Mixture.joined([never, blur(exact, 0.1 * ONE), exact])
    assert mixture.sizes.tolist() == [3, 2] and mixture.known.tolist() == [2, 2]
