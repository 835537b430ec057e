"""What is kept of a block to tell whether its rounds are in another."""

import hashlib
import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple

from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.spans import ROUNDS, Span


class Source(NamedTuple):
    """A file and its SHA-256. A stream has none."""

    file: str
    sha256: str | None = None


class Footprint(NamedTuple):
    """`counts` are of disjoint events, which `layout` names. They are packed, to spare memory.

    `slack` has how far rounding may have moved each count, and is empty if all are exact.
    """

    source: Source
    line: int | None
    name: str | None
    layout: str
    counts: bytes
    slack: bytes = b""
    rounds: int | None = None
    first_round: int | None = None
    times: Span | None = None

    def with_counts(self, layout: str, counts: Sequence[Count]) -> "Footprint":
        slack = [max(high - value, value - low) for value, low, high in counts]
        packed = array("q", [count.value for count in counts]).tobytes()
        return self._replace(
            layout=layout, counts=packed, slack=array("q", slack).tobytes() if any(slack) else b""
        )

    @property
    def spans(self) -> list[Span]:
        spans = [self.times] if self.times else []
        if self.first_round is not None and self.rounds:
            spans.append(Span(ROUNDS, self.first_round, self.first_round + self.rounds))
        return spans

    @property
    def fingerprint(self) -> bytes:
        return hashlib.blake2b(self.counts, digest_size=12).digest()

    @property
    def bits(self) -> float:
        """An independent block has these very counts with a chance of 2 to minus this."""
        counts = array("q", self.counts)
        slack = array("q", self.slack) or [0] * len(counts)
        pairs = zip(counts, slack, strict=True)
        return sum(math.log2(1 + 4 * math.pi * n / (1 + 2 * s) ** 2) for n, s in pairs) / 2

    def label(self, beside: "Footprint") -> str:
        """How a message about the block `beside` refers to this one."""
        file = self.source.file
        if self.name is None:
            return file
        name = self.name if self.name.startswith("line ") else f"block {self.name}"
        if self.name == beside.name and self.line is not None:
            name = f"line {self.line}"
        return name if file == beside.source.file else f"{name} of {file}"
