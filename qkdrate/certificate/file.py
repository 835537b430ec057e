"""A certificate, and its .npz file. docs/certificates.md gives the layout."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qkdrate.arrayfile.budget import check_operator_count
from qkdrate.certificate import archive
from qkdrate.certificate.archive import CertificateError, numbers
from qkdrate.certificate.plan import Plan, is_plan, plan_of, write_plan
from qkdrate.errors import InputError
from qkdrate.problem import Problem
from qkdrate.problem.entries import Array, DenseOnDemand, as_given, stored

FORMAT = 4


@dataclass(frozen=True, eq=False)
class Certificate:
    """The claim that `problem`'s minimum is at least `entropy` bits, with its F, y and δ.

    `origin` is not part of the claim. It says where the problem came from: `file`, `protocol`,
    `parameters`, `premises` and `version`.
    """

    problem: Problem
    factor: DenseOnDemand = DenseOnDemand(required=True)  # noqa: RUF009
    multipliers: Array  # type: ignore[misc]
    delta: float  # type: ignore[misc]
    entropy: float  # type: ignore[misc]
    origin: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        archive.check_parts(
            {
                "factor": (as_given(self, "factor"), (self.problem.dimension,) * 2),
                "multipliers": (self.multipliers, (len(self.problem.operators),)),
                "delta": (self.delta, ()),
                "entropy": (self.entropy, ()),
            }
        )
        if self.delta <= 0:
            raise CertificateError("delta must be positive.")


def write_certificate(certificate: Certificate | Plan, stream: BinaryIO) -> None:
    """Write the .npz file. The same certificate gives the same bytes."""
    if isinstance(certificate, Plan):
        write_plan(certificate, stream)
        return
    tail = archive.tail_arrays(certificate.problem.tail)
    arrays = {
        # A reader of an earlier format would pass over these, and prove another bound.
        "format": 4 if "tail_share" in tail else 3 if tail else 2,
        **archive.problem_arrays(certificate.problem, stored(certificate, "factor")),
        "multipliers": certificate.multipliers,
        "delta": float(certificate.delta),
        "entropy": float(certificate.entropy),
        "origin": archive.origin_text(certificate.origin),
    }
    archive.write_archive(arrays, stream)


def read_certificate(path: Path | str) -> Certificate | Plan:
    """Read a certificate without checking its claim; a malformed one raises `CertificateError`.

    That of a key of finite size is a plan.
    """
    try:
        arrays = archive.read_arrays(Path(path), "certificate")
        return plan_of(arrays) if is_plan(arrays) else _certificate(arrays)
    except InputError as error:
        raise CertificateError(error.message, str(path)) from None


def _certificate(arrays: Mapping[str, Array]) -> Certificate:
    is_dense = archive.format_of(arrays, "format", FORMAT, "certificate") == 1
    problem, factor = _dense_problem(arrays) if is_dense else archive.read_problem(arrays)
    return Certificate(
        problem,
        factor,
        numbers(arrays, "multipliers", 1),
        float(numbers(arrays, "delta", 0)),
        float(numbers(arrays, "entropy", 0)),
        archive.read_origin(arrays),
    )


def _dense_problem(arrays: Mapping[str, Array]) -> tuple[Problem, Array]:
    """As format 1 holds them."""
    kraus, operators = (numbers(arrays, name, 3) for name in ("kraus", "operators"))
    key, lower, upper = (numbers(arrays, name, 1) for name in ("key", "lower", "upper"))
    check_operator_count(operators, "operators")
    problem = Problem(kraus, key, operators, lower, upper)
    # Problem averages an operator with its adjoint, and the proof must be of the file's numbers.
    for number, operator in enumerate(operators):
        if not np.array_equal(operator, operator.conj().T):
            raise InputError(f"operator {number} is not exactly Hermitian.")
    return problem, numbers(arrays, "factor", 2)
