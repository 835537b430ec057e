"""A plan for keys of finite size, and its .npz file. docs/finite-keys.md gives the layout."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qkdrate.arrayfile import read_archive
from qkdrate.certificate import archive
from qkdrate.certificate.archive import CertificateError, numbers, whole_numbers
from qkdrate.errors import InputError
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array, Entries

PLAN_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Claim:
    """That a block with these `counts` and this `leak` gives `key_length` bits."""

    counts: Array
    leak: float
    key_length: int


@dataclass(frozen=True, eq=False)
class Plan:
    """The `weights` in bits that each class earns at the `order` s, fixed before a run.

    `ratios`, `factor`, `delta` and `multipliers` prove them. `seen` has the counts that the plan
    was made from, if any: such a block pays for hindsight, over all classes but `uncounted`.
    `ledger` says how to count a block, and `rounds` how long one was expected to be.
    """

    classes: Classes
    order: float
    weights: Array
    epsilon: float
    rounds: int
    ratios: Array
    factor: Entries
    delta: float
    multipliers: Array
    seen: Array
    uncounted: int
    ledger: str = field(repr=False)
    origin: dict[str, Any] = field(default_factory=dict)
    claim: Claim | None = None

    def __post_init__(self) -> None:
        count, problem = self.classes.count, self.classes.problem
        parts = {
            "weights": (self.weights, (count,)),
            "ratios": (self.ratios, (count,)),
            "factor": (self.factor, (problem.dimension,) * 2),
            "delta": (self.delta, ()),
            "multipliers": (self.multipliers, (len(problem.operators) - count + 1,)),
            "seen": (self.seen, (count * bool(self.seen.size),)),
        }
        if (claim := self.claim) is not None:
            parts |= {"counts": (claim.counts, (count,)), "leak": (claim.leak, ())}
        archive.check_parts(parts)
        for name, holds, rule in (
            ("order", 0 < self.order < 0.5, "lie between 0 and 1/2"),
            ("epsilon", 0 < self.epsilon < 1, "lie between 0 and 1"),
            ("delta", self.delta > 0, "be positive"),
            ("rounds", self.rounds > 0, "be positive"),
            ("uncounted", 0 <= self.uncounted < count, "be the number of a class"),
            (
                "counts and leak",
                not claim or min(claim.counts.min(), claim.leak) >= 0,
                "be positive",
            ),
        ):
            if not holds:
                raise CertificateError(f"{name} must {rule}.")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the classes, in the order of `weights`."""
        return tuple(json.loads(self.ledger)["names"])

    def has_seen(self, counts: Array) -> bool:
        return bool(self.seen.size) and bool((self.seen == counts).all())


def correctness_bits(epsilon: float) -> int:
    """⌈log₂(2/ε)⌉, exactly."""
    return 2 - math.frexp(epsilon)[1]


def write_plan(plan: Plan, stream: BinaryIO) -> None:
    """Write the .npz file. The same plan gives the same bytes."""
    arrays = {
        "plan_format": PLAN_FORMAT,
        **archive.problem_arrays(plan.classes.problem, plan.factor),
        "owner": plan.classes.owner.astype(np.int64),
        **{name: getattr(plan, name) for name in ("weights", "ratios", "multipliers", "seen")},
        **{name: float(getattr(plan, name)) for name in ("order", "epsilon", "delta")},
        "rounds": np.int64(plan.rounds),
        "uncounted": np.int64(plan.uncounted),
        "ledger": plan.ledger,
        "origin": archive.origin_text(plan.origin),
    }
    if (claim := plan.claim) is not None:
        arrays |= {"counts": claim.counts, "leak": float(claim.leak)}
        arrays["key_length"] = np.int64(claim.key_length)
    archive.write_archive(arrays, stream)


def read_plan(path: Path | str) -> Plan:
    """Read a plan without proving it; a malformed one raises `CertificateError`."""
    try:
        return plan_of(read_archive(Path(path)))
    except InputError as error:
        raise CertificateError(error.message, str(path)) from None


def is_plan(arrays: Mapping[str, Array]) -> bool:
    return "plan_format" in arrays


def plan_of(arrays: Mapping[str, Array]) -> Plan:
    if not is_plan(arrays):
        raise InputError("this is not a plan. Make one with qkdrate plan FILE -o PLAN.npz.")
    archive.format_of(arrays, "plan_format", PLAN_FORMAT, "plan")
    problem, factor = archive.read_problem(arrays)
    weights, claim = numbers(arrays, "weights", 1).astype(float), None
    if "key_length" in arrays:
        claim = Claim(
            numbers(arrays, "counts", 1),
            float(numbers(arrays, "leak", 0)),
            int(whole_numbers(arrays, "key_length", 0)),
        )
    try:
        ledger = archive.text_of(arrays["ledger"])
    except (KeyError, ValueError):
        raise InputError("ledger must be a text.") from None
    return Plan(
        Classes(problem, len(weights), whole_numbers(arrays, "owner", 1)),
        float(numbers(arrays, "order", 0)),
        weights,
        float(numbers(arrays, "epsilon", 0)),
        int(whole_numbers(arrays, "rounds", 0)),
        numbers(arrays, "ratios", 1).astype(float),
        factor,
        float(numbers(arrays, "delta", 0)),
        numbers(arrays, "multipliers", 1).astype(float),
        numbers(arrays, "seen", 1),
        int(whole_numbers(arrays, "uncounted", 0)),
        ledger,
        archive.read_origin(arrays),
        claim,
    )
