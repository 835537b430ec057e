"""The keys of many blocks, added up."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from qkdrate.study.result import Result


@dataclass
class Total:
    """`failed` of the `blocks` were refused, and give nothing. `kind` is the weakest of any.

    `usable_length` counts only lengths of the kind `key`, and `warned` blocks have a warning.

    All the keys together are secret and correct, except with the probability `epsilon`.
    """

    blocks: int = 0
    failed: int = 0
    key_length: int = 0
    net_length: int | None = None
    rounds: int = 0
    kind: str | None = None
    epsilon: float = 0.0
    usable_length: int = 0
    warned: int = 0

    def __post_init__(self) -> None:
        self._largest_epsilon, self._spent = 0.0, 0

    def add(self, result: Result) -> None:
        self.blocks += 1
        self.warned += bool(result.warnings)
        self._largest_epsilon = max(self._largest_epsilon, result.epsilon or 0)
        # A block that was refused might have given key, and has used its authentication.
        self.epsilon = self._largest_epsilon * self.blocks
        if self.blocks > 1 and self.epsilon:
            self.epsilon = min(math.nextafter(self.epsilon, 2), 1.0)
        if result.key_length is None:
            self.failed += 1
        else:
            self.key_length += result.key_length
            self.usable_length += result.key_length * (result.kind == "key")
            self.rounds += result.rounds or 0
            if self.kind in (None, "key") or result.kind == "forecast":
                self.kind = result.kind
        if result.authentication is not None or self.net_length is not None:
            self._spent = max(self._spent, result.authentication or 0)
            self.net_length = self.key_length - self._spent * self.blocks


def total(results: Iterable[Result]) -> Total:
    """The sum of the keys that `lengths` gave."""
    found = Total()
    for result in results:
        found.add(result)
    return found
