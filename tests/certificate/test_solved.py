"""Certificates that the solver made, today or long ago."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qkdrate.certificate import (
    Certificate,
    read_certificate,
    verify_certificate,
    write_certificate,
)
from qkdrate.problem import Problem
from qkdrate.protocol import read_protocol
from qkdrate.solver import solve

PROTOCOLS = Path(__file__).parents[2] / "protocols"
QUICKER = {
    "bb84_datasheet.yaml": {"mismatch": 0, "spread": 0, "angle": 0},
    "mdi_four_intensities.yaml": {"cutoff": 2},
    "bb84_discrete_phase.yaml": {"phases": 4},
    "qpsk.yaml": {"cutoff": 4},
}
EDGES = [
    ("bb84.yaml", {"Q": 0}),
    ("b92.yaml", {"p": 0}),
    ("bb84_lossy.yaml", {"loss_db": 80}),
    ("mdi_bb84.yaml", {"Q": 0}),
]


def certified(name, parameters):
    problem = read_protocol(PROTOCOLS / name).asymptotic().compile(parameters).problem
    solution = solve(problem)
    witness = (solution.factor, solution.multipliers, solution.delta)
    return Certificate(problem, *witness, solution.entropy)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [(path.name, QUICKER.get(path.name, {})) for path in sorted(PROTOCOLS.glob("*.yaml"))] + EDGES,
    ids=str,
)
def test_bundled_protocols_verify_at_the_reported_number(tmp_path, name, parameters):
    certificate = certified(name, parameters)
    with (tmp_path / "c.npz").open("wb") as stream:
        write_certificate(certificate, stream)
    verdict = verify_certificate(read_certificate(tmp_path / "c.npz"), certificate.problem)
    assert verdict.accepted
    assert 0 < verdict.claimed == certificate.entropy


@pytest.mark.parametrize(("name", "parameters"), EDGES, ids=str)
def test_a_raised_claim_is_refused(name, parameters):
    certificate = certified(name, parameters)
    raised = replace(certificate, entropy=certificate.entropy * (1 + 1e-7))
    assert not verify_certificate(raised).accepted


@pytest.mark.parametrize(("name", "parameters"), EDGES, ids=str)
def test_a_claim_survives_another_machines_last_bits(name, parameters):
    certificate = certified(name, parameters)
    problem, random = certificate.problem, np.random.default_rng(0)

    def nudged(array):
        return array * (1 + np.finfo(float).eps * random.integers(-1, 2, np.shape(array)))

    operators = nudged(np.asarray(problem.operators))
    other = Problem(nudged(problem.kraus), problem.key, operators, nudged(problem.lower))
    assert verify_certificate(certificate, other).accepted


def test_a_stored_file_of_format_1_still_verifies():
    # Never regenerate this file: it stands for those that users have published.
    certificate = read_certificate(Path(__file__).parents[1] / "released/0.1.0/b92.npz")
    assert certificate.origin["parameters"] == {"p": 0.01, "theta": np.pi / 2}
    verdict = verify_certificate(certificate)
    assert verdict.accepted
    assert verdict.proven == pytest.approx(0.197043988, abs=1e-9)
