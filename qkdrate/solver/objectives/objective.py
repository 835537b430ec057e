"""What the central path needs of an objective."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

from qkdrate.problem.entries import Array
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.terms import Terms


class Slacks(Protocol):
    """The values t_i that the rows are to take, and how they yield to the multipliers.

    Some rows have *sides*, each with a `slack` and a `price` whose product the path drives to 0.
    """

    @property
    def value(self) -> Array: ...

    @property
    def slack(self) -> Array: ...

    @property
    def price(self) -> Array: ...

    def give(self) -> Array:
        """θ: how far each t_i moves for a unit change in its multiplier."""

    def pull(self, multipliers: Array, target: Array) -> Array:
        """The change in the multipliers at which t would stay, if slack·price aims at `target`."""

    def changes(self, change: Array, shift: Array, target: Array) -> tuple[Array, Array, float]:
        """The steps in the slacks and prices, and the least relative step of any."""

    def moved(self, length: float, shift: Array, slack: Array, price: Array) -> Self: ...


class Hessian(Protocol):
    """R†∇²f R, as a product on flat matrices."""

    def __call__(self, step: Array) -> Array: ...

    def diagonal(self) -> Array:
        """Roughly, the factor by which each entry of a step is multiplied."""


@dataclass(frozen=True, eq=False)
class Valuation:
    """In nats: the state's `objective`, and the bound that is `dual` + λ_min(∇f − Σ y_i Γ_i)."""

    objective: float
    dual: float
    #: Σ |y_i·limit_i|.
    turnover: float
    #: What each row that is not linear has beyond Tr Γ_i ρ.
    excess: Array | float = 0.0


class Expansion(Protocol):
    """An objective near one state."""

    @property
    def slope(self) -> Array:
        """The coordinates of ∇f."""

    @property
    def bends(self) -> tuple[Array, Array] | None:
        """The rows that are not linear, and what their gradients have beyond Γ_i, flat."""

    def valuation(self, state: Array, multipliers: Array, values: Array) -> Valuation:
        """`values` are the t_i that the rows are to take."""

    def hessian(self, scaling: Array) -> Hessian: ...

    def hessian_blocks(self, scaling: Array) -> Iterator[tuple[Terms, Array]]:
        """The matrix of each term on its slots: (term, slot, slot, element, element)."""


class Objective(Protocol):
    @property
    def problem(self) -> BlockProblem: ...

    def start(self, averages: Array, room: Array, barrier: float) -> Slacks:
        """Values near these averages, with slacks of about `room` and
        every slack·price equal to `barrier`."""

    def admissible(self, multipliers: Array) -> Array:
        """The nearest multipliers that give a finite bound."""

    def near(self, factor: Array, multipliers: Array) -> Expansion: ...

    def costs(self) -> tuple[float, float]:
        """The nanoseconds that forming the Hessian takes, and those of one product with it."""
