"""A part of a source, and the levels that its unknown errors add to it.

A ket that is off by an unknown vector e gets one more level, which stands for e. Its entries in
the marginal are free, but for ‖e‖ ≤ 1 and ⟨ket|e⟩ = 0.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.sources import weights_of

# Where a weight may vary by more than this factor, a leaky pulse gets no lower operator.
_WIDEST = 4


@dataclass(frozen=True, eq=False)
class Error:
    """An unknown vector on a part's `level`, orthogonal to `ket` if there is one.

    Errors with the same `whole` are pieces of one vector, and are short together.
    `within` projects on known levels that span it.
    """

    level: int
    ket: Array | None
    whole: Hashable | None = None
    within: Array | None = None


@dataclass(frozen=True, eq=False)
class Part:
    """At intensity i, signal `owners[r]` holds `kets[i, r]` with a weight from `low` to `high`.

    The first levels are orthonormal, and the others are the `errors`. No ket is longer than
    `reach`. Only the rows that are `keyed` give key.
    """

    kets: Array
    owners: Array
    low: Array
    high: Array
    keyed: Array
    errors: tuple[Error, ...] = ()
    reach: float = 1.0

    @classmethod
    def of(cls, amplitudes: Array, owners: Array, *, keyed: bool) -> "Part":
        """From kets that carry their exact weights."""
        weights = weights_of(amplitudes)
        kets = amplitudes / np.sqrt(np.where(weights, weights, 1))[..., None]
        return cls(kets, owners, weights, weights, np.full(len(owners), keyed))

    @property
    def size(self) -> int:
        return int(self.kets.shape[2])

    def tilted(self, angle: float, spans: dict[int, Array]) -> "Part":
        """Each of these rows is within the angle, in its own span of the first levels.

        The real ket is (ket + tan(angle)·e)/norm, the same at each intensity.
        """
        rows = [row for row in spans if self.high[:, row].any()]
        kets, low, errors = self._widened(len(rows)), self.low.copy(), []
        for level, row in enumerate(rows, self.size):
            errors.append(Error(level, self.kets[0, row], within=spans[row]))
            kets[:, row, level] = math.tan(angle)
            low[:, row] *= math.cos(angle) ** 2
        reach = self.reach / math.cos(angle)
        return replace(self, kets=kets, low=low, errors=(*self.errors, *errors), reach=reach)

    def blurred(self, angles: Array, *, shared: bool = False) -> "Part":
        """Each ket is within its angle `[i, r]`, in any direction; `shared` at all intensities.

        One that is nearer is at exactly that angle once Eve gets a further system beside it.
        """
        erring = (angles > 0) & (self.high > 0)
        places = [(slice(None), r) for r in np.flatnonzero(erring.any(axis=0))]
        chosen = places if shared else list(zip(*np.nonzero(erring), strict=True))
        kets, errors = self._widened(len(chosen)), []
        for level, place in enumerate(chosen, self.size):
            errors.append(Error(level, self.kets[place].reshape(-1, self.size)[0]))
            kets[place] *= np.cos(angles[place])[..., None]
            kets[(*place, level)] = self.reach * np.sin(angles[place])
        return replace(self, kets=kets, errors=(*self.errors, *errors))

    def bounds(self, angles: Array, pure: Array) -> tuple["Part", list[Array]]:
        """Amplitudes of a lower operator, as the kets of a part, and of what the upper one adds.

        The whole pulse `[i, j]` is within `angles` of this description. Purified, it is then
        cos·pulse + sin·e, and each row of each part has a piece of e, which is scaled down with
        its weight. That e is orthogonal is used only where the pulse is `pure`, in one piece.
        """
        angles, pure = angles[:, self.owners], pure[:, self.owners]
        chosen = list(zip(*np.nonzero((angles > 0) & (self.high > 0)), strict=True))
        kets = self._widened(len(chosen)) * np.cos(angles)[..., None]
        stray, errors = np.zeros(kets.shape), []
        for level, (i, r) in enumerate(chosen, self.size):
            stray[i, r, level] = math.sin(angles[i, r])
            ket = self.kets[i, r] if pure[i, r] else None
            errors.append(Error(level, ket, (i, self.owners[r])))
        low, high, leaks = (
            self.low[..., None],
            self.high[..., None],
            stray.any(axis=2, keepdims=True),
        )
        wide = leaks & (_WIDEST * low < high)
        lower = ~wide * (np.sqrt(low) * kets + stray)
        spread = np.sqrt(np.maximum(high - low, 0))
        added = spread * np.where(leaks, lower / np.sqrt(np.where(low, low, 1)), kets)
        # |a + b⟩⟨a + b| ≤ 2|a⟩⟨a| + 2|b⟩⟨b|.
        extras = [np.where(wide, np.sqrt(2 * high) * kets, added), wide * math.sqrt(2) * stray]
        return replace(self, kets=lower, errors=(*self.errors, *errors)), extras

    def _widened(self, count: int) -> Array:
        return np.pad(self.kets, ((0, 0), (0, 0), (0, count)))
