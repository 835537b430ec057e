"""The systems of the last point, for the next one if only other parameters differ."""

from collections.abc import Callable, Mapping

from qkdrate.language.shapes import Section
from qkdrate.language.syntax import canonical
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.document.names import names_used


class LastSpace:
    """Sweeps and slopes mostly change the link, and leave the sources and receivers as they are."""

    def __init__(self, document: Section) -> None:
        self._used = names_used(document, ["systems"])
        self._last: tuple[str, Space] | None = None

    def at(self, values: Mapping[str, float], build: Callable[[], Space]) -> Space:
        key = repr([item for item in values.items() if canonical(item[0]) in self._used])
        if (last := self._last) is None or last[0] != key:
            last = self._last = key, build()
        return last[1]
