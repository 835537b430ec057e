"""What a search sees of one point."""

from collections.abc import Callable
from dataclasses import dataclass, replace

Assignment = dict[str, float]


@dataclass(frozen=True, eq=False)
class Trial:
    """A score that is a gain less a cost. `size` is their sum, if that is known.

    `nearby` estimates the trial at very close values, if it can. The score may be off by the share
    `resolution`.
    """

    value: float
    size: float = 0
    nearby: Callable[[Assignment], "Trial | None"] | None = None
    resolution: float = 2e-8

    def times(self, factor: float) -> "Trial":
        return replace(self, value=factor * self.value, size=factor * self.size)

    @property
    def promise(self) -> float:
        """Unlike a negative value, this does not rise as the gain and the cost both vanish."""
        return self.value / self.size if self.size else self.value
