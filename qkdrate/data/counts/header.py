"""Which line of a file is its header, and what each column holds."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from qkdrate.data.counts.axes import Axis
from qkdrate.data.counts.by_detector import detector_title
from qkdrate.data.counts.grid import Grid, clean
from qkdrate.data.counts.layout import Columns, Renaming
from qkdrate.data.counts.numbers import readings
from qkdrate.data.counts.record import COUNTED, TOTALS
from qkdrate.errors import InputError
from qkdrate.language.place import listing, shorten

RATES = ("gain", "error_rate")
#: Columns that say something of a block, and count nothing.
FIRST_ROUND, START, END, BIN_WARNING = MARKS = ("first round", "start", "end", "bin warning")

_OTHER_NAMES = {"start time": START, "end time": END}
TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|Σ|∑|mean|average):?", re.IGNORECASE)
_LONGEST_TITLE = 500
_QUANTITIES = {tuple(name.split("_")): name for name in (*COUNTED, *RATES)}
_QUANTITIES[("qber",)] = "error_rate"
_OF_EVENTS: dict[tuple[str, ...], str] = {
    ("count",): "detections",
    ("counts",): "detections",
    ("tested",): "tested",
}
_FILLERS = ("basis", "intensity", "event")
_MOST_WORDS = 12
_BETWEEN_WORDS = re.compile(r"[\s_,:/]+|(?<=\w)-(?=\w)")
_WITH_UNIT = re.compile(r"(.*?) ?(?:[(\[](.*)[)\]]|(%))")


class Amount(NamedTuple):
    """A column of numbers. `labels` has what its title says of each axis, or else None."""

    position: int
    quantity: str
    labels: tuple[int | None, ...]
    unit: str
    #: The laboratory's own title, if it is read through `columns`.
    renamed: str | None
    #: In a table with a column for each detector, the labels that this one may stand for.
    detector: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Header:
    """A table's `axes` are the intensities and the systems; a summary's last one is the basis.

    A table with a column for each detector may have the basis as a further axis.
    `labels` has the column of each axis, or None where the titles of the `amounts` name it.
    """

    line: int
    delimiter: str
    titles: list[str]
    is_table: bool
    axes: list[Axis]
    labels: list[int | None]
    amounts: list[Amount]
    block: int | None
    strange: list[str]
    #: The column of each of the `MARKS` that it has.
    marks: dict[str, int]


def find_header(grid: Grid, file: str, columns: Columns, renaming: Renaming) -> Header:
    reader = _Reader(columns, renaming, file)
    if len({axis.column for axis in reader.table_axes} - {"count"}) < len(reader.table_axes):
        raise InputError("a system is named like the count or intensity column. Rename it.", file)
    closest = (0, reader.lacks_for_table([]), 1)
    for line, delimiter, titles in grid.headers():
        found = reader.attempt(line, delimiter, titles)
        if isinstance(found, Header):
            return found
        closest = max(closest, (*found, line), key=lambda attempt: attempt[0])
    raise InputError(closest[1], file, closest[2])


def is_reserved(name: str) -> bool:
    """Whether a column of this name could not be an event's."""
    words = " ".join(_words(name))
    taken = ("block", "event", "intensity", "count", "counts", "tested", *TOTALS, *MARKS)
    return words in (*taken, *_OTHER_NAMES) or bool(TOTAL.fullmatch(name))


@lru_cache(maxsize=256)
def check_name(name: str, columns: Columns) -> None:
    """Refuse a name of ours, as `columns` has it, that stands for no column."""
    reader = _Reader(columns, (), "")
    plain = [axis.column for axis in reader.table_axes] + [
        reader.summary_axes[-1].column,
        "count",
        "block",
    ]
    plain += [*TOTALS, *MARKS]
    axes = reader.summary_axes
    ways = ([n for n in range(len(axes)) if mask >> n & 1] for mask in range(2 ** len(axes)))
    is_plain = _fold(name) in map(_fold, plain) or " ".join(_words(name)) in MARKS
    is_plain |= any(detector_title(clean(name), system) for system in reader.systems)
    if not is_plain and not any(_meanings(_words(name), axes, open_) for open_ in ways):
        example = " ".join(
            [
                "count" if columns.has_events else "detections",
                *(axis.labels[0] for axis in axes if axis.labels),
            ]
        )
        raise InputError(
            f"this names no column. Write a quantity with its labels, as in '{example}', or one "
            f"of: {listing(plain)}."
        )


class _Reader:
    def __init__(self, columns: Columns, renaming: Renaming, file: str) -> None:
        settings = [Axis(*column) for column in columns.settings]
        self.systems = [Axis(*column) for column in columns.systems]
        self.table_axes = [*settings, *self.systems]
        self.summary_axes = [
            *settings,
            Axis("event" if columns.has_events else "basis", columns.bases),
        ]
        self._has_events = columns.has_events
        self._file = file
        self._ours = {_fold(theirs): ours for ours, theirs in renaming}

    def attempt(self, line: int, delimiter: str, titles: list[str]) -> Header | tuple[int, str]:
        """The header, or how many of its columns were understood and what it lacks."""
        names = [clean(self._ours.get(_fold(title), title)) for title in titles]
        wanted = [axis.column for axis in self.table_axes]
        if all(found := _positions(names, [*wanted, "count"])):
            return self._header(line, delimiter, titles, names, is_table=True)
        if all(_positions(names, ["event", "count"])) and not self._has_events:
            raise InputError(
                f"{self._file} is a table of events, so say what they are, as in "
                "events: {right: [{A: H, B: H}, {A: V, B: V}]}."
            )
        if _positions(names, ["basis"])[0] and not self.summary_axes[-1].labels:
            raise InputError(
                f"{self._file} is a summary by basis, so say what its bases are, as in "
                "bases: {Z: [H, V], X: [D, A]}."
            )
        if by_detector := self._by_detector(line, delimiter, titles, names):
            return by_detector
        header = self._header(line, delimiter, titles, names, is_table=False)
        # An event's name beside a number is a row of some table, and no header of a log.
        is_row = self._has_events and header.labels[-1] is None and any(map(readings, titles))
        if any(a.quantity in ("detections", "gain") for a in header.amounts) and not is_row:
            return header
        understood = len([*filter(None, titles)]) - len(header.strange)
        if header.labels[-1] is None and (as_table := sum(map(bool, found))) >= understood:
            return as_table, self.lacks_for_table(names)
        return understood, self._lacks_for_summary(header, names)

    def _by_detector(
        self, line: int, delimiter: str, titles: list[str], names: list[str]
    ) -> Header | None:
        """The header of a table in which the titles name one system's labels."""
        axes = self.table_axes + self.summary_axes[-1:] * bool(_positions(names, ["basis"])[0])
        found = _positions(names, [axis.column for axis in axes])
        lacking = [axis for axis, at in zip(axes, found, strict=True) if not at]
        if len(lacking) != 1 or lacking[0] not in self.systems:
            return None
        # A label may be spelt like a system, whose column then comes first.
        firsts, amounts, seen = {at[0] for at in found if at}, [], set[tuple[str, int]]()
        for position, name in enumerate(names):
            title = titles[position]
            if position in firsts or not (meaning := detector_title(name, lacking[0])):
                continue
            quantity, labels = meaning
            if len(labels) > 1 and len(axes) == len(self.table_axes):
                message = f"the column {shorten(title)!r} has several labels. Add a column basis."
                raise InputError(message, self._file, line)
            if not seen.isdisjoint(held := {(quantity, label) for label in labels}):
                raise InputError(f"the header has two columns for {name}.", self._file, line)
            seen |= held
            unit = _split_unit(title)[1] if _fold(title) in self._ours else ""
            amounts.append(Amount(position, quantity, (None,) * len(axes), unit, title, labels))
        if not any(amount.quantity == "count" for amount in amounts):
            return None
        taken = {amount.position for amount in amounts}
        left = [["" if n in taken else t for n, t in enumerate(row)] for row in (titles, names)]
        header = self._header(line, delimiter, left[0], left[1], is_table=True, axes=axes)
        whole = [amount for amount in header.amounts if amount.quantity in TOTALS]
        strange = header.strange + [titles[a.position] for a in header.amounts if a not in whole]
        return replace(header, titles=titles, amounts=amounts + whole, strange=strange)

    def lacks_for_table(self, names: list[str]) -> str:
        wanted = [*(axis.column for axis in self.table_axes), "count"]
        missing = [c for c, at in zip(wanted, _positions(names, wanted), strict=True) if not at]
        text = (
            f"no column named {' or '.join(missing)}. The header must name "
            f"{', '.join(wanted)}, separated by commas, semicolons or tabs."
        )
        if self._has_events:
            return self._lacks_for_events()
        if self.summary_axes[-1].labels:
            text += f" A summary names each number instead, {self._ways()}"
        return text

    def _lacks_for_events(self) -> str:
        columns = ", ".join(axis.column for axis in self.summary_axes)
        example = " ".join(axis.labels[0] for axis in self.summary_axes)
        return (
            f"a table of events needs the columns {columns} and count, and a log needs a column "
            f"for each event, as in '{example}'. Headers of your own need columns in the protocol, "
            "or --columns."
        )

    def _lacks_for_summary(self, header: Header, names: list[str]) -> str:
        if self._has_events:
            return self._lacks_for_events()
        missing = [a.column for a, at in zip(header.axes, header.labels, strict=True) if at is None]
        if missing and any(_words(name)[:1] in (("detections",), ("gain",)) for name in names):
            return (
                f"no column named {' or '.join(missing)}. Add one, or name each number "
                f"{self._ways()}"
            )
        unread = f" Not understood: {listing(header.strange, 6)}." if header.strange else ""
        return f"a summary needs a column named detections or gain, {self._ways()}{unread}"

    def _ways(self) -> str:
        example = " ".join([*(a.labels[0] for a in self.summary_axes if a.labels), "detections"])
        return f"as in '{example}'. Headers of your own need columns in the protocol, or --columns."

    def _header(
        self,
        line: int,
        delimiter: str,
        titles: list[str],
        names: list[str],
        *,
        is_table: bool,
        axes: list[Axis] | None = None,
    ) -> Header:
        axes = axes or (self.table_axes if is_table else self.summary_axes)
        found = _positions(names, [axis.column for axis in axes])
        meanings: dict[object, list[int]] = {
            a.column: at for a, at in zip(axes, found, strict=True)
        }
        labels = [at[0] if at else None for at in found]
        open_ = [n for n, at in enumerate(labels) if at is None]
        amounts, block, strange, marks = [], None, [], {}
        for position, (title, name) in enumerate(zip(titles, names, strict=True)):
            if not title or any(position in at for at in found):
                continue
            if len(title) > _LONGEST_TITLE:
                strange.append(title)
                continue
            words, blank = _words(_split_unit(name)[0]), (None,) * len(axes)
            if (mark := _OTHER_NAMES.get(" ".join(words), " ".join(words))) in MARKS:
                meanings.setdefault(mark, []).append(position)
                marks[mark] = position
                continue
            ways: set[tuple[str, tuple[int | None, ...]]] = set()
            if " ".join(words) in ("block", *TOTALS, *["count", "tested"] * is_table):
                ways = {(words[0], blank)}
            elif not is_table:
                ways = _meanings(words, axes, open_) or _meanings(_words(name), axes, open_)
            if len(ways) > 1:
                raise InputError(
                    f"the column {shorten(title)!r} could mean several things. Give the "
                    "intensities and bases names that differ in more than case.",
                    self._file,
                    line,
                )
            if not ways:
                strange.append(title)
                continue
            quantity, fixed = ways.pop()
            meanings.setdefault((quantity, fixed), []).append(position)
            if quantity == "block":
                block = position
            else:
                renamed = title if _fold(title) in self._ours else None
                amounts.append(Amount(position, quantity, fixed, _split_unit(title)[1], renamed))
        if is_table or any(amount.quantity in ("detections", "gain") for amount in amounts):
            for positions in meanings.values():
                if len(positions) > 1:
                    message = f"the header has two columns named {names[positions[0]]}."
                    raise InputError(message, self._file, line)
        if (START in marks) != (END in marks):
            strange.append(titles[marks.pop(START if START in marks else END)])
        return Header(
            line, delimiter, titles, is_table, axes, labels, amounts, block, strange, marks
        )


def _fold(text: str) -> str:
    return clean(text).casefold()


def _words(title: str) -> tuple[str, ...]:
    return tuple(filter(None, _BETWEEN_WORDS.split(re.sub(r"[()\[\]]", " ", title.casefold()))))


def _split_unit(title: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(title)
    return (match[1], match[2] or match[3] or "") if match else (title, "")


def _meanings(
    words: tuple[str, ...], axes: list[Axis], open_: list[int]
) -> set[tuple[str, tuple[int | None, ...]]]:
    """Each way to read a title as a quantity and a label of every open axis, in any order.

    Only the intensities of several sources must come in the order of the sources.
    """
    basis, of_events = len(axes) - 1, axes[-1].column == "event"
    quantities = _OF_EVENTS if of_events else _QUANTITIES

    def walk(
        left: tuple[str, ...], quantity: str | None, chosen: dict[int, int]
    ) -> Iterator[tuple[str, tuple[int | None, ...]]]:
        lacking = [n for n in open_ if n not in chosen]
        if not left:
            # An event's name alone stands for its count.
            quantity = quantity or ("detections" if of_events and basis in chosen else None)
            # The pulses at an intensity may be counted over all bases.
            if quantity and (not lacking or (quantity == "sent" and lacking == [basis])):
                yield quantity, tuple(map(chosen.get, range(len(axes))))
            return
        if left[0] in _FILLERS:
            yield from walk(left[1:], quantity, chosen)
        for size in range(1, len(left) + 1):
            part, rest = left[:size], left[size:]
            if quantity is None and part in quantities:
                yield from walk(rest, quantities[part], chosen)
            for axis in {*lacking[:1], *({basis} & {*lacking})}:
                spelt = [n for n, own in enumerate(axes[axis].labels) if _words(own) == part]
                for label in spelt or (axes[axis].matches(part[0]) if size == 1 else ()):
                    yield from walk(rest, quantity, chosen | {axis: label})

    names_one = of_events or any(name[0] in words for name in _QUANTITIES)
    return set(walk(words, None, {})) if names_one and len(words) <= _MOST_WORDS else set()


def _positions(header: list[str], columns: Sequence[str]) -> list[list[int]]:
    """Where each column is. Case matters only between columns that differ in nothing else."""
    folded = [_fold(column) for column in columns]
    return [
        [
            position
            for position, name in enumerate(header)
            if name == clean(column) or (name.casefold() == fold and folded.count(fold) == 1)
        ]
        for column, fold in zip(columns, folded, strict=True)
    ]
