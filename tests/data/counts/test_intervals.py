import numpy as np
import pytest
from flint import arb, ctx

from qkdrate.data.counts import clopper_pearson
from qkdrate.errors import InputError


def chance_of_at_least(hits, trials, p):
    """The binomial tail for p well below hits/trials: the beta density, integrated in 200 bits."""
    a, b = arb(hits), arb(trials - hits + 1)
    log_scale = (a + b).lgamma() - a.lgamma() - b.lgamma()
    decay = (a - 1) / p - (b - 1) / (1 - p)
    width = p if hits == 1 else min(p.mid(), (80 / decay).mid())
    total = arb(0)
    for number in range(60):
        node, weight = arb.legendre_p_root(60, number, weight=True)
        t = p - width * (node + 1) / 2
        total += weight * (log_scale + (a - 1) * t.log() + (b - 1) * (-t).log1p()).exp()
    return float(total * width / 2)


@pytest.mark.parametrize("trials", [10**7, 10**12, 10**15, 10**18])
def test_each_tail_holds_its_share_and_hardly_less(trials):
    counts = [1, 5, 1000, 10**6, trials // 1000, trials // 2 + 1]
    lower, upper = clopper_pearson(counts, trials, 1e-10)
    share = 1e-10 / (2 * len(counts))
    with ctx.workprec(200):
        for hits, low, high in zip(counts, lower.tolist(), upper.tolist(), strict=True):
            assert 0.999 * share < chance_of_at_least(hits, trials, arb(low)) <= share
            assert 0.999 * share < chance_of_at_least(trials - hits, trials, 1 - arb(high)) <= share


@pytest.mark.parametrize("trials", [1, 20, 10**12])
def test_no_hits_and_no_misses(trials):
    lower, upper = clopper_pearson([0, trials], trials, 4e-3)
    margin = -np.expm1(np.log(1e-3) / trials)
    assert (lower[0], upper[1]) == (0, 1)
    assert margin <= upper[0] <= margin * 1.0001
    assert 1 - margin * 1.001 <= lower[1] <= 1 - margin


def test_the_textbook_interval():
    assert clopper_pearson(5, 20, 0.05) == pytest.approx((0.08657, 0.49105), abs=1e-5)


def test_totals_broadcast_and_no_trials_say_nothing():
    lower, upper = clopper_pearson([[3, 7], [0, 0]], [[10], [0]], 0.1)
    assert (lower[0] < [0.3, 0.7]).all() and (upper[0] > [0.3, 0.7]).all()
    assert (lower[1].tolist(), upper[1].tolist()) == ([0, 0], [1, 1])


@pytest.mark.parametrize(
    "arguments", [(1, 2, 0), (1, 2, 1), (1, 2, np.nan), (3, 2, 0.1), (-1, 2, 0.1), (np.nan, 2, 0.1)]
)
def test_impossible_arguments(arguments):
    with pytest.raises(InputError):
        clopper_pearson(*arguments)


@pytest.mark.parametrize("failure", [0.9, 0.05, 1e-10, 1e-100])
def test_small_samples_against_exact_sums(failure):
    def at_least(hits, trials, p):
        terms = (
            arb.bin_uiui(trials, k) * p**k * (1 - p) ** (trials - k)
            for k in range(hits, trials + 1)
        )
        return float(sum(terms))

    for hits, trials in [(1, 1), (1, 2), (2, 3), (1, 40), (7, 40), (20, 40), (39, 40), (9, 1500)]:
        lower, upper = map(float, clopper_pearson(hits, trials, failure))
        with ctx.workprec(500):
            assert at_least(hits, trials, arb(lower)) <= failure / 2
            assert at_least(hits, trials, arb(lower + 4e-15)) > 0.999 * failure / 2
            if upper < 1 - 1e-9:
                beyond = at_least(trials - hits, trials, 1 - arb(upper))
                assert 0.999 * failure / 2 < beyond <= failure / 2
