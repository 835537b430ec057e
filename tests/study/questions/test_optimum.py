import math

import pytest

import qkdrate
from qkdrate.study.questions.optimum import maximize
from qkdrate.study.questions.ranges import Interval, Values
from tests.closed_forms import bb84

X, Y = Interval("x", 0, 1, 21), Interval("y", 0, 1, 21)


@pytest.mark.parametrize("peak", [0.34, 0.53, 0.72])
def test_a_narrow_peak_beats_an_edge_that_creeps_up_to_zero(peak):
    def score(at):
        return at["x"] ** 2 * (1e-6 - (at["x"] - peak) ** 2)

    assert score(maximize(score, [X])) > 0
    assert maximize(lambda at: score(at) - 0.01 * (at["y"] - 0.4) ** 2, [X, Y]) == pytest.approx(
        {"x": peak, "y": 0.4}, abs=1e-3
    )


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


def test_too_many_parameters_are_refused(write_bb84):
    names = "abcefgijkQ"
    file = write_bb84(parameters=f"{{{', '.join(f'{name}: 0' for name in names)}}}")
    with pytest.raises(qkdrate.InputError, match="limit is 10,000"):
        qkdrate.load(file).using(optimize=dict.fromkeys(names, "0:1"))
