"""What a pool and a cluster have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


class WorkersLost(RuntimeError):
    """The processes doing the work died or cannot be reached."""


@dataclass(frozen=True)
class Workers:
    """Somewhere to send calls."""

    count: Callable[[], int]
    #: Takes a function and its arguments. Gives a future, with `result` and `add_done_callback`.
    submit: Callable[..., Any]
