"""What a file of samples must hold, and which of its columns holds what."""

from collections.abc import Sequence
from dataclasses import dataclass

from qkdrate.data.counts.axes import Axis
from qkdrate.data.counts.grid import clean
from qkdrate.data.counts.layout import Column
from qkdrate.data.counts.numbers import readings
from qkdrate.errors import InputError
from qkdrate.language.place import listing, shorten
from qkdrate.problem.entries import Array

#: The real part of an outcome, and the imaginary one.
_QUADRATURES = (("q", "p"), ("x", "p"), ("i", "q"), ("re", "im"), ("real", "imag"))
_TESTED = ("tested", "revealed", "test")
_FLAGS = {"false": 0, "no": 0, "true": 1, "yes": 1}


@dataclass(frozen=True, eq=False)
class Batch:
    """Some rounds. `sent` has the positions of their labels, for each of the sender's columns.

    `progress` is the number of bytes that have been read.
    """

    sent: list[Array]
    q: Array
    p: Array
    tested: Array | None
    progress: int


@dataclass(frozen=True)
class Positions:
    """Of the sender's columns, of q and p, and of `tested` if it is there. The rest is `unused`."""

    used: tuple[int, ...]
    unused: tuple[str, ...] = ()


class Wanted:
    """The `sent` columns are any intensity, and then the symbol."""

    def __init__(self, sent: Sequence[Column], *, tested: bool) -> None:
        # Numbers stand for the positions of labels only where they cannot be labels themselves.
        self.axes = [
            Axis(name, labels, values or range(0 if any(map(readings, labels)) else len(labels)))
            for name, labels, values in sent
        ]
        self.names = [*(axis.column for axis in self.axes), "q", "p", "tested"]
        self._tested = tested

    def find(self, column: int, cell: str) -> int:
        """The position of a sender's label, or 1 for a round that was tested and else 0."""
        if column < len(self.axes):
            return self.axes[column].find(clean(cell))
        if (word := clean(cell).casefold()) in _FLAGS:
            return _FLAGS[word]
        if (number := readings(word).get(".", readings(word).get(","))) not in (0, 1):
            raise InputError(f"tested is {shorten(cell)!r}. Write 1 for a revealed round, else 0.")
        return int(number == 1)

    def by_title(self, titles: Sequence[str]) -> Positions | None:
        """None if these titles name no pair of quadratures."""
        folded = [clean(title).casefold() for title in titles]
        pairs = [pair for pair in _QUADRATURES if set(pair) <= set(folded)]
        if not pairs:
            return None
        if len(pairs) > 1:
            ways = " or ".join(" and ".join(pair) for pair in pairs)
            raise InputError(f"the quadratures could be {ways}. Rename the other columns.")
        *intensities, sender = ((axis.column.casefold(),) for axis in self.axes)
        spellings = [*intensities, (*sender, "symbol"), *zip(pairs[0]), _TESTED]
        found = [[n for n, title in enumerate(folded) if title in own] for own in spellings]
        for name, own, at in zip(self.names, spellings, found, strict=True):
            if len(at) > 1:
                raise InputError(f"two columns stand for {name}. Keep one.")
            if not at and name != "tested":
                raise InputError(f"no column is named {' or '.join([name, *own[1:]])}.")
        if len(set(used := [at[0] for at in found if at])) < len(used):
            raise InputError("the sender is named like another column. Rename it.")
        unused = (title for n, title in enumerate(titles) if n not in used and clean(title))
        return self._checked(Positions(tuple(used), tuple(unused)))

    def in_order(self, count: int) -> Positions:
        """Of so many columns without titles."""
        if not self.suits(count):
            raise InputError(f"there are {count:,} columns. {self.advice}")
        return self._checked(Positions(tuple(range(count))))

    def suits(self, count: int) -> bool:
        return len(self.names) - 1 <= count <= len(self.names)

    @property
    def advice(self) -> str:
        needed = self.names if self._tested else self.names[:-1]
        return f"Give a row for each round, with the columns {listing(needed)}."

    def _checked(self, positions: Positions) -> Positions:
        if self._tested and len(positions.used) < len(self.names):
            raise InputError(
                "the protocol reveals some rounds as a test. Add a last column, tested, with 1 for "
                "each of them and 0 for the others."
            )
        return positions


def not_a_number(name: str, cell: str) -> InputError:
    return InputError(
        f"{name} is {shorten(cell)!r}, which is not a number. Do not just drop the round: if the "
        "receiver saturated, write any value beyond its range."
    )
