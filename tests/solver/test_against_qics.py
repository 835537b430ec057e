"""Unstructured problems, for which no formula exists, against another solver."""

import pytest

from qkdrate.solver import solve

# QICS 1.1.3's dual objective in bits, through benchmarks/qics_form.py, by the problem's seed.
# Odd seeds have inequalities, and multiples of three are real.
QICS = {
    0: 0.377285255,
    2: 0.329613749,
    3: 0.474674319,
    9: 0.176002434,
    12: 0.407443429,
    22: 0.433793335,
    30: 0.008836166,
    32: 0.362151439,
    33: 0.321110788,
    36: 0.163191924,
    39: 0.305081085,
}


@pytest.mark.parametrize("seed", QICS)
def test_a_random_problem(models, seed):
    problem, _ = models.random_problem(seed, size=3, count=5)
    assert solve(problem).entropy == pytest.approx(QICS[seed], abs=2e-8)
