"""A fixed grid of simulated links, whose plans a block may choose among after it was counted.

A point is the protocol file with its data replaced by a link and a number of rounds. So nothing
that is compiled there can depend on the counts: they only say which point to take.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.data.blocks.class_map import ClassMap
from qkdrate.errors import InputError
from qkdrate.problem.entries import Array
from qkdrate.protocol.compiled import Finite
from qkdrate.protocol.document.edits import Edits
from qkdrate.protocol.file import ProtocolFile

#: The values of each setting. That of one arm is named after its system, as in `A.loss_db`.
#: Certificates name these points, so a released axis can never change.
AXES: dict[str, tuple[float, ...]] = {
    "rounds": tuple(2.0**k for k in range(60)),
    "loss_db": tuple(2.0 * k for k in range(51)),
    "misalignment": tuple(0.01 * 2.0**k for k in range(-7, 6)),
    "dark_count": tuple(1e-6 * 4.0**k for k in range(-6, 8)),
    "excess_noise": tuple(0.01 * 2.0**k for k in range(-5, 7)),
    "phase": tuple(0.2 * 2.0**k for k in range(-4, 3)),
    "pairs": tuple(2.0**k for k in range(-13, 1)),
    "visibility": tuple(1 - 2.0 ** (k // 2) * (1, math.sqrt(2))[k % 2] for k in range(-20, -1)),
}
_TYPICAL = {
    "rounds": 2.0**30,
    "loss_db": 10.0,
    "misalignment": 0.01,
    "dark_count": 1e-6,
    "excess_noise": 0.01,
    "phase": 0.2,
    "pairs": 2.0**-5,
    "visibility": 1 - 2.0**-5,
}
# Slices serve long links, and a search from a short one would end there.
_FAR_ARM, _DARK_RELAY = 24.0, {"dark_count": 1e-6 / 16}
_REPLACED = ("data", "link", "state", "channel", "compare", "expect")


def axis(name: str) -> tuple[float, ...]:
    return AXES.get(name.rpartition(".")[2], ())


def size_of(settings: Mapping[str, float]) -> int | None:
    """The size of the grid with these axes, or None if this is no point of it."""
    is_point = "rounds" in settings and all(value in axis(n) for n, value in settings.items())
    return math.prod(len(axis(name)) for name in settings) if is_point else None


@dataclass(frozen=True, eq=False)
class Grid:
    """The links that a file's devices can be simulated on. `start` is a typical one."""

    source: ProtocolFile
    parameters: Mapping[str, float]
    start: dict[str, float]
    by_bases: bool = False

    @classmethod
    def of(
        cls, source: ProtocolFile, parameters: Mapping[str, float], class_map: ClassMap
    ) -> "Grid | None":
        """None if no link suits the devices, or the counted classes are too coarse for one."""
        names = [name for name, _, _ in class_map.columns.systems]
        ends = [name for number, name in enumerate(names) if number not in class_map.public]
        grid = next(filter(Grid._compiles, cls(source, parameters, {})._layouts(ends)), None)
        if grid is None:
            return None
        for name in ("misalignment", "dark_count", "excess_noise"):
            grid = wider if (wider := grid._with(name))._compiles() else grid
        if source.states("phase_slices"):
            far = {f"{name}.loss_db": _FAR_ARM for name in ends}
            grid = replace(grid, start=grid._with("visibility").start | far | _DARK_RELAY)
        elif not grid.start.keys() & {"misalignment", "excess_noise"}:
            # Light of one mode errs only by its phase.
            name = "phase" if "loss_db" in grid.start else f"{ends[0]}.phase"
            grid = wider if (wider := grid._with(name))._compiles() else grid
        for own in (grid, replace(grid, by_bases=True)):
            if (
                own._compiles()
                and containing_classes(class_map, own.at(own.start).class_map) is not None
            ):
                return own
        return None

    def edits(self, settings: Mapping[str, float]) -> Edits:
        """What turns the file into that of this point."""
        paths = [_path(name) for name in settings]
        texts = [repr(round(v) if n == "rounds" else v) for n, v in settings.items()]
        return (
            *(((key,), None) for key in _REPLACED),
            *sorted(zip(paths, texts, strict=True)),
            *([(("statistics",), "bases")] if self.by_bases else []),
        )

    def at(self, settings: Mapping[str, float]) -> Finite:
        """The classes and the expected block at a point."""
        finite = self.source.edited(self.edits(settings)).compile(self.parameters).finite
        assert finite is not None
        return finite

    def _layouts(self, ends: list[str]) -> Iterator["Grid"]:
        """One arm, two that meet at a relay, or two that part at a source of pairs."""
        yield self._with("rounds", "loss_db")
        if len(ends) == 2:
            yield (two := self._with("rounds", *(f"{name}.loss_db" for name in ends)))
            yield two._with("pairs")

    def _with(self, *names: str) -> "Grid":
        typical = {name: _TYPICAL[name.rpartition(".")[2]] for name in names}
        return replace(self, start=self.start | typical)

    def _compiles(self) -> bool:
        try:
            self.at(self.start)
        except InputError:
            return False
        return True


def _path(name: str) -> tuple[str, ...]:
    system, _, setting = name.rpartition(".")
    if system:
        return ("link", "arms", system, setting)
    return ("finite" if name == "rounds" else "link", name)


def containing_classes(counted: ClassMap, planned: ClassMap) -> Array | None:
    """For each class that was counted, the planned one that it lies within, if all have one."""
    possible = counted.classes >= 0
    if not np.array_equal(possible, planned.classes >= 0):
        return None
    within = np.zeros(len(counted.names), int)
    within[counted.classes[possible]] = planned.classes[possible]
    return within if (within[counted.classes] == planned.classes)[possible].all() else None


def recounted(counts: Array, counted: ClassMap, planned: ClassMap) -> Array:
    """The same rounds in the planned classes."""
    within = containing_classes(counted, planned)
    assert within is not None
    found = np.zeros(len(planned.names), counts.dtype)
    np.add.at(found, within, counts)
    return found


def with_block(simulated: Finite, own: Finite) -> Finite:
    """The classes of a point, with a file's `own` block in place of the expected one."""
    within = containing_classes(own.class_map, simulated.class_map)
    assert within is not None
    # The plan must know the blocks that chose it, or parts of them would pay no hindsight.
    class_map = replace(simulated.class_map, seen=own.class_map.seen)
    block = own.block.regrouped(within)
    return replace(simulated, class_map=class_map, block=block, measured=own.measured)
