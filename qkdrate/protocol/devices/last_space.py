"""The systems of the last point, for the next one if only other parameters differ."""

from collections.abc import Callable, Mapping

from qkdrate.language.shapes import Section, formulas
from qkdrate.language.syntax import canonical
from qkdrate.protocol.devices.space import Space


class LastSpace:
    """Sweeps and slopes mostly change the link, and leave the sources and receivers as they are."""

    def __init__(self, document: Section) -> None:
        defined = {canonical(name): f for name, f in document.get("define", {}).items()}
        #: Every name that the systems use, directly or through definitions.
        self._used: set[str] = set()
        waiting = list(formulas(document["systems"]))
        while waiting:
            fresh = set(waiting.pop().names) - self._used
            self._used |= fresh
            waiting += [defined[name] for name in fresh if name in defined]
        self._last: tuple[str, Space] | None = None

    def at(self, values: Mapping[str, float], build: Callable[[], Space]) -> Space:
        key = repr([item for item in values.items() if canonical(item[0]) in self._used])
        if (last := self._last) is None or last[0] != key:
            last = self._last = key, build()
        return last[1]
