"""What the rest of qkdrate sees of a protocol."""

from dataclasses import dataclass, field
from typing import Literal

from qkdrate.data.blocks.block import Block
from qkdrate.data.blocks.class_map import ClassMap
from qkdrate.data.blocks.intensity_check import IntensityCheck
from qkdrate.premise import Premise
from qkdrate.problem import Problem
from qkdrate.problem.classes import Classes
from qkdrate.protocol.devices.memory import Effect
from qkdrate.protocol.devices.tolerances import Stated
from qkdrate.protocol.evidence.outcomes import Tally


@dataclass(frozen=True)
class Parameter:
    """A declared parameter, with the range or values that studies use unless given others."""

    name: str
    default: float
    range: tuple[float, float] | None = None
    steps: int = 21
    scale: Literal["linear", "log"] = "linear"
    values: tuple[float, ...] | None = None
    unit: str | None = None
    label: str | None = None


@dataclass(frozen=True)
class Expectation:
    """A file's `expect` at one point."""

    key_rate: float | None = None
    tolerance: float = 1e-7
    min: float | None = None
    max: float | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """The rows of a problem, from `start` on, that come from data.

    `hints` are facts to point out, should no state fit.
    """

    start: int
    tally: Tally
    systematic: float
    hints: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Finite:
    """A block of rounds, simulated or `measured`, and the classes that it is counted in.

    `uncounted` is the class that a plan made in hindsight need not pay for. The devices alone
    decide which it is. `split` has the parts of `epsilon`, if the file gives them apart.
    """

    classes: Classes
    class_map: ClassMap
    block: Block
    epsilon: float
    measured: bool
    uncounted: int
    hints: tuple[str, ...] = ()
    split: tuple[float, float] | None = None
    authentication: int | None = None
    #: Whether the block is known to fit the devices, so that no solve need show it.
    fits: bool = False

    @property
    def chances(self) -> tuple[float, float]:
        """That the key is not secret, and that it is not correct."""
        return self.split or (self.epsilon / 2, self.epsilon / 2)


@dataclass(frozen=True, eq=False)
class Compiled:
    """A protocol at one point of its parameters.

    `leak` is the error-correction cost in bits per signal, rounded up. It and `pass_probability`
    are None for a matrix problem. `named` lists the rows of `problem` that are worth explaining
    to the user: their own constraints and the observed statistics, but not a source's marginal.
    `notes` are assumptions that must be shown with the rate. The leak holds only if some state
    meets the constraints of `premise`. With `finite`, `problem` is that of its classes, and
    its block has `premises` of its own beside these.
    """

    problem: Problem
    parameters: dict[str, float] = field(default_factory=dict)
    leak: float | None = None
    pass_probability: float | None = None
    compare: dict[str, float] = field(default_factory=dict)
    expect: Expectation | None = None
    named: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    fit: Fit | None = None
    premise: Problem | None = None
    finite: Finite | None = None
    premises: tuple[Premise, ...] = ()
    #: The part of a profile's rows that is used. An optimum has the most key from all of them.
    duty: float = 1
    tolerances: tuple[Stated, ...] = ()
    intensity_check: IntensityCheck | None = None
    #: What that check says of the file's own counts.
    warnings: tuple[str, ...] = ()
    memory: tuple[Effect, ...] = ()
    #: In rounds a second.
    clock: float | None = None
    #: Why the result is only an estimate, and can have no certificate.
    unproven: tuple[str, ...] = ()
    #: Of the sifted rounds of an asymptotic rate. A block has its own.
    error_rate: float | None = None
