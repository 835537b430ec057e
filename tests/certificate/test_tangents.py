"""The bounds that large proofs use, against the definitions of both objectives."""

from dataclasses import replace

import numpy as np
import pytest
from flint import arb, ctx

import qkdrate
from qkdrate.certificate import balls, proof
from qkdrate.certificate.images import Image
from qkdrate.certificate.tangents import QUICK_BITS, Tangent
from qkdrate.certificate.verify import verify_certificate, verify_plan

ORDER = 0.2


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def of_matrix(function, matrix):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12 * values.max()
    return vectors[:, kept] * function(values[kept]) @ vectors[:, kept].conj().T


def objectives(kraus, key, factor):
    """The entropy, and Tr X − ϑ(X)."""
    output, same = kraus @ factor @ (kraus @ factor).conj().T, key[:, None] == key
    entropy = of_matrix(lambda x: x * np.log2(x), output)
    entropy -= of_matrix(lambda x: x * np.log2(x), output * same)
    pinched = of_matrix(lambda x: x ** (1 - ORDER), output) * same
    theta = of_matrix(lambda x: x ** (1 / (1 - ORDER)), pinched)
    return np.trace([entropy, output - theta], axis1=1, axis2=2).real


def linear_bounds(kraus, key, factor, at, quick=True):
    levels = np.arange(len(factor))
    with ctx.workprec(QUICK_BITS):
        tangent = Tangent.at(Image(kraus, factor, 0 * levels, levels), key, 1e-30, quick=quick)
        found = map(balls.rounded, (tangent.entropy_gradient(), tangent.shortfall(arb(ORDER))))
        return np.array([np.vdot(at, float(scale) * matrix @ at).real for scale, matrix in found])


@pytest.mark.parametrize("quick", [True, False])
@pytest.mark.parametrize(("rows", "rank"), [(4, 4), (9, 4), (9, 2)])
def test_a_tangent_touches_its_objective_and_lies_below_it(rows, rank, quick):
    rng = np.random.default_rng(rows + rank)
    kraus, factor, key = gaussian(rng, rows, 4), gaussian(rng, 4, rank), np.arange(rows) % 3
    touching = linear_bounds(kraus, key, factor, factor, quick)
    assert touching == pytest.approx(objectives(kraus, key, factor), rel=1e-9)
    for step in (1e-3, 1):
        moved = np.hstack([factor + step * gaussian(rng, 4, rank), step * gaussian(rng, 4, 1)])
        bounds = linear_bounds(kraus, key, factor, moved, quick)
        assert (bounds < objectives(kraus, key, moved)).all()


@pytest.mark.parametrize("seed", range(4))
def test_bad_guesses_only_loosen_a_tangent(seed, monkeypatch):
    rng, svd = np.random.default_rng(seed), np.linalg.svd
    kraus, factor, key = gaussian(rng, 8, 3), gaussian(rng, 3, 3), np.arange(8) % 2
    size = 0.02 * (1 + seed)
    monkeypatch.setattr(
        np.linalg, "svd", lambda m, **how: svd(m + size * gaussian(rng, *m.shape), **how)
    )
    assert (linear_bounds(kraus, key, factor, factor) < objectives(kraus, key, factor)).all()


def test_a_quick_eigenvalue_is_close_from_below_and_survives_a_bad_guess(monkeypatch):
    ket = np.array([1, 1j, -1, 0.5])
    matrix = balls.exact(np.eye(4) + np.outer(ket, ket.conj()))
    with ctx.workprec(300):
        assert 0 <= 1 - balls.quick_least_eigenvalue(matrix) < 1e-14
        monkeypatch.setattr(np.linalg, "eigh", lambda _: (np.arange(4.0), np.eye(4)))
        assert balls.quick_least_eigenvalue(matrix) <= 1


def test_quick_proofs_accept_what_the_solver_finds_and_no_more(monkeypatch):
    monkeypatch.setattr(proof.Costs, "attempts", lambda costs: [(True, costs.quick)])
    certificate = qkdrate.load("b92.yaml").using(certify=True).rate().certificate
    assert verify_certificate(certificate).accepted
    assert not verify_certificate(replace(certificate, entropy=certificate.entropy + 1e-7)).accepted
    plan = qkdrate.plan(qkdrate.load("bb84_finite.yaml"))
    assert verify_plan(plan).accepted
    assert not verify_plan(replace(plan, weights=plan.weights + 1e-7)).accepted
