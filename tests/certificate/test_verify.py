import ast
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from flint import arb, ctx

import qkdrate.certificate
from qkdrate.certificate import Certificate, verify_certificate
from qkdrate.problem import Problem


def changed(problem, **changes):
    parts = {name: getattr(problem, name) for name in ("kraus", "key", "operators", "lower")}
    return Problem(**(parts | changes))


@pytest.mark.parametrize("scale", [1, 2.0**-30])
@pytest.mark.parametrize("error", [1e-4, 0.05, 0.2])
def test_bb84_is_proven_up_to_its_closed_form_and_no_further(bb84, error, scale):
    certificate = bb84(error, scale)
    verdict = verify_certificate(certificate)
    assert verdict.accepted
    assert verdict.claimed == certificate.entropy <= verdict.proven
    with ctx.workprec(200):
        q = arb(error)
        assert verdict.proven < scale * (1 + (q * q.log() + (1 - q) * (1 - q).log()) / arb(2).log())
    assert verify_certificate(replace(certificate, entropy=verdict.proven)).accepted
    raised = verify_certificate(replace(certificate, entropy=np.nextafter(verdict.proven, 2)))
    assert (raised.accepted, raised.proven) == (False, verdict.proven)
    assert "exceeds the proven bound" in raised.message


@pytest.mark.parametrize(
    "change",
    [
        lambda c: {"multipliers": c.multipliers * 1.0001},
        lambda c: {"multipliers": np.array([1e308, -1e308])},
        lambda c: {"factor": np.eye(4)},
        lambda c: {"factor": np.zeros((4, 4))},
        lambda c: {"factor": c.factor * 1e-300},
        lambda c: {"delta": 1e300},
        lambda c: {"problem": changed(c.problem, lower=[0.05, 0.0500001])},
    ],
)
def test_numbers_that_no_longer_support_the_claim_are_refused(bb84, change):
    verdict = verify_certificate(replace(bb84(), **change(bb84())))
    assert not verdict.accepted
    assert 0 <= verdict.proven < verdict.claimed


def test_zero_needs_no_support(bb84):
    assert verify_certificate(replace(bb84(), entropy=0.0, factor=np.eye(4))).accepted


@pytest.mark.parametrize("claim", [0.5, 50])
def test_contradictory_constraints_prove_nothing(claim):
    problem = Problem(np.eye(2), [0, 1], [np.eye(2)], [2])
    verdict = verify_certificate(Certificate(problem, np.eye(2), np.array([100.0]), 1e-9, claim))
    assert (verdict.accepted, verdict.proven) == (False, None)
    assert "no state meets" in verdict.message


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"kraus": np.eye(6, 4), "key": [0, 0, 1, 1, 1, 1]}, "shape"),
        ({"kraus": 0.999999 * np.eye(4)}, "Kraus operators differ"),
        ({"key": [0, 1, 0, 1]}, "key map"),
        ({"operators": [], "lower": []}, "2 constraints, not 0"),
        ({"operators": [np.diag([0, 1, 1, 0]), np.eye(4) / 2]}, "operator for constraint 1"),
        ({"lower": [0.05, 0.049]}, "constraint 1 by 0.05, not 0.049"),
        ({"upper": [np.inf, 0.05]}, "constraint 0 by 0.05, not inf"),
    ],
)
def test_another_problem_is_refused(bb84, changes, cause):
    verdict = verify_certificate(bb84(), changed(bb84().problem, **changes))
    assert (verdict.accepted, verdict.proven) == (False, None)
    assert cause in verdict.message


def test_a_problem_that_differs_by_rounding_is_the_one_proven(bb84):
    certificate = bb84()
    noisy = np.asarray(certificate.problem.operators) + 1e-16
    assert verify_certificate(certificate, changed(certificate.problem, operators=noisy)).accepted
    worse = changed(certificate.problem, lower=[0.05, 0.05 + 1e-12])
    verdict = verify_certificate(certificate, worse)
    assert not verdict.accepted
    assert verdict.proven == pytest.approx(certificate.entropy - 1e-12 * np.log2(19), abs=2e-13)


def test_too_much_work_is_refused_before_it_starts(bb84):
    problem = Problem(np.eye(500), np.arange(500) % 2, [], [])
    dense = Certificate(problem, np.ones((500, 500)), np.zeros(0), 2.0**-120, 0.5)
    for certificate in (dense, replace(bb84(), factor=1e300 * bb84().factor, delta=1e-300)):
        verdict = verify_certificate(certificate)
        assert (verdict.accepted, verdict.proven) == (False, None)
        assert "too large" in verdict.message


def test_nothing_is_imported_from_the_solver():
    # A bare package stands in for qkdrate/__init__.py, whose public names do reach the solver.
    folder = Path(qkdrate.certificate.__file__).parent
    modules = [f"qkdrate.certificate.{path.stem}" for path in folder.glob("[a-z]*.py")]
    script = (
        "import sys, types; package = sys.modules['qkdrate'] = types.ModuleType('qkdrate');"
        f"package.__path__ = [{str(folder.parent)!r}];"
        f"import {', '.join(modules)}; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "qkdrate.certificate.proof" in loaded
    assert not [name for name in loaded if name.startswith("qkdrate.solver")]
    for path in folder.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            assert not isinstance(node, ast.Import | ast.ImportFrom) or "solver" not in ast.dump(
                node
            )
