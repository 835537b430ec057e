"""The limit on a solve's memory, checked before the large arrays are made."""

import numpy as np

MOST_BYTES = 3 * 2**30

# glibc keeps freed memory up to twice the largest block that it has freed so far, if that is below
# 32 MiB. Without this one, which is never touched, each step would fault its pages in anew.
np.empty(30 * 2**20, np.uint8)


class TooLarge(MemoryError):
    """A problem would take more memory than the limit."""


def require_memory(doubles: float) -> None:
    """Refuse work whose arrays hold about this many double-precision numbers at once."""
    if 8 * doubles > MOST_BYTES:
        raise TooLarge(
            f"solving would take about {8 * doubles / 2**30:.1f} GiB, and the limit is "
            f"{MOST_BYTES / 2**30:g} GiB. Use fewer levels or fewer constraints."
        )
