"""The record of one key rate, and its form in JSON."""

import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

from qkdrate.errors import InputError
from qkdrate.premise import Premise, premises_of
from qkdrate.solver.solution import Status
from qkdrate.study import notebook
from qkdrate.study.attack import Attack
from qkdrate.study.formats import RESULTS_FORMAT
from qkdrate.study.premises import as_records
from qkdrate.study.rounding import per_second

if TYPE_CHECKING:
    from qkdrate.certificate import Certificate, Plan

NUMBERS = ("key_rate", "signed_rate", "entropy", "leak", "pass_probability", "gap")
#: Those that only a key of finite size has.
FINITE_NUMBERS = ("key_length", "rounds", "epsilon", "renyi_order", "hindsight")
#: Those that it has only if the file's `finite` section asks for them.
OPTIONAL_NUMBERS = ("net_length", "authentication", "epsilon_secrecy", "epsilon_correctness")
_WHOLE = ("key_length", "rounds", "net_length", "authentication")


@dataclass(frozen=True)
class Slope:
    """One constraint: its limits (None if open), its value, and the entropy's slope in it.

    The value of an inequality is the one it takes in the best attack found. A slope is ambiguous
    where the constraint follows from others, so that it cannot change alone.
    """

    name: str
    value: float | None
    min: float | None
    max: float | None
    slope: float
    ambiguous: bool


@dataclass(frozen=True)
class Weight(Slope):
    """One class of a plan: its `count` of rounds, the `weight` of each, and the `bits` of all.

    As a slope, it is that of the rate in the class's frequency.
    """

    label: str
    count: float
    weight: float
    bits: float


@dataclass(frozen=True)
class ToleranceCost:
    """The key `without` one tolerance, and its `cost`: in bits, or per signal for a rate.

    Both are None where the counts would not fit without it.
    """

    name: str
    limits: str
    without: float | None
    cost: float | None


@dataclass(frozen=True)
class Corner:
    """The `key` that devices at some of their limits are forecast: in bits, or per signal.

    `devices` has each number that is not nominal, by a name such as `B.dark_count.H`.
    """

    key: float
    devices: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Result:
    """A protocol's key rate at one point; docs/commands.md describes each field."""

    file: str
    protocol: str | None = None
    block: str | None = None
    method: str
    parameters: dict[str, float] = field(default_factory=dict)
    status: Status
    key_rate: float | None = None
    signed_rate: float | None = None
    entropy: float | None = None
    leak: float | None = None
    pass_probability: float | None = None
    gap: float | None = None
    #: Rounds a second, if the file has a `clock`.
    clock: float | None = None
    key_length: int | None = None
    kind: str | None = None
    net_length: int | None = None
    authentication: int | None = None
    rounds: int | None = None
    epsilon: float | None = None
    epsilon_secrecy: float | None = None
    epsilon_correctness: float | None = None
    renyi_order: float | None = None
    hindsight: float | None = None
    error_rate: float | None = None
    plan: str | None = None
    plan_sha256: str | None = None
    compare: dict[str, float | None] = field(default_factory=dict)
    expect: Literal["met", "missed"] | None = None
    message: str | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    premises: tuple[Premise, ...] = ()
    swept: tuple[str, ...] = ()
    optimized: tuple[str, ...] = ()
    threshold: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    explain: tuple[Slope, ...] | None = None
    tolerance_costs: tuple[ToleranceCost, ...] = ()
    worst_corner: Corner | None = None
    attack: Attack | None = None
    certificate: "Certificate | Plan | None" = field(default=None, repr=False, compare=False)

    def __repr__(self) -> str:
        return f"<Result of {self.file}: {notebook.summary(self._shown())}>"

    def _repr_html_(self) -> str:
        return notebook.table([self._shown(self.parameters)], self._remarks)

    def _shown(self, parameters: Iterable[str] = ()) -> notebook.Row:
        """These parameters and the varied ones, and then the main numbers."""
        names = {*parameters, *self.swept, *self.optimized, self.threshold}
        row: notebook.Row = [("block", self.block)]
        row += [(n, f"{value:.10g}") for n, value in self.shown_parameters.items() if n in names]
        row += [("key_length", self.key_length), ("kind", self.kind)]
        headline = "entropy" if self.key_rate is None else "key_rate"
        return [*row, (headline, notebook.down(getattr(self, headline))), ("status", self.status)]

    @property
    def _remarks(self) -> list[str]:
        return [*self.warnings, *filter(None, [self.message]), *self.notes]

    @property
    def passed(self) -> bool:
        """Whether there is a bound, and it is what the file's `expect` says, if it has one."""
        return self.status in (Status.OPTIMAL, Status.BOUND) and self.expect != "missed"

    @property
    def bits_per_second(self) -> float | None:
        """The key rate at the file's `clock`, rounded down."""
        return per_second(self.key_rate, self.clock)

    @property
    def may_have_key(self) -> bool:
        """Whether the solver stalled where it proved no key, but there could be some."""
        if self.status != Status.BOUND or self.method != "tight" or self.signed_rate is None:
            return False
        return not self.has_key and (self.gap is None or self.signed_rate + self.gap > 0)

    @property
    def has_key(self) -> bool:
        """Whether a positive key rate is proven."""
        return self.key_rate is not None and self.key_rate > 0

    @property
    def shown_parameters(self) -> dict[str, float]:
        """The parameters, less optimised ones that gave no key and so are no optimum."""
        hidden = () if self.has_key else self.optimized
        return {name: value for name, value in self.parameters.items() if name not in hidden}

    def to_record(self) -> dict[str, Any]:
        """Every field but the certificate and an attack's matrices, ready for `json.dumps`."""
        record = {name: getattr(self, name) for name in _RECORD_FIELDS}
        record["status"], record["bits_per_second"] = self.status.value, self.bits_per_second
        record["premises"] = as_records(self.premises)
        record["tolerance_costs"] = [asdict(cost) for cost in self.tolerance_costs]
        record["worst_corner"] = self.worst_corner and asdict(self.worst_corner)
        record["attack"] = self.attack and self.attack.to_record()
        if self.explain is not None:
            record["explain"] = [asdict(slope) for slope in self.explain]
        return record

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Result":
        """The inverse of `to_record`. Fields added by a later version are passed over."""
        known = {name: record[name] for name in _RECORD_FIELDS if name in record}
        known["status"] = Status(record["status"])
        for name in ("warnings", "notes", "swept", "optimized"):
            known[name] = tuple(map(str, record.get(name, ())))
        for name in (*NUMBERS, "clock"):
            known[name] = _number(record.get(name))
        known["premises"] = premises_of(record.get("premises", ()))
        for name in (*FINITE_NUMBERS, *OPTIONAL_NUMBERS):
            if (value := record.get(name)) is not None:
                known[name] = int(value) if name in _WHOLE else float(value)
        known["parameters"] = {name: float(value) for name, value in record["parameters"].items()}
        known["compare"] = {name: _number(value) for name, value in record["compare"].items()}
        for name in ("units", "labels"):
            known[name] = {key: str(text) for key, text in dict(record.get(name, {})).items()}
        if record.get("explain") is not None:
            known["explain"] = tuple(map(_slope, record["explain"]))
        known["tolerance_costs"] = tuple(
            ToleranceCost(*(row[part.name] for part in fields(ToleranceCost)))
            for row in record.get("tolerance_costs", ())
        )
        if corner := record.get("worst_corner"):
            known["worst_corner"] = Corner(corner["key"], dict(corner["devices"]))
        if attack := record.get("attack"):
            known["attack"] = Attack.from_record(attack)
        return cls(**known)


class Results(list[Result]):
    """A list of results that shows as one table in a notebook.

    >>> Results(qkdrate.sweep(qkdrate.load("bb84.yaml"), "Q=0.05,0.2"))[-1]
    <Result of bb84.yaml: Q=0.2, key_rate=0, status=optimal>
    """

    def _repr_html_(self) -> str:
        settings = {item for result in self for item in result.parameters.items()}
        varied = [name for name, count in Counter(n for n, _ in settings).items() if count > 1]
        has_files = len({result.file for result in self}) > 1
        rows = [[("file", row.file if has_files else None), *row._shown(varied)] for row in self]
        return notebook.table(rows, dict.fromkeys(text for row in self for text in row._remarks))


_RECORD_FIELDS = tuple(part.name for part in fields(Result) if part.name != "certificate")


def _slope(row: Mapping[str, Any]) -> Slope:
    kind = Weight if "weight" in row else Slope
    return kind(*(row[part.name] for part in fields(kind)))


def _number(value: Any) -> float | None:
    return None if value is None else float(value)


def read_results(path: str | os.PathLike[str]) -> Results:
    """The results in a JSON file that qkdrate wrote."""
    file = os.fspath(path)
    try:
        with open(file, "rb") as stream:
            document = json.load(stream)
        newer = document["format"] > RESULTS_FORMAT
        results = [] if newer else [Result.from_record(record) for record in document["results"]]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", file) from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError):
        raise InputError("not a file of results. Write one with -o FILE.json.", file) from None
    if newer:
        raise InputError("written by a newer qkdrate. Upgrade to read it.", file)
    return Results(results)
