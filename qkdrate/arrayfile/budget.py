"""The limits on what one file of arrays may unpack to."""

import math
from collections.abc import Sequence

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem import Array

MAX_BYTES = 2**30
MAX_ARRAYS = 100_000
MAX_OPERATOR_ENTRIES = 20_000_000


class Budget:
    """Counts what a file declares, before any of it is allocated."""

    def __init__(self) -> None:
        self._bytes = 0
        self._arrays = 0

    def charge(self, name: str, shape: Sequence[int], entry_bytes: int) -> None:
        if any(length < 0 for length in shape):
            raise ValueError(f"{name} has a negative size")
        # An empty array still costs its other axes to whoever loops over them.
        self._bytes += math.prod(max(length, 1) for length in shape) * entry_bytes
        self._arrays += 1
        if self._bytes > MAX_BYTES:
            raise InputError(
                f"{name}, of size {'×'.join(map(str, shape))}, takes the file's arrays past the "
                f"limit of {MAX_BYTES // 2**20} MiB in memory. Save a smaller problem."
            )
        if self._arrays > MAX_ARRAYS:
            raise InputError(f"the file holds more than {MAX_ARRAYS:,} arrays, which is the limit.")


def check_operator_count(operators: Sequence[Array] | Array, name: str) -> None:
    """Refuse a file's operators if they would outgrow memory once a `Problem` indexes them."""
    if len(operators) > MAX_ARRAYS:
        raise InputError(f"{name} holds {len(operators):,} matrices; the limit is {MAX_ARRAYS:,}.")
    if sum(map(np.size, operators)) <= MAX_OPERATOR_ENTRIES:
        return
    if sum(map(np.count_nonzero, operators)) > MAX_OPERATOR_ENTRIES:
        raise InputError(f"{name} has over {MAX_OPERATOR_ENTRIES:,} non-zero entries, the limit.")


def as_double(array: Array) -> Array:
    """Small integer types would wrap around in arithmetic, so callers never see them."""
    with np.errstate(over="ignore", invalid="ignore"):
        return array.astype(complex if array.dtype.kind == "c" else float, copy=False)
