"""One BLAS thread for every solve.

The last digits of a sum depend on how it is split between threads, and a result must not depend on
the machine's core count or on the executor. Parallel work goes to processes instead.
"""

import os
import sys
import threading
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
)


class _Limit:
    """A process-wide limit, held for as long as any thread is solving."""

    def __init__(self) -> None:
        self.permanent = False
        self._lock = threading.Lock()
        self._holders = 0
        self._limiter: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0 and not self.permanent:
                self._limiter = _controller().limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0 and not self.permanent:
                self._limiter.restore_original_limits()


_LIMIT = _Limit()


def claim_process() -> None:
    """In a process that is ours alone, keep BLAS from starting threads at all."""
    if "numpy" not in sys.modules:
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))
        _LIMIT.permanent = True


def one_blas_thread() -> AbstractContextManager[None]:
    """Limit BLAS to one thread, then give the caller's setting back."""
    return _LIMIT


@cache
def _controller() -> Any:
    # SciPy brings a BLAS of its own, and only libraries already loaded can be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
