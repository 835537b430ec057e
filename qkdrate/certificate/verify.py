"""The verdict on a certificate."""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.certificate.file import Certificate
from qkdrate.certificate.plan import Plan
from qkdrate.problem import Problem
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array, Entries, stored
from qkdrate.problem.memory import Memory
from qkdrate.problem.tail import ClassTail, Tail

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
    from qkdrate.certificate.images import TooLargeError  # flint and scipy load only if needed
    from qkdrate.certificate.proof import prove_bound

    claimed = float(certificate.entropy)
    if problem is None:
        problem = certificate.problem
    elif difference := problem_difference(certificate.problem, problem):
        return Verdict(
            False, claimed, None, f"the certificate is of another problem: {difference}.", True
        )
    try:
        bound = prove_bound(
            problem,
            stored(certificate, "factor"),
            np.asarray(certificate.multipliers, float),
            float(certificate.delta),
            claimed,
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


def verify_plan(plan: Plan, classes: Classes | None = None) -> Verdict:
    """Prove the plan's weights, and any key length that it claims. The verdict is of that length.

    Given `classes` must equal the plan's up to rounding, and take their place in the proof.
    """
    from qkdrate.certificate.images import TooLargeError
    from qkdrate.certificate.plan_proof import prove_excess

    claim = plan.claim
    claimed = 0 if claim is None else claim.key_length
    if classes is None:
        classes = plan.classes
    elif difference := _class_difference(plan.classes, classes):
        return Verdict(
            False, claimed, None, f"the plan is of another protocol: {difference}.", True
        )
    if not _has_marginal_of_a_state(plan, classes):
        message = "its marginal is not that of a state, so its weights are proven for no attack."
        return Verdict(False, claimed, None, message)
    try:
        excess = prove_excess(plan, classes)
    except TooLargeError as error:
        return Verdict(False, claimed, None, f"the plan is too large to check: {error}.")
    if not excess <= 0:
        message = f"the weights exceed what is proven by {excess:.2g} bits in each round."
        return Verdict(False, claimed, None, message)
    return verify_length(plan)


def verify_length(plan: Plan) -> Verdict:
    """Prove any key length that the plan claims, given that its weights are proven."""
    from qkdrate.certificate.length_proof import prove_length

    if (claim := plan.claim) is None:
        return Verdict(True, 0, None, "the plan is proven.")
    claimed = claim.key_length
    if claimed > (raw := float(plan.raw_bits @ claim.counts)) * (1 + _ROUNDING):
        message = f"the key is longer than its raw key, which has {raw:,.0f} bits."
        return Verdict(False, claimed, None, message)
    proven = prove_length(plan, claim, hindsight=(pays := plan.has_seen(claim.counts)))
    if 0 <= claimed <= proven:
        return Verdict(True, claimed, proven, "the plan and the key length are proven.")
    if claimed < 0:
        return Verdict(False, claimed, proven, "the key length is negative.")
    message = f"the key length exceeds the proven one by {claimed - proven:,} bits."
    if pays:
        message += (
            " The block is so like the one that its plan was made from that it pays hindsight."
        )
    return Verdict(False, claimed, proven, message)


def _has_marginal_of_a_state(plan: Plan, classes: Classes) -> bool:
    """Every marginal that qkdrate compiles is that of the maximally mixed state, or of a centre.

    Large multipliers could turn even a rounding error into key, so that gain is limited too.
    """
    problem, listed = classes.problem, classes.count - 1
    entries = problem.operators.entries
    diagonal = entries.where(entries.row == entries.column)
    state = np.ones(problem.dimension) if classes.centre is None else classes.centre
    if not (state.min() >= 0 and 0 < state.sum() < np.inf):
        return False
    weighted = diagonal.value.real * state[diagonal.row]
    traces = np.bincount(diagonal.index, weighted, len(problem.operators))
    misses = np.abs(problem.lower - traces / state.sum())[listed:]
    gain = float(misses @ np.abs(plan.multipliers))
    return bool((misses <= _ROUNDING * _largest(entries)[listed:]).all()) and gain <= _ROUNDING


def _class_difference(stored: Classes, given: Classes) -> str | None:
    if stored.count != given.count:
        return f"it has {stored.count} classes, not {given.count}"
    # The frequencies that were planned for are no part of the claim.
    difference = problem_difference(stored.at(given.frequencies).problem, given.problem)
    difference = difference or _tail_difference(stored.tail, given.tail)
    difference = difference or _memory_difference(stored.memory, given.memory)
    return difference or (None if np.array_equal(stored.owner, given.owner) else "its key differs")


def _memory_difference(stored: Memory, given: Memory) -> str | None:
    """Any crowded share, and any expectation of dropped firings, gives a proof."""
    ours, theirs = stored.charges, given.charges
    is_same = all(
        getattr(stored, name) == getattr(given, name)
        for name in ("groups", "symbols", "counts", "public_errors")
    )
    if ours is None or theirs is None:
        is_same &= ours is theirs
    else:
        names = ("chances", "owner", "coins", "spent")
        is_same &= all(np.array_equal(getattr(ours, n), getattr(theirs, n)) for n in names)
    return None if is_same else "it pays for other memory of the devices"


def _tail_difference(stored: Tail | ClassTail | None, given: Tail | ClassTail | None) -> str | None:
    def sizes(tail: Tail | ClassTail | None) -> list[float]:
        if tail is None:
            return [0, 0, 0]
        if isinstance(tail, Tail):
            return [tail.symbols, tail.weight, tail.bits]
        return [tail.symbols, tail.reach.value.sum(), 0]

    return None if np.allclose(sizes(stored), sizes(given), 1e-8, 0) else "its tail differs"


def _largest_entropy(problem: Problem) -> float:
    """log₂ of the alphabet, times the largest eigenvalue of Σ K†K."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    from qkdrate.certificate.images import grouped

    kraus = problem.kraus_entries
    lines, line = np.unique(kraus.index * kraus.shape[1] + kraus.row, return_inverse=True)
    tall = csr_array((kraus.value, (line, kraus.column)), (len(lines), problem.dimension))
    effect = csr_array(tall.conj().T @ tall)
    label = connected_components(effect != 0, directed=False)[1]
    joined = np.flatnonzero(np.bincount(label)[label] > 1)
    kept = max(
        [effect.diagonal().real.max()]
        + [
            np.linalg.eigvalsh(effect[b][:, b].toarray())[-1]
            for b in grouped(joined, label[joined])
        ]
    )
    return (1 + 1e-12) * float(kept) * math.log2(len(np.unique(problem.key)))


def problem_difference(stored: Problem, given: Problem) -> str | None:
    """How the first differs from the second by more than rounding, if it does."""
    ours, theirs = stored.kraus_entries, given.kraus_entries
    if ours.shape != theirs.shape:
        return f"its Kraus operators have shape {ours.shape}, not {theirs.shape}"
    if len(stored.operators) != len(given.operators):
        return f"it has {len(stored.operators)} constraints, not {len(given.operators)}"
    if not np.array_equal(stored.key, given.key):
        return "its key map differs"
    if _largest_differences(ours, theirs).max() > _RELATIVE_DIFFERENCE * _largest(theirs).max():
        return "its Kraus operators differ"
    scales = _largest(given.operators.entries)
    differences = _largest_differences(stored.operators.entries, given.operators.entries)
    differs = differences > _RELATIVE_DIFFERENCE * scales
    if differs.any():
        return f"its operator for {given.names[differs.argmax()]} differs"
    for claimed, true in ((stored.lower, given.lower), (stored.upper, given.upper)):
        differs = ~np.isclose(claimed, true, _RELATIVE_DIFFERENCE, _ROUNDING * scales)
        if differs.any():
            row = differs.argmax()
            return f"it limits {given.names[row]} by {claimed[row]:.12g}, not {true[row]:.12g}"
    return _tail_difference(stored.tail, given.tail)


def _largest(matrices: Entries) -> Array:
    largest = np.zeros(matrices.shape[0])
    np.maximum.at(largest, matrices.index, np.abs(matrices.value))
    return largest


def _largest_differences(first: Entries, second: Entries) -> Array:
    every = np.arange(2 * first.shape[0])
    both = Entries.joined([first, second.scaled(-1)])
    return _largest(both.sums(first.shape[0], every % max(first.shape[0], 1), every))
