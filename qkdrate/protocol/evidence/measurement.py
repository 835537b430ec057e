"""What the parties saw: a file's `data`, as a full table of counts or as a summary."""

from dataclasses import dataclass

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section, Word
from qkdrate.language.values import Value, as_integer, as_real, as_within
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.detectors import NO_OUTCOME
from qkdrate.protocol.document.sidefiles import SideFiles
from qkdrate.protocol.evidence.bases import Basis, basis_events
from qkdrate.protocol.evidence.cells import Cells, Tally
from qkdrate.protocol.evidence.columns import Columns, read_data
from qkdrate.protocol.evidence.counts.numbers import MAX_TOTAL
from qkdrate.protocol.evidence.summary import Summary, counted_tally

DEFAULT_FAILURE_PROBABILITY = 1e-10


@dataclass(frozen=True, eq=False)
class Measurement:
    """Either `counts`, with one for every cell, or a `summary`."""

    place: Place
    cells: Cells
    counts: Array | None
    summary: Summary | None
    failure_probability: float
    systematic: float
    notes: tuple[str, ...]
    #: The file's bytes and its name.
    content: tuple[bytes, str]
    #: The outcomes of which only the total is known. One of them holds it in `counts`.
    pooled: Array
    stated_rounds: int | None
    #: Where each key under `data` is written.
    places: dict[str, Place]
    premises: tuple[Premise, ...] = ()

    @property
    def rounds(self) -> float | None:
        return self.summary.rounds if self.summary else int(self.totals.sum())

    @property
    def totals(self) -> Array:
        """A full table's rounds at each setting."""
        assert self.counts is not None
        return np.asarray(self.counts.reshape(len(self.counts), -1).sum(axis=1))

    @property
    def frequencies(self) -> Array | None:
        if self.counts is None:
            return None
        return np.asarray((self.counts.T / self.totals).T)

    @property
    def shares(self) -> Array:
        """For each setting, the share of the pulses that the data shows, or 1 if it does not."""
        return self.summary.shares if self.summary else self.totals / self.totals.sum()

    def tally(self, bases: list[Basis] | None) -> Tally:
        """Limits on every cell, or with `bases` on their detections and errors alone."""
        with self.place:
            if self.summary is not None:
                return self.summary.tally(self.failure_probability)
            assert self.counts is not None
            settings = list(range(len(self.counts)))
            for basis in bases or []:
                self.check_known(basis.detections, basis.place)
            events = basis_events(bases, settings) if bases else self.cells.each(settings)
            if self.pooled.size and not bases:
                events = events.pooled(self.pooled, "P(no coincidence)")
            hits, trials = events.totals(self.counts), self.totals[events.setting]
            return counted_tally(events, hits, hits, trials, self.failure_probability)

    def check_known(self, outcomes: Array, place: Place) -> None:
        if np.isin(outcomes, self.pooled).any():
            raise place.error(
                "the data has only a total for the rounds without a coincidence. Leave none out "
                "here, or count each of those outcomes."
            )

    def caveats(self) -> list[str]:
        """What must be said beside an asymptotic rate."""
        notes = []
        if self.summary is None or self.summary.has_counts:
            signals = f" on {self.rounds:.3g} counted signals" if self.rounds else ""
            notes.append(
                f"This is an asymptotic rate with statistical margins{signals} (failure "
                f"probability {self.failure_probability:g}), not a finite-size key length."
            )
        if self.summary is not None and self.summary.has_bare_rates:
            notes.append(
                "Rates that are typed without counts have no statistical margin: each stands "
                "only for the numbers that round to it. The key rate is asymptotic."
            )
        if self.systematic:
            notes.append(
                f"It is an assumption that the devices are as described, to within "
                f"{100 * self.systematic:.6g}% of each probability (systematic)."
            )
        return notes


def data_file(document: Section) -> Word | None:
    data = document.get("data")
    return data["file"] if isinstance(data, Section) else data


def read_measurement(
    document: Section, scope: Scope, cells: Cells, bases: list[Basis], side_files: SideFiles
) -> Measurement | None:
    if (file := data_file(document)) is None:
        return None
    if plain := [system for system in cells.space.systems if not system.labels]:
        raise file.place.error(
            f"counts need a label from every system, but {plain[0].name} has none."
        )
    options = dict(document["data"]) if isinstance(document["data"], Section) else {}
    if (planned := document.get("finite", {}).get("rounds")) is not None:
        stated = options.setdefault("rounds", planned)
        if scope.read(stated, as_rounds) != scope.read(planned, as_rounds):
            raise planned.place.error("data gives another number of rounds. Leave one out.")
    failure, systematic, rounds = (
        scope.read(options[key], read) if key in options else default
        for key, read, default in (
            ("failure_probability", as_real, DEFAULT_FAILURE_PROBABILITY),
            ("systematic", _systematic, 0),
            ("rounds", as_rounds, 0),
        )
    )
    content = (side_files.texts[file.text], side_files.shown(file.text))
    with file.place:
        systems = cells.space.systems
        pairs = len(systems) == 2 and all(NO_OUTCOME in s.labels and not s.source for s in systems)
        found, notes = read_data(*content, Columns.of(cells.space, bases), may_pool=pairs)
        pooled = np.zeros(0, int)
        if isinstance(found, list):
            counts, summary = None, Summary(cells, bases, found, int(rounds) or None)
        else:
            counts, summary = found.reshape(-1, *cells.shape), None
            if (counts < 0).any():
                counts, pooled = _with_pool(counts, cells, int(rounds))
                notes += ("The rounds without a coincidence are read as one total.",)
    if counts is not None and rounds and abs(rounds - counts.sum()) > 1e-15 * rounds:
        raise options["rounds"].place.error(
            f"the table holds {int(counts.sum()):,} rounds, and must hold all. Leave this out."
        )
    place = options.get("failure_probability", file).place
    return Measurement(
        place,
        cells,
        counts,
        summary,
        failure,
        systematic,
        notes,
        content,
        pooled,
        int(rounds) or None,
        {key: value.place for key, value in options.items()},
    )


def _with_pool(counts: Array, cells: Cells, rounds: int) -> tuple[Array, Array]:
    """A table of coincidences with the total of all other rounds, and the outcomes of those."""
    silent = (0, *(system.positions[NO_OUTCOME] for system in cells.space.systems))
    omitted, counts = counts < 0, np.maximum(counts, 0)
    if omitted[silent]:
        if rounds < counts.sum():
            raise InputError(
                "the table has only coincidences. Add a row of none and none with the total of all "
                "other rounds, or give the number of all rounds as rounds under data."
            )
        counts[silent] = rounds - counts.sum()
    omitted[silent] = True
    return counts, np.flatnonzero(omitted)


def as_rounds(value: Value) -> int:
    if not 1 <= as_real(value) <= MAX_TOTAL:
        raise InputError(f"this counts signals, so it is a whole number from 1 to {MAX_TOTAL:.0e}.")
    return as_integer(value)


def _systematic(value: Value) -> float:
    try:
        return as_within(value, 0, 0.999)
    except InputError as error:
        raise InputError(f"{error.message} Write a share, such as 2%.") from None
