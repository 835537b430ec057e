"""What a pool and a cluster have in common."""

from collections.abc import Callable
from typing import Any, Protocol


class WorkersLost(RuntimeError):
    """The processes doing the work died or cannot be reached."""


class Workers(Protocol):
    """Somewhere to send calls."""

    def count(self) -> int: ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A future, with `result()`, which waits for the call, and `add_done_callback`."""
