"""A plan for keys of finite size, and its .npz file. docs/finite-keys.md gives the layout."""

import hashlib
import io
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qkdrate.certificate import archive
from qkdrate.certificate.archive import CertificateError, numbers, whole_numbers
from qkdrate.certificate.hindsight import GridPoint, grid_bits, resembles, table_bits
from qkdrate.errors import InputError
from qkdrate.premise import Premise
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.memory import MOST_PRICE, NO_MEMORY, History, Memory

PLAN_FORMAT = 4
#: What a length is: of a real block, of one that was not stated in full, or of a simulated one.
KINDS = ("key", "estimate", "forecast")
_REMARKS = ("warnings", "reasons", "notes")


@dataclass(frozen=True, eq=False)
class Claim:
    """That a block with these `counts`, this `leak` and this `history` gives `key_length` bits.

    The rest is its maker's word, which no proof covers. Older files have none. `reasons` say why
    it is an estimate, `logs` has the SHA-256 of each file of its counts, and each of the `spans`
    is a scale with a start and an end on it.
    """

    counts: Array
    leak: float
    key_length: int
    kind: str | None = None
    file: str | None = None
    name: str | None = None
    premises: tuple[Premise, ...] = ()
    warnings: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    error_rate: float | None = None
    logs: dict[str, str] = field(default_factory=dict)
    spans: tuple[tuple[str, float, float], ...] = ()
    history: History = field(default_factory=History)
    #: With pairing, the counts are of pairs, which came from so many slots.
    slots: int | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """The `weights` in bits that each class earns at the `order` s, fixed before a run.

    `ratios`, `factor`, `delta` and `multipliers` prove them. `seen` has the counts that the plan
    was made from, if any: such a block pays for hindsight, over all classes but `uncounted`.
    With a `grid`, those counts only chose its point, and pay for that alone.
    `ledger` says how to count a block, and `rounds` how long one was expected to be.
    `split` has the parts of `epsilon` for secrecy and for correctness, unless they are halves.
    With afterpulses, each charge multiplies a round's 2^(s·f) by e to the `price`.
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
    split: tuple[float, float] | None = None
    authentication: int | None = None
    grid: GridPoint | None = None
    price: float = 0.0
    #: With pairing, how many pairs the `rounds` were expected to give.
    pairs: float | None = None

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
            ("epsilon", 0 < self.epsilon / 2 < 0.5, "lie between 0 and 1"),
            ("delta", self.delta > 0, "be positive"),
            ("price", 0 <= self.price <= MOST_PRICE, f"be from 0 to {MOST_PRICE:g}"),
            ("rounds", self.rounds > 0, "be positive"),
            ("pairs", self.pairs is None or 0 < self.pairs < math.inf, "be positive"),
            (
                "slots",
                not claim
                or claim.slots is None
                or claim.slots >= max(2 * int(claim.counts.sum()), 1),
                "be at least twice the pairs",
            ),
            ("uncounted", 0 <= self.uncounted < count, "be the number of a class"),
            (
                "split",
                not self.split or (min(self.split) > 0 and sum(self.split) <= self.epsilon),
                "be two chances that add up to epsilon",
            ),
            ("authentication", (self.authentication or 0) >= 0, "not be negative"),
            ("grid", not self.grid or (self.grid.size > 0 and self.seen.size), "come with seen"),
            ("seen", (self.seen >= 0).all(), "not be negative"),
            ("kind", not claim or claim.kind in (None, *KINDS), f"be one of {', '.join(KINDS)}"),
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

    @cached_property
    def sha256(self) -> str:
        """Of the plan's file without a claim, so that it is the same for all of its blocks."""
        write_plan(replace(self, claim=None), stream := io.BytesIO())
        return hashlib.sha256(stream.getvalue()).hexdigest()

    @cached_property
    def premises(self) -> tuple[Premise, ...]:
        """Those that hold for every block."""
        return archive.recorded_premises(self.origin)

    @cached_property
    def raw_bits(self) -> Array:
        """For each class, the bits of raw key in one of its rounds."""
        problem, classes = self.classes.problem, self.classes
        rows = np.unique(problem.kraus_entries.row)
        owners = np.unique([classes.owner[rows], problem.key[rows]], axis=1)[0].astype(int)
        return np.log2(np.maximum(np.bincount(owners, minlength=classes.count), 1))

    @property
    def chances(self) -> tuple[float, float]:
        """That the key is not secret, and that it is not correct."""
        return self.split or (self.epsilon / 2, self.epsilon / 2)

    @property
    def forecast(self) -> tuple[float, int] | None:
        """The leak and the key length that its maker expected of a block, if it records them."""
        stated = self.origin.get("forecast")
        if not archive.maps_names_to_numbers(stated) or stated is None:
            return None
        leak, length = (stated.get(name, -1) for name in ("leak", "key_length"))
        return (float(leak), int(length)) if min(leak, length) >= 0 else None

    def expected(self, rounds: int) -> Array:
        """The counts that it was made for, in so many rounds."""
        listed = np.clip(self.classes.frequencies, 0, 1)
        trials = rounds if self.pairs is None else rounds * self.pairs / self.rounds
        return np.append(listed, max(1 - math.fsum(listed), 0)) * trials

    def memory_bits(self, counts: Array, history: History) -> float:
        """What a block pays for its crowded rounds, dropped firings and pending charges."""
        if not (memory := self.classes.memory):
            return 0
        return memory.cost(history, float(counts[self.classes.keyed].sum()), self.order, self.price)

    @cached_property
    def net_weights(self) -> Array:
        """What one more round adds to a length, once it has paid for any dead time."""
        share = self.classes.memory.crowded_share or 0
        return np.asarray(self.weights + self.classes.keyed * math.log2(1 - share))

    def has_seen(self, counts: Array) -> bool:
        """Whether these may be the counts that the plan was made from, even if altered a little."""
        return bool(self.seen.size) and resembles(self.seen, counts)

    @cached_property
    def hindsight(self) -> float:
        """The bits that such counts add to log₂(1/ε)."""
        if self.grid is not None:
            return grid_bits(self.grid.size, self.classes.count)
        return table_bits(self.seen, self.uncounted) + self.classes.memory.hindsight


def correctness_bits(chance: float, memory: Memory = NO_MEMORY) -> int:
    """⌈log₂(1/chance)⌉, exactly, and one more if the counts rest on that comparison too."""
    return 1 - math.frexp(chance)[1] + memory.public_errors


def _format_for(plan: Plan) -> int:
    """The oldest that has all its parts. A reader that passed over one would prove too much."""
    if plan.classes.memory:
        return 4
    return 3 if plan.classes.tail else 2 if plan.split or plan.grid else 1


def write_plan(plan: Plan, stream: BinaryIO) -> None:
    """Write the .npz file. The same plan gives the same bytes."""
    arrays = {
        "plan_format": _format_for(plan),
        **archive.problem_arrays(plan.classes.problem, plan.factor),
        **archive.tail_arrays(plan.classes.tail),
        "owner": plan.classes.owner.astype(np.int64),
        **{name: getattr(plan, name) for name in ("weights", "ratios", "multipliers", "seen")},
        **{name: float(getattr(plan, name)) for name in ("order", "epsilon", "delta")},
        "rounds": np.int64(plan.rounds),
        "uncounted": np.int64(plan.uncounted),
        "ledger": plan.ledger,
        "origin": archive.origin_text(plan.origin),
    }
    if plan.classes.memory:
        arrays |= archive.memory_arrays(plan.classes.memory) | {"price": float(plan.price)}
    if plan.classes.centre is not None:
        arrays["centre"] = plan.classes.centre
    if plan.pairs is not None:
        arrays["pairs"] = float(plan.pairs)
    if plan.split is not None:
        arrays["split"] = np.array(plan.split, float)
    if plan.authentication is not None:
        arrays["authentication"] = np.int64(plan.authentication)
    if plan.grid is not None:
        arrays["grid"] = archive.origin_text(asdict(plan.grid))
    if (claim := plan.claim) is not None:
        arrays |= {"counts": claim.counts, "leak": float(claim.leak)}
        arrays["key_length"] = np.int64(claim.key_length)
        if claim.slots is not None:
            arrays["slots"] = np.int64(claim.slots)
        if plan.classes.memory:
            arrays["history"] = np.array(astuple(claim.history))
        stated = {name: getattr(claim, name) for name in ("kind", "file", "name", *_REMARKS)}
        stated |= {"error_rate": claim.error_rate, "logs": claim.logs, "spans": claim.spans}
        premises = [asdict(premise) for premise in claim.premises]
        arrays["block"] = archive.origin_text(stated | {"premises": premises})
    archive.write_archive(arrays, stream)


def read_plan(path: Path | str) -> Plan:
    """Read a plan without proving it; a malformed one raises `CertificateError`."""
    try:
        return plan_of(archive.read_arrays(Path(path), "plan"))
    except InputError as error:
        raise CertificateError(error.message, str(path)) from None


def is_plan(arrays: Mapping[str, Array]) -> bool:
    return "plan_format" in arrays


def plan_of(arrays: Mapping[str, Array]) -> Plan:
    if not is_plan(arrays):
        raise InputError("this is not a plan. Make one with qkdrate plan FILE -o PLAN.npz.")
    archive.format_of(arrays, "plan_format", PLAN_FORMAT, "plan")
    problem, factor = archive.read_problem(arrays)
    weights = numbers(arrays, "weights", 1).astype(float)
    try:
        ledger = archive.text_of(arrays["ledger"])
    except (KeyError, ValueError):
        raise InputError("ledger must be a text.") from None
    tail = archive.read_class_tail(arrays, len(weights))
    centre = numbers(arrays, "centre", 1).astype(float) if "centre" in arrays else None
    memory = archive.read_memory(arrays, problem.dimension)
    return Plan(
        Classes(problem, len(weights), whole_numbers(arrays, "owner", 1), tail, centre, memory),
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
        _claim(arrays) if "key_length" in arrays else None,
        _split(arrays) if "split" in arrays else None,
        int(whole_numbers(arrays, "authentication", 0)) if "authentication" in arrays else None,
        _grid(arrays) if "grid" in arrays else None,
        float(numbers(arrays, "price", 0)) if memory else 0.0,
        float(numbers(arrays, "pairs", 0)) if "pairs" in arrays else None,
    )


def _claim(arrays: Mapping[str, Array]) -> Claim:
    stated = archive.read_object(arrays, "block")
    kind, file, name = (
        None if stated.get(key) is None else str(stated[key]) for key in ("kind", "file", "name")
    )
    try:
        warnings, reasons, notes = (tuple(map(str, stated.get(key, ()))) for key in _REMARKS)
        rate = None if stated.get("error_rate") is None else float(stated["error_rate"])
        logs = {log: str(sha256) for log, sha256 in stated.get("logs", {}).items()}
        spans = tuple((str(scale), a + 0, b + 0) for scale, a, b in stated.get("spans", ()))
        is_sound = 0 <= (rate or 0) <= 1 and all(-1e30 < a < b < 1e30 for _, a, b in spans)
    except (TypeError, ValueError, AttributeError, OverflowError):
        is_sound = False
    if not is_sound:
        raise InputError("what it records of its block is damaged.")
    return Claim(
        numbers(arrays, "counts", 1),
        float(numbers(arrays, "leak", 0)),
        int(whole_numbers(arrays, "key_length", 0)),
        kind,
        file,
        name,
        archive.recorded_premises(stated),
        warnings,
        reasons,
        notes,
        rate,
        logs,
        spans,
        _history(arrays) if "groups" in arrays else History(),
        int(whole_numbers(arrays, "slots", 0)) if "slots" in arrays else None,
    )


def _history(arrays: Mapping[str, Array]) -> History:
    archive.check_parts({"history": (history := numbers(arrays, "history", 1), (3,))})
    crowded, dropped, stretches = history.tolist()
    return History(crowded, dropped, math.ceil(stretches))


def _split(arrays: Mapping[str, Array]) -> tuple[float, float]:
    archive.check_parts({"split": (split := numbers(arrays, "split", 1), (2,))})
    return float(split[0]), float(split[1])


def _grid(arrays: Mapping[str, Array]) -> GridPoint:
    stated = archive.read_object(arrays, "grid")
    settings, size = stated.get("settings"), stated.get("size")
    if type(size) is not int or size >= 2**62 or not archive.maps_names_to_numbers(settings):
        raise InputError("grid must hold the settings of a link, and the grid's size.")
    return GridPoint(stated["settings"], size)
