"""What the parties saw: a file's `data`, as a full table of counts or as a summary."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qkdrate.data.counts.events import all_counted, in_pairs
from qkdrate.data.counts.layout import Columns, Options
from qkdrate.data.counts.log import read_log
from qkdrate.data.counts.numbers import MAX_TOTAL
from qkdrate.data.counts.pulses import Pulses
from qkdrate.data.counts.record import Record
from qkdrate.data.counts.renaming import read_renaming
from qkdrate.data.counts.series import fingerprints, pooled, readable
from qkdrate.data.counts.shares import check_trusted
from qkdrate.data.distinct.survey import Survey
from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section, Word
from qkdrate.language.values import Value, as_integer, as_real, as_within
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.protocol.document.clock import read_rounds
from qkdrate.protocol.document.sidefiles import SideFiles
from qkdrate.protocol.evidence.bases import Basis
from qkdrate.protocol.evidence.columns import columns_of, draw_of
from qkdrate.protocol.evidence.outcomes import JointOutcomes, Tally
from qkdrate.protocol.evidence.summary import Summary
from qkdrate.protocol.evidence.table import FullTable

DEFAULT_FAILURE_PROBABILITY = 1e-10

_TRUE_COUNTS = Premise(
    "counts",
    "The counts and the numbers of pulses are true, and no round was kept or dropped because of "
    "its result.",
)


@dataclass(frozen=True, eq=False)
class Measurement:
    """A `record` as the protocol understands it: either a `table` or a `summary`."""

    place: Place
    record: Record
    table: FullTable | None
    summary: Summary | None
    failure_probability: float
    systematic: float
    #: Where each key under `data` is written.
    places: dict[str, Place]
    #: The fingerprint of each block that is pooled in the record.
    blocks: tuple[str, ...] = ()
    #: The counts beside the outcomes that the devices' memory calls for.
    history_counts: tuple[str, ...] = ()
    #: With pairing, the least number of pairs for each slot.
    pairs: float | None = None
    premises: tuple[Premise, ...] = (_TRUE_COUNTS,)

    @property
    def chance_for_intervals(self) -> float:
        """The outcomes share the failure probability with any such counts."""
        return self.failure_probability / (1 + bool(self.history_counts))

    @property
    def least_rounds(self) -> float:
        if (stated := self.record.rounds) is None and self.table and self.record.table:
            stated = self.record.table.total
        if stated is None:
            raise self.place.error("a dead time needs the number of signals sent. Give the rounds.")
        return stated.low

    @property
    def _seen(self) -> FullTable | Summary:
        seen = self.table or self.summary
        assert seen is not None
        return seen

    @property
    def pooled(self) -> Array:
        """The outcomes of which only the total is known."""
        return self.table.pooled if self.table else np.zeros(0, int)

    @property
    def shares(self) -> Array:
        """The least and the greatest share of the pulses at each setting; NaN if not shown."""
        return self._seen.shares

    def tally(self, bases: list[Basis] | None) -> Tally:
        """Limits on every cell, or with `bases` on their detections and errors alone."""
        with self.place:
            if self.summary is not None:
                return self.summary.tally(self.chance_for_intervals)
            assert self.table is not None
            for basis in bases or []:
                self.check_known(basis.detections, basis.place)
            return self.table.tally(bases, self.chance_for_intervals)

    def check_known(self, outcomes: Array, place: Place) -> None:
        if self.table is not None and np.isin(outcomes, self.pooled).any():
            raise place.error(
                f"the data has only a total for the rounds without a {self.table.event}. Leave "
                "none out here, or count each of those outcomes."
            )

    def notes(self, *, finite: bool) -> list[str]:
        """A block of a key has those of the record itself."""
        remarks = (*self.record.doubts, *self._caveats(), *self.record.notes)
        notes = [] if finite else [*remarks, *self._unused_by_a_rate()]
        if self.table is not None and self.pooled.size:
            notes.append(f"The rounds without a {self.table.event} are read as one total.")
        return notes

    def _caveats(self) -> list[str]:
        notes = []
        if self.summary is None or self.summary.has_counts:
            rounds = self._seen.rounds
            signals = f" on {rounds:.3g} counted signals" if rounds else ""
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

    def _unused_by_a_rate(self) -> list[str]:
        record, notes = self.record, self.summary.notes if self.summary else []
        tested = record.table is not None and record.table.tested is not None
        tested |= any(row.tested or row.tested_errors for row in record.rows)
        return notes + [
            f"The column {name} of {record.place.file} is not used: an asymptotic rate {reason}."
            for name, is_stated, reason in (
                ("leak", record.leak is not None, "takes the cost from error_correction"),
                ("tested", tested, "reveals a vanishing share of its rounds"),
                *(
                    (name, getattr(record, name), "of these devices has no need of it")
                    for name in ("crowded", "dropped")
                    if name not in self.history_counts
                ),
            )
            if is_stated
        ]


def data_file(document: Section) -> Word | None:
    data = document.get("data")
    return data["file"] if isinstance(data, Section) else data


def read_measurement(
    document: Section, scope: Scope, joint: JointOutcomes, bases: list[Basis], side_files: SideFiles
) -> Measurement | None:
    if (file := data_file(document)) is None:
        return None
    if plain := [system for system in joint.space.systems if not system.labels]:
        raise file.place.error(
            f"counts need a label from every system, but {plain[0].name} has none."
        )
    options = dict(document["data"]) if isinstance(document["data"], Section) else {}
    if (planned := document.get("finite", {}).get("rounds")) is not None:
        stated = options.setdefault("rounds", planned)
        if read_rounds(stated, scope, as_rounds) != read_rounds(planned, scope, as_rounds):
            raise planned.place.error("data gives another number of rounds. Leave one out.")
    rounds = read_rounds(options["rounds"], scope, as_rounds) if "rounds" in options else 0
    failure, systematic = (
        scope.read(options[key], read) if key in options else default
        for key, read, default in (
            ("failure_probability", as_real, DEFAULT_FAILURE_PROBABILITY),
            ("systematic", _systematic, 0),
        )
    )
    columns, draw = columns_of(joint.space, bases), draw_of(joint)
    how = Options(
        read_renaming(document.get("columns"), columns),
        options["sheet"].text if "sheet" in options else None,
        for_key="finite" in document,
    )
    with file.place:
        assert draw.never is not None
        data, shown = side_files.texts[file.text], side_files.shown(file.text)
        record, blocks = _one_record(data, shown, columns, draw.never.tobytes(), how)
        record = record.stating(int(rounds) or None, None, "the protocol")
        table = summary = None
        counted = _with_trials(record, columns)
        if record.table is None:
            summary = Summary(joint, bases, counted, columns, draw)
        else:
            # Rounds that the table gives by intensity are no denominators, so they must fit.
            check_trusted(
                Pulses(columns, draw, ()).in_rows(record.rows), draw, record.rounds, columns
            )
            table = FullTable(
                joint, record.table, counted.rounds, options.get("rounds", file).place
            )
    place = options.get("failure_probability", file).place
    places = {key: value.place for key, value in options.items()}
    return Measurement(
        place,
        record,
        table,
        summary,
        failure,
        systematic,
        places,
        blocks,
        joint.space.history_counts,
        _pairs_in_a_slot(record, counted) if columns.are_paired else None,
    )


def _with_trials(record: Record, columns: Columns) -> Record:
    """With all that was counted for its rounds, where that differs or was not stated."""
    if columns.are_paired:
        return in_pairs(record, columns, record.rounds)
    if record.table is not None or (total := all_counted(record, columns)) is None:
        return record
    if record.rounds is not None and not record.rounds.overlaps(total):
        raise record.place.error(
            f"the table holds {total.value:,} rounds, not {record.rounds.value:,}. Correct one, or "
            "leave out the rounds."
        )
    return replace(record, rounds=record.rounds or total)


def _pairs_in_a_slot(record: Record, counted: Record) -> float:
    if record.rounds is None or counted.rounds is None:
        raise InputError("pairs do not show how many slots were sent. Give those as rounds.")
    return counted.rounds.low / record.rounds.high


@lru_cache(maxsize=4)
def _one_record(
    data: bytes, file: str, columns: Columns, never: bytes, how: Options
) -> tuple[Record, tuple[str, ...]]:
    """All blocks of the file as one, and their fingerprints. A sweep need not read it again."""
    log = read_log(data, file, columns, np.frombuffer(never, bool).reshape(columns.shape), how)
    survey = Survey.of([footprint for block in log.records() for footprint in block.footprints])
    record = readable(next(pooled(survey.marking(log), None)))
    record = replace(record, unchecked=log if len(log) > 1 else ())
    return record, fingerprints(log) if how.for_key else ()


def as_rounds(value: Value) -> int:
    if not 1 <= as_real(value) <= MAX_TOTAL:
        raise InputError(f"this counts signals, so it is a whole number from 1 to {MAX_TOTAL:.0e}.")
    return as_integer(value)


def _systematic(value: Value) -> float:
    try:
        return as_within(value, 0, 0.999)
    except InputError as error:
        raise InputError(f"{error.message} Write a share, such as 2%.") from None
