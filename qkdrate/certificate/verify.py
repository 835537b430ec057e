"""The verdict on a certificate."""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.certificate.file import Certificate
from qkdrate.problem import Array, Operators, Problem

# Closeness only tells one problem from another. The proof is then of the given problem itself.
_RELATIVE_DIFFERENCE = 1e-10
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Verdict:
    """`proven` is a lower bound in bits, or None if the check stopped before it had one."""

    accepted: bool
    claimed: float
    proven: float | None
    message: str
    is_of_another_problem: bool = False


def verify_certificate(certificate: Certificate, problem: Problem | None = None) -> Verdict:
    """Prove the certificate's claim in ball arithmetic, or refuse it.

    A given `problem` must equal the certificate's up to rounding, and takes its place in the proof.
    """
    from qkdrate.certificate.proof import TooLargeError, prove_bound  # flint loads only if needed

    claimed = float(certificate.entropy)
    if problem is None:
        problem = certificate.problem
    elif difference := _difference(certificate.problem, problem):
        return Verdict(
            False, claimed, None, f"the certificate is of another problem: {difference}.", True
        )
    try:
        bound = prove_bound(
            problem,
            np.asarray(certificate.factor),
            np.asarray(certificate.multipliers, float),
            float(certificate.delta),
        )
    except TooLargeError as error:
        return Verdict(False, claimed, None, f"the certificate is too large to check: {error}.")
    # Constraints that no state meets prove any claim at all.
    ceiling = _largest_entropy(problem)
    if min(bound, claimed) > ceiling or bound > ceiling + 1e-4:
        message = "no state meets the constraints: the bound exceeds the largest possible entropy."
        return Verdict(False, claimed, None, message)
    proven = min(max(bound, 0.0), ceiling)  # f(ρ) ≥ 0 needs no certificate
    if claimed <= proven:
        return Verdict(True, claimed, proven, "the claim is proven.")
    message = f"the claim exceeds the proven bound by {claimed - proven:.2g} bits."
    return Verdict(False, claimed, proven, message)


def _largest_entropy(problem: Problem) -> float:
    tall = problem.kraus.reshape(-1, problem.dimension)
    kept = float(np.linalg.eigvalsh(tall.conj().T @ tall)[-1])
    return (1 + 1e-12) * kept * math.log2(len(np.unique(problem.key)))


def _difference(stored: Problem, given: Problem) -> str | None:
    if stored.kraus.shape != given.kraus.shape:
        return f"its Kraus operators have shape {stored.kraus.shape}, not {given.kraus.shape}"
    if len(stored.operators) != len(given.operators):
        return f"it has {len(stored.operators)} constraints, not {len(given.operators)}"
    if not np.array_equal(stored.key, given.key):
        return "its key map differs"
    if np.abs(stored.kraus - given.kraus).max() > _RELATIVE_DIFFERENCE * np.abs(given.kraus).max():
        return "its Kraus operators differ"
    scales = _largest_entries(given.operators)
    differs = (
        _largest_differences(stored.operators, given.operators) > _RELATIVE_DIFFERENCE * scales
    )
    if differs.any():
        return f"its operator for {given.names[differs.argmax()]} differs"
    for ours, theirs in ((stored.lower, given.lower), (stored.upper, given.upper)):
        differs = ~np.isclose(ours, theirs, _RELATIVE_DIFFERENCE, _ROUNDING * scales)
        if differs.any():
            row = differs.argmax()
            return f"it limits {given.names[row]} by {ours[row]:.12g}, not {theirs[row]:.12g}"
    return None


def _largest_entries(operators: Operators) -> Array:
    largest = np.zeros(len(operators))
    np.maximum.at(largest, operators.index, np.abs(operators.value))
    return largest


def _largest_differences(first: Operators, second: Operators) -> Array:
    places = [np.ravel_multi_index((o.index, o.row, o.column), o.shape) for o in (first, second)]
    union, entry = np.unique(np.concatenate(places), return_inverse=True)
    differences = np.zeros(len(union), complex)
    np.add.at(differences, entry, np.concatenate([first.value, -second.value]))
    largest = np.zeros(len(first))
    np.maximum.at(largest, union // first.dimension**2, np.abs(differences))
    return largest
