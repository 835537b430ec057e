"""Limits that keep a stranger's file from exhausting time or memory.

Work is counted, not timed, so that a file is accepted or refused alike on every machine.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from qkdrate.errors import InputError
from qkdrate.problem.size import MAX_PRODUCTS

MAX_FILE_BYTES = 2_000_000
#: A day of one-second blocks takes 10 MB as CSV, and 60 MB as an unpacked workbook.
MAX_COUNTS_BYTES = 200_000_000
MAX_NESTING = 50
MAX_NODES = 500_000
MAX_EXPANDED_CHARACTERS = 4_000_000
MAX_DIMENSION = 4096
MAX_STEPS = 2_000_000
MAX_ENTRIES = 80_000_000

# A call into NumPy takes about as long as this many steps of the interpreter.
ARRAY_STEPS = 10
# Reading or writing one entry takes about as long as this many products within BLAS.
PASS_PRODUCTS = 30


@dataclass
class _Spent:
    steps: int = 0
    entries: int = 0
    products: int = 0


_spent: ContextVar[_Spent | None] = ContextVar("spent", default=None)


@contextmanager
def budget() -> Iterator[None]:
    """Count all work inside the block against one set of limits."""
    token = _spent.set(_Spent())
    try:
        yield
    finally:
        _spent.reset(token)


def spend(steps: int = ARRAY_STEPS, *, entries: int = 0, products: int = 0) -> None:
    """Announce work before doing it: interpreter steps, entries to store, and multiplications."""
    spent = _spent.get() or _Spent()
    spent.steps += steps
    spent.entries += entries
    spent.products += products
    if spent.steps > MAX_STEPS:
        raise InputError(
            f"the file takes more than {MAX_STEPS:,} steps to evaluate, the limit. "
            "Shorten its loops, or read large operators with matrix(...)."
        )
    if spent.entries > MAX_ENTRIES:
        raise InputError(
            f"the file needs memory for more than {MAX_ENTRIES:,} matrix entries, the limit. "
            "Use smaller systems or fewer operators."
        )
    if spent.products > MAX_PRODUCTS:
        raise InputError(
            f"the file's matrix arithmetic takes more than {MAX_PRODUCTS:.0e} operations, "
            "the limit. Use smaller systems or fewer operators."
        )


def exhausted() -> bool:
    spent = _spent.get() or _Spent()
    return spent.steps > MAX_STEPS or spent.entries > MAX_ENTRIES or spent.products > MAX_PRODUCTS


def spend_on_decomposition(dimension: int) -> None:
    spend(entries=dimension**2, products=10 * dimension**3)


def check_dimension(dimension: int, what: str = "the dimension") -> int:
    if dimension > MAX_DIMENSION:
        shown = f"{dimension:,}" if dimension < 10**18 else "over 10^18"
        raise InputError(f"{what} is {shown}, above the limit of {MAX_DIMENSION:,}.")
    return dimension
