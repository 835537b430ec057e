"""All that is known of a round's outcomes, as later stages of the compiler take it."""

from dataclasses import dataclass

from qkdrate.language.shapes import Section, Word
from qkdrate.protocol.evidence.bases import Basis
from qkdrate.protocol.evidence.events import Event
from qkdrate.protocol.evidence.measurement import Measurement
from qkdrate.protocol.evidence.observation import Observation
from qkdrate.protocol.evidence.outcomes import JointOutcomes


@dataclass(frozen=True, eq=False)
class Evidence:
    """`observation` is the simulation, or the frequencies of a `measurement` that is a table."""

    joint: JointOutcomes
    bases: list[Basis]
    statistics: Word | None
    observation: Observation | None
    measurement: Measurement | None
    #: The laboratory's own headers, as the file's `columns` has them.
    headers: Section | None = None

    @property
    def wanted(self) -> str:
        """Which statistics count: `all`, `none`, or those of the `bases`, which may be events."""
        stated = self.statistics.text if self.statistics else "events" if self.has_events else "all"
        return "bases" if stated == "events" else stated

    @property
    def has_events(self) -> bool:
        return any(isinstance(basis, Event) for basis in self.bases)

    @property
    def pairs(self) -> float | None:
        """With pairing, how many pairs a slot gives."""
        if self.measurement is not None:
            return self.measurement.pairs
        return None if self.observation is None else self.observation.pairs

    def check_bases_given(self) -> None:
        if self.statistics and self.statistics.text == "events" and not self.has_events:
            raise self.statistics.place.error(
                "say what the events are, as in events: {right: {A: H, B: H}}."
            )
        if self.statistics and self.wanted == "bases" and not self.bases:
            raise self.statistics.place.error(
                "say what the bases are, as in bases: {Z: [H, V], X: [D, A]}."
            )
