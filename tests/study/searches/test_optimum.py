import math

import pytest

import qkdrate
from qkdrate.study.searches.cube import Trial
from qkdrate.study.searches.optimum import maximize, watcher
from qkdrate.study.searches.ranges import Interval, Values
from qkdrate.study.searches.sweep import Sweep
from tests.closed_forms import bb84

X, Y = Interval("x", 0, 1, 21), Interval("y", 0, 1, 21)


@pytest.mark.parametrize("peak", [0.34, 0.53, 0.72])
def test_a_narrow_peak_beats_an_edge_that_creeps_up_to_zero(peak):
    def score(at):
        return at["x"] ** 2 * (1e-6 - (at["x"] - peak) ** 2)

    assert score(maximize(score, [X])) > 0

    def with_its_size(at):
        value = score(at) - 0.01 * (at["y"] - 0.4) ** 2
        return Trial(value, size=2 * at["x"] ** 2 * (1 + 1e-6) - value)

    assert maximize(with_its_size, [X, Y]) == pytest.approx({"x": peak, "y": 0.4}, abs=1e-3)


def test_coupled_parameters_are_optimised_together():
    best = maximize(
        lambda at: -((at["x"] - 0.97) ** 2) - 30 * (at["y"] - at["x"] ** 2) ** 2, [X, Y]
    )
    assert best == pytest.approx({"x": 0.97, "y": 0.97**2}, abs=1e-3)


def test_a_best_value_at_an_end_is_that_end_exactly():
    assert maximize(lambda at: at["x"], [Interval("x", 0, math.pi, 21)]) == {"x": math.pi}


def test_a_log_range_resolves_a_small_optimum():
    best = maximize(
        lambda at: at["x"] * math.exp(-at["x"] / 3e-6), [Interval("x", 1e-9, 1, 21, True)]
    )
    assert best["x"] == pytest.approx(3e-6, rel=1e-3)


def test_listed_values_are_tried_one_by_one():
    best = maximize(
        lambda at: -abs(at["d"] - 4.2) - (at["x"] - 0.3) ** 2, [Values("d", (2, 3, 5)), X]
    )
    assert best == pytest.approx({"d": 5, "x": 0.3}, abs=1e-4)


def test_points_without_a_score_are_passed_over():
    assert maximize(lambda at: at["x"] if at["x"] < 0.4 else None, [X])["x"] == pytest.approx(
        0.4, abs=1e-4
    )
    assert maximize(lambda at: None, [X, Y]) is None


def test_a_seed_finds_what_the_grid_would_miss():
    def score(at):
        return max(0, 1 - abs(at["x"] - 0.401) * 500)

    assert score(maximize(score, [X], [{"x": 0.4}])) > 0.49


def test_infeasible_and_invalid_points_do_not_spoil_an_optimisation(write_bb84):
    file = write_bb84(
        parameters="{x: 0}", bit="0.02 + (x - 0.3)^2", phase="0.02 + (x - 0.3)^2 - (x > 0.5)"
    )
    result = qkdrate.load(file).using(optimize={"x": (-0.5, 1.5)}).rate()
    assert result.parameters["x"] == pytest.approx(0.3, abs=1e-3)
    assert bb84(0.02) - 1e-7 < result.key_rate <= bb84(0.02)
    assert result.optimized == ("x",)


def test_an_optimisation_that_finds_no_rate_says_why(write_bb84):
    file = write_bb84(parameters="{x: 0}", bit="0.02", phase="x")
    result = qkdrate.load(file).using(optimize="x=2:3").rate()
    assert (result.status, result.key_rate) == ("infeasible", None)
    with pytest.raises(qkdrate.InputError, match=r"mine.yaml:\d+"):
        qkdrate.load(write_bb84()).using(optimize="Q=2:3").rate()


def test_too_many_listed_values_are_refused(write_bb84):
    names = "abcefgijkQ"
    file = write_bb84(parameters=f"{{{', '.join(f'{name}: 0' for name in names)}}}")
    with pytest.raises(qkdrate.InputError, match="limit is 10,000"):
        qkdrate.load(file).using(optimize=dict.fromkeys(names, "0,0.1,0.2"))


def test_eight_parameters_reach_an_optimum_on_the_edge_of_what_is_valid():
    """By Lagrange, Σ w ln x is largest on Σ x ≤ 1 at x = w/Σ w."""
    ranges = [Interval(f"x{n}", 0.01, 0.6, 21) for n in range(8)]

    def is_valid(at):
        return sum(at.values()) <= 1

    def score(at):
        return (
            100 + sum(w * math.log(x) for w, x in enumerate(at.values(), 1))
            if is_valid(at)
            else None
        )

    best = maximize(score, ranges, [{span.name: 0.1 for span in ranges}], [is_valid])
    assert list(best.values()) == pytest.approx([w / 36 for w in range(1, 9)], abs=3e-3)


def _within(is_valid, height):
    def score(at):
        return height(at["x"], at["y"]) if is_valid(at) else None

    return maximize(score, [X, Y], [{"x": 0.1, "y": 0.2}], [is_valid])


def test_an_optimum_just_before_a_plunge_at_a_wall_is_found():
    def height(x, y):
        return 3 + x + y - (x - y - 0.4) ** 2 - 1e-5 / max(1 - x - y, 1e-12)

    best = _within(lambda at: at["x"] + at["y"] <= 1, height)
    assert 1 - best["x"] - best["y"] == pytest.approx(1e-5**0.5, rel=0.02)
    assert best["x"] - best["y"] == pytest.approx(0.4, abs=1e-3)


def test_a_curved_wall_is_followed():
    best = _within(lambda at: math.hypot(at["x"], at["y"]) <= 0.8, lambda x, y: 3 * x + 4 * y)
    assert 3 * best["x"] + 4 * best["y"] == pytest.approx(4, rel=1e-3)


def test_an_invalid_island_does_not_hide_what_lies_behind_it():
    def height(x, y):
        return 2 - (x - 0.95) ** 2 - (y - 0.8) ** 2

    best = _within(lambda at: math.hypot(at["x"] - 0.8, at["y"] - 0.6) > 0.15, height)
    assert best == pytest.approx({"x": 0.95, "y": 0.8}, abs=1e-3)


def test_a_finite_key_is_optimised_where_the_vacuum_is_rare():
    """Version 0.2.0 finds 9.597e-5 with SciPy's optimiser, at a vacuum's share of 0.6%."""
    protocol = qkdrate.load("bb84_decoy_finite.yaml")
    result = protocol.using(optimize=["mu", "nu", "p_mu", "p_nu", "pz"]).rate(loss_db=30)
    assert result.key_rate == pytest.approx(9.597e-5, rel=3e-4)


@pytest.mark.parametrize(
    ("file", "name", "value"),
    [("b92.yaml", "theta", 1.1), ("bb84_decoy.yaml", "mu", 0.3), ("bb84_finite.yaml", "pz", 0.7)],
)
def test_slopes_without_a_solve_are_those_between_two_solves(file, name, value):
    protocol = qkdrate.load(file)
    point = protocol._solved({name: value})
    near = point.near(protocol.source.compile({name: value + 1e-6}))
    above, below = (protocol.rate(**{name: value + step}).signed_rate for step in (1e-3, -1e-3))
    slope = (near.value - point.trial().value) / 1e-6
    assert slope == pytest.approx((above - below) / 2e-3, rel=5e-3)


def test_a_search_needs_few_solves_and_reports_them():
    reports = []
    token = watcher.set(lambda tried, best: reports.append((tried, best)))
    try:
        result = qkdrate.load("bb84_decoy.yaml").using(optimize=["mu", "nu"]).rate()
    finally:
        watcher.reset(token)
    assert reports[-1] == (len(reports), result.signed_rate)
    assert len(reports) < 25


def test_an_optimised_sweep_is_the_same_wherever_it_resumes():
    sweep = Sweep.plan(qkdrate.load("b92.yaml").using(optimize="theta"), "p=0.01:0.06:6")
    assert list(sweep.results(start=2)) == list(sweep.results())[2:]


def test_an_optimum_at_the_end_of_its_range_gets_a_note():
    def notes(span):
        return " ".join(qkdrate.load("b92.yaml").using(optimize=span).rate(p=0.03).notes)

    assert "The best theta lies at 1.2, an end of its range" in notes("theta=1:1.2")
    assert "end of its range" not in notes("theta=1:2.5")
