"""Devices without symmetry, and the other ordinary systems on which a solver may stall."""

from pathlib import Path

import numpy as np
import pytest

import qkdrate
from benchmarks.drawn.systems import protocol_text
from qkdrate.solver import reduced, solve, tight
from qkdrate.solver.path import newton, wide_marginal
from qkdrate.solver.reductions.reduction import Reduction

FILES = Path(__file__).parents[2] / "benchmarks/protocols"


def drawn(folder, number, form):
    (path := folder / "drawn.yaml").write_text(protocol_text(number, form), "utf-8")
    return qkdrate.load(path)


@pytest.fixture
def no_symmetry(monkeypatch):
    monkeypatch.setattr(Reduction, "symmetric", lambda _: None)


@pytest.mark.parametrize(
    ("file", "settings"),
    [
        ("twin_field.yaml", {"cutoff": 1}),
        (FILES / "phase_matching.yaml", {"M": 4, "mu": 0.01, "loss_db": 10}),
        ("bb84_decoy_finite.yaml", {}),
        ("bb84_trojan_horse.yaml", {}),
    ],
)
def test_an_implicit_marginal_gives_the_rate_of_its_rows(no_symmetry, monkeypatch, file, settings):
    protocol = qkdrate.load(file).using(settings)
    monkeypatch.setattr(wide_marginal, "_MANY_ROWS", np.inf)
    monkeypatch.setattr(reduced, "_WORTH_TURNING", np.inf)
    explicit = protocol.rate()
    monkeypatch.setattr(wide_marginal, "_MANY_ROWS", 2)
    monkeypatch.setattr(reduced, "_WORTH_TURNING", 0)
    deflated, made = newton.Deflated, []
    monkeypatch.setattr(newton, "Deflated", lambda *given: made.append(1) or deflated(*given))
    implicit = protocol.rate()
    assert made and implicit.status == "optimal"
    assert implicit.entropy == pytest.approx(explicit.entropy, rel=1e-6) != 0


def test_a_relay_with_unequal_detectors_lies_between_the_equal_ones():
    protocol = qkdrate.load(FILES / "unequal_relay.yaml").using({"cutoff": 2}, certify=True)
    low, found, high = (
        protocol.rate(left=a, right=b) for a, b in ((0.7, 0.7), (0.7, 0.8), (0.8, 0.8))
    )
    assert found.status == "optimal" and low.key_rate < found.key_rate < high.key_rate
    assert qkdrate.verify(found.certificate).accepted


def test_no_entropy_is_a_result_although_rounding_puts_an_attack_below_zero():
    """Eve can tell these signals apart more often than the relay clicks."""
    found = qkdrate.load(FILES / "phase_matching.yaml").rate(M=6, mu=0.2, loss_db=40)
    assert (found.status, found.entropy) == ("optimal", 0)


def test_soft_rows_that_only_their_averages_tell_apart_are_no_symmetry(monkeypatch):
    """Pairs of far basis states have equal frequencies, but not equal weights."""
    monkeypatch.setattr(
        "qkdrate.solver.finite.SoftRows.merged", lambda _: pytest.fail("solved twice")
    )
    found = qkdrate.load(FILES / "overlapping_bases.yaml").rate(d=10)
    assert found.status == "optimal"


def test_a_false_symmetry_costs_a_second_search_and_no_key(models, monkeypatch):
    true, false = (models.two_bases(5, errors) for errors in ([0.05, 0.1], [0.05, 0.05]))
    other = Reduction.of(false, tight.find_pattern(false), false.upper)
    monkeypatch.setattr("qkdrate.solver.reductions.reduction._WORTH_REDUCING", 0)
    symmetry = other.symmetric().symmetry
    monkeypatch.setattr("qkdrate.solver.reductions.symmetry.find_symmetry", lambda *_: symmetry)
    monkeypatch.setattr(tight.Gibbs, "of", lambda _: None)
    exact = np.log2(5) - models.h(0.1) - 0.1 * 2
    assert exact - 1e-8 < solve(true).entropy <= exact


def test_dark_double_clicks_do_not_blur_the_bound(tmp_path):
    """They have a probability of 1e-16, and share their blocks with the key."""
    flawed, ideal = (drawn(tmp_path, 106, form).rate() for form in ("broken", "symmetric"))
    assert flawed.status == ideal.status == "optimal"
    assert flawed.key_rate == pytest.approx(ideal.key_rate, rel=0.05)


def test_a_path_of_short_steps_reaches_the_optimum(tmp_path):
    """Narrow intervals beside tolerances leave only a thin set of states."""
    assert drawn(tmp_path, 68, "broken").rate().status == "optimal"


@pytest.mark.parametrize(("number", "form"), [(101, "broken"), (39, "symmetric")])
def test_the_path_waits_only_for_a_bound_that_trails_far_behind(tmp_path, number, form):
    """In the first, eigenvalues are exponentially small. In the second, empty blocks swing."""
    assert drawn(tmp_path, number, form).rate().status == "optimal"
