"""A protocol at one point of its parameters: its names, its systems and what is observed."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from qkdrate.errors import InputError
from qkdrate.language import units
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.syntax import canonical
from qkdrate.language.values import Function, Value, plain
from qkdrate.protocol.devices.last_space import LastSpace
from qkdrate.protocol.devices.live_shares import with_live_shares
from qkdrate.protocol.devices.slices import read_sliced
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.devices.systems import read_systems
from qkdrate.protocol.document.clock import read_clock
from qkdrate.protocol.document.sidefiles import SideFiles
from qkdrate.protocol.evidence.bases import Basis, read_bases
from qkdrate.protocol.evidence.events import read_events
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.measurement import Measurement, read_measurement
from qkdrate.protocol.evidence.observation import Observation, simulate
from qkdrate.protocol.evidence.outcomes import JointOutcomes


class Point:
    """Definitions may use the systems and the simulated state, and the other way round.

    So each is built when it is first needed. No stage of the compiler sees this class.
    """

    def __init__(
        self, document: Section, values: dict[str, float], side_files: SideFiles, last: LastSpace
    ) -> None:
        self.document = document
        self.values = values
        self._side_files = side_files
        self._last = last
        self._begun: set[str] = set()
        definitions = {canonical(name): f for name, f in document.get("define", {}).items()}
        given: dict[str, Any] = {
            name: Function(name, call)
            for name, call in (("average", self._average), ("matrix", side_files.matrix))
            if name not in definitions
        }
        given |= {canonical(name): value for name, value in values.items()}
        #: In rounds a second.
        self.clock = read_clock(document.get("clock"), given, definitions)
        given |= units.at_clock(self.clock) if self.clock else {}
        for position, name in enumerate(document["systems"]):
            given[canonical(name)] = Function(name, partial(self._lift, position))
        self.scope = Scope(given, definitions)

    @cached_property
    def _stated(self) -> JointOutcomes:
        """Those of the systems as the file states them, shared by points with the same systems."""
        return self._last.at(self.values, None, lambda: JointOutcomes(self._read_space()))

    @cached_property
    def space(self) -> Space:
        space = self._stated.space
        if all(system.has_rule for system in space.systems) or "data" in self.document:
            return space
        if (seen := simulate(self.document, self.scope, space, self._side_files)) is None:
            return space
        return with_live_shares(space, seen.probabilities, self.document["systems"], self.scope)

    def _read_space(self) -> Space:
        self._begin("the systems")
        systems = read_systems(
            self.document["systems"], self.scope, partial(self._last.at, self.values)
        )
        if self.document.keys() & {"phase_slices", "pairing"}:
            return read_sliced(self.document, self.scope, systems)
        with self.document["systems"].place:
            return Space(systems)

    @cached_property
    def joint(self) -> JointOutcomes:
        return self._stated if self.space is self._stated.space else JointOutcomes(self.space)

    @cached_property
    def bases(self) -> list[Basis]:
        """Or else its events."""
        if "events" in self.document:
            return [*read_events(self.document["events"], self.scope, self.joint)]
        section = self.document.get("bases")
        return [] if section is None else read_bases(section, self.scope, self.joint)

    @cached_property
    def measurement(self) -> Measurement | None:
        if "data" not in self.document:
            return None
        self._begin("the data")
        return read_measurement(self.document, self.scope, self.joint, self.bases, self._side_files)

    @cached_property
    def observation(self) -> Observation | None:
        """The simulation, or the frequencies of a full table of counts."""
        if self.measurement is not None:
            if (table := self.measurement.table) is None:
                return None
            return Observation(self.space, outcomes=table.frequencies, pooled=table.pooled)
        self._begin("the simulated state")
        return simulate(self.document, self.scope, self.space, self._side_files)

    @cached_property
    def evidence(self) -> Evidence:
        statistics, headers = self.document.get("statistics"), self.document.get("columns")
        observation, measurement = self.observation, self.measurement
        return Evidence(self.joint, self.bases, statistics, observation, measurement, headers)

    def observe(self, other: "Point") -> None:
        """Take the statistics that are simulated for other devices with the same labels."""
        seen = other.observation
        assert seen is not None
        tables: dict[str, Any] = {"outcomes": seen.probabilities, "averages": seen.moments}
        self.observation = replace(seen, space=self.space, state=None, **tables)

    def _begin(self, what: str) -> None:
        if what in self._begun:
            raise InputError(
                f"this needs {what}, and is needed to build {what}. Use plain matrices there."
            )
        self._begun.add(what)

    def _lift(self, position: int, x: Value) -> Value:
        name, space = [*self.document["systems"]][position], self.space
        return space.lift([system.name for system in space.systems].index(name), x)

    def _average(self, op: Value) -> Value:
        if self.observation is None:
            raise InputError("there is no simulated state. Add a state, channel or link.")
        average, doubt = self.observation.average(self.space.operator(op))
        # Rounding must not make a probability negative.
        return 0.0 if average.imag == 0 and -doubt <= average.real < 0 else plain(average)
