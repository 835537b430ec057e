"""Relays at high loss, where the blocks that give key hold 1e-10 of the state."""

from pathlib import Path

import numpy as np
import pytest

import qkdrate
from qkdrate.solver import Status, solve, tight
from qkdrate.solver.reductions import faint_levels

RELAY = qkdrate.load(Path(__file__).parents[2] / "benchmarks/protocols/far_relay.yaml")


def one_photon_entropy(loss_A, loss_B, mu_A, mu_B):
    """With no errors, every kept pair of single photons is a secret bit."""
    return mu_A * mu_B * np.exp(-mu_A - mu_B) * 10 ** (-(loss_A + loss_B) / 10) / 8


def test_a_higher_cutoff_proves_no_less_and_the_gap_covers_it():
    lower, higher = (RELAY.rate(nu_B=0.016, cutoff=cutoff) for cutoff in (5, 6))
    assert (lower.status, higher.status) == (Status.OPTIMAL, Status.OPTIMAL)
    assert higher.key_rate + higher.gap >= lower.key_rate > 1.19e-8


def test_faint_decoys_recover_nearly_all_of_the_single_photons():
    link = {"loss_A": 40, "loss_B": 36, "mu_A": 0.45, "mu_B": 0.2}
    found = RELAY.rate(**link, nu_A=0.02, nu_B=0.02, dark=1e-10, rotation=0, cutoff=5)
    assert found.gap < 1e-4 * found.entropy
    assert 0.7 < found.entropy / one_photon_entropy(**link) < 1.001


def test_small_values_do_not_pass_for_a_symmetry(monkeypatch):
    monkeypatch.setattr(tight._Attempt, "joined", lambda *_: pytest.fail("solved twice"))
    found = qkdrate.load("twin_field.yaml").rate(loss_db=100, mu=0.01, cutoff=3)
    assert found.gap < 1e-4 * found.entropy
    # From the solve without symmetry, which takes ten times as long.
    assert found.entropy == pytest.approx(1.132664e-7, rel=1e-4)


def test_a_symmetry_does_not_blur_faint_levels_with_heavy_ones():
    found = qkdrate.load("twin_field.yaml").rate(loss_db=102, mu=0.01, cutoff=3)
    assert found.gap < 5e-7 * found.entropy


def test_a_tiny_entropy_is_not_optimal_just_for_being_tiny(models):
    problem = models.lossy(1e-13, 0.02, 0.02)
    exact = 1e-13 * (1 - models.h(0.02))
    for steps in (3, 5, 150):
        found = solve(problem, max_steps=steps)
        assert found.entropy <= exact <= found.entropy + (found.gap or np.inf) * 1.001
        assert (found.status == Status.OPTIMAL) == (found.entropy > exact * (1 - 1e-6))
        assert (found.status == Status.OPTIMAL) or "stopped short" in found.message


def test_a_stalled_search_does_not_say_that_there_is_no_key(monkeypatch):
    monkeypatch.setattr(tight.Aim, "__init__", _cut_short(tight.Aim.__init__))
    found = qkdrate.load("b92.yaml").using({"p": 0.06}, optimize="theta").rate()
    assert (found.key_rate, found.may_have_key) == (0, True)
    assert "stopped short" in found.message


def _cut_short(initialise):
    return lambda aim, tolerance, steps, leak: initialise(aim, tolerance, 0, leak)


def test_faint_levels_are_left_out_at_next_to_no_cost(monkeypatch):
    protocol = qkdrate.load("bb84_discrete_phase.yaml").using(certify=True)
    whole = protocol.rate()
    monkeypatch.setattr(faint_levels, "_WORTH_LEAVING", 1)
    bright = faint_levels.without_faint_levels(whole.certificate.problem)
    assert bright.problem.dimension < bright.whole.dimension
    found = protocol.rate()
    assert found.entropy == pytest.approx(whole.entropy, rel=1e-6)
    assert found.entropy <= whole.entropy + whole.gap
    assert qkdrate.verify(found.certificate).accepted


def test_entries_that_cancel_outside_the_blocks_cost_no_key():
    """High photon numbers leave entries of 1e-14 there, with opposite signs for D and A."""
    link = {"loss_A": 40.9, "loss_B": 35.2, "mu_A": 0.302, "mu_B": 0.178, "dark": 3e-9}
    decoys = {"nu_A": 0.0339, "nu_B": 0.0528, "misalignment": 0.005, "rotation": 0, "cutoff": 6}
    found = RELAY.using(certify=True).rate(**link, **decoys)
    assert found.gap < 6e-5 * found.entropy
    assert qkdrate.verify(found.certificate).accepted


def test_blocks_that_vanish_do_not_hold_up_the_bound():
    found = qkdrate.load("mdi_decoy.yaml").rate()
    assert found.gap < 1e-8 * found.entropy
