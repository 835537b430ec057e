"""Values that are sound only where something else checks them.

`proj(v)` of a ket whose norm is not 1 is a weighted projector. In a POVM, completeness shows
whether the weight was meant. In a constraint nothing does, so it must not pass there.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_doubts: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


@contextmanager
def collecting_doubts() -> Iterator[list[str]]:
    """The doubts raised within the block, less those that an inner block collects."""
    doubts: list[str] = []
    token = _doubts.set(doubts)
    try:
        yield doubts
    finally:
        _doubts.reset(token)


def raise_doubt(message: str) -> None:
    if (doubts := _doubts.get()) is not None and not doubts:
        doubts.append(message)
