"""The systems of the last point, for the next one if only other parameters differ."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from qkdrate.language.shapes import Section
from qkdrate.language.syntax import canonical
from qkdrate.protocol.document.names import names_in, names_used

T = TypeVar("T")

#: The parts of a file that describe its devices.
DEVICE_KEYS = ("systems", "clock", "phase_slices", "pairing")


class LastSpace:
    """Sweeps and slopes mostly change the link or one system, and leave the rest as it is."""

    def __init__(self, document: Section) -> None:
        self._used: dict[str | None, set[str]] = {None: names_used(document, DEVICE_KEYS)}
        for name, entry in document["systems"].items():
            self._used[name] = names_in(document, [entry, document.get("clock")])
        self._last: dict[str | None, tuple[str, Any]] = {}

    def at(self, values: Mapping[str, float], system: str | None, build: Callable[[], T]) -> T:
        """The system of this name, or for None the space of all."""
        key = repr([item for item in values.items() if canonical(item[0]) in self._used[system]])
        if (last := self._last.get(system)) is None or last[0] != key:
            last = self._last[system] = key, build()
        found: T = last[1]
        return found
