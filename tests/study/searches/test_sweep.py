import pytest

import qkdrate
from qkdrate.study.rates import rate
from tests.closed_forms import bb84, h


def test_a_grid_runs_through_its_first_parameter_first(write_bb84):
    protocol = qkdrate.load(write_bb84(parameters="{Q: 0, P: 0}", phase="P"))
    results = list(qkdrate.sweep(protocol, ["Q=0.01:0.03:3", "P=0.1,0.2"]))
    points = [(Q, P) for P in (0.1, 0.2) for Q in (0.01, 0.02, 0.03)]
    assert [tuple(result.parameters.values()) for result in results] == points
    for result, (Q, P) in zip(results, points, strict=True):
        assert 0 <= 1 - h(Q) - h(P) - result.signed_rate < 1e-8


def test_a_sweep_is_computed_as_it_is_read():
    results = qkdrate.sweep(qkdrate.load("bb84.yaml"), "Q=0.05:0.1:1000000")
    assert next(results).key_rate == pytest.approx(bb84(0.05))


def test_a_bad_point_marks_only_its_own_row(write_bb84):
    protocol = qkdrate.load(write_bb84(phase="Q - (Q == 0.02)"))
    first, second, third = qkdrate.sweep(protocol, {"Q": [7, 0.02, 0.05]})
    assert (first.status, first.parameters, first.key_rate) == ("invalid", {"Q": 7}, None)
    assert first.message.startswith("mine.yaml:5: ")
    assert (second.status, second.entropy, second.leak) == ("infeasible", None, None)
    assert "E_X" in second.message
    assert third.key_rate == pytest.approx(bb84(0.05))


def test_a_file_that_is_bad_everywhere_is_an_error(write_bb84):
    with pytest.raises(qkdrate.InputError, match=r"mine.yaml:12: "):
        qkdrate.sweep(qkdrate.load(write_bb84(phase="X")), "Q=0:0.1")


@pytest.mark.parametrize(
    ("settings", "over", "cause"),
    [
        ({}, ["theta=1:2:1001", "p=0:1:1000"], "1,001,000 points"),
        ({}, [], "needs a parameter"),
        ({"parameters": {"p": 0}}, "p", "both set and varied"),
        ({"optimize": "p"}, "p", "both optimised and varied"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused_at_once(settings, over, cause):
    with pytest.raises(qkdrate.InputError, match=cause):
        qkdrate.sweep(qkdrate.load("b92.yaml").using(**settings), over)


@pytest.mark.parametrize("fault", [MemoryError(), KeyError("lost")])
def test_even_a_fault_of_ours_costs_only_its_row(monkeypatch, fault):
    solve = rate.solve

    def faulty(problem, method, **options):
        if problem.lower[0] == 0.02:
            raise fault
        return solve(problem, method, **options)

    monkeypatch.setattr(rate, "solve", faulty)
    first, second = qkdrate.sweep(qkdrate.load("bb84.yaml"), "Q=0.02,0.05")
    assert (first.status, first.key_rate, second.status) == ("failed", None, "optimal")
    assert "memory" in first.message or "KeyError: 'lost'" in first.message


def test_a_point_is_the_same_whatever_was_solved_before_it():
    """Points share what was built from their systems, until one of those changes."""
    rows = list(qkdrate.sweep(qkdrate.load("bb84_decoy.yaml"), ["distance=20,90", "pz=0.6,0.9"]))
    assert len({row.key_rate for row in rows}) == 4
    for row in rows:
        assert row.key_rate == qkdrate.load("bb84_decoy.yaml").rate(**row.parameters).key_rate
