"""A CSV file with a row for each basis and intensity, as papers publish them."""

from collections.abc import Sequence
from dataclasses import dataclass

from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.protocol.evidence.counts.axes import Axis, note_line, outcome_of
from qkdrate.protocol.evidence.counts.numbers import decimal_mark, parse_count, parse_rate
from qkdrate.protocol.evidence.counts.sheet import read_sheet

_COUNTS = ("detections", "errors", "sent", "tested", "tested_errors")
_COLUMNS = dict.fromkeys((*_COUNTS, "gain"), ()) | {"error_rate": ("qber",)}
_PARTS = (
    *(("errors", "detections"), ("detections", "sent"), ("errors", "sent")),
    *(("tested", "detections"), ("tested_errors", "tested"), ("tested_errors", "errors")),
)


@dataclass(frozen=True)
class SummaryRow:
    """None is an empty cell. A rate is the interval that rounds to what was typed."""

    place: Place
    intensities: tuple[int, ...]
    basis: int
    detections: int | None = None
    errors: int | None = None
    sent: int | None = None
    tested: int | None = None
    tested_errors: int | None = None
    gain: tuple[float, float] | None = None
    error_rate: tuple[float, float] | None = None


def read_summary(
    data: bytes, file: str, settings: Sequence[Axis], bases: Sequence[str]
) -> tuple[list[SummaryRow], tuple[str, ...]]:
    """The rows, and notes on those that were skipped."""
    axes = [*settings, Axis("basis", bases)]
    sheet = read_sheet(data, file, {axis.column: axis.knows for axis in axes}, _COLUMNS)
    header = Place(file, sheet.header_line)
    if not {"detections", "gain"} & {*sheet.columns}:
        raise header.error("a summary needs a column named detections or gain.")
    if counted := sheet.percent & {*_COUNTS}:
        raise header.error(f"{min(counted)} is a count. Put per cent under gain or error_rate.")
    if not sheet.rows:
        raise header.error("there are no rows below the header.")
    numbers = [c.rstrip("% ") for _, row in sheet.rows for n, c in row.items() if n in _COLUMNS]
    mark = decimal_mark(numbers, sheet.delimiter)
    if not any(numbers):
        raise header.error("the rows hold no numbers.")
    lines: dict[tuple[int, ...], int] = {}
    rows = []
    for line, cells in sheet.rows:
        with (place := Place(file, line)):
            outcome = outcome_of(axes, cells)
            note_line(lines, axes, outcome, line)
        counts, rates = {}, {}
        for name in filter(cells.get, _COLUMNS):
            with Place(file, line, name):
                if name in _COUNTS:
                    counts[name] = parse_count(cells[name], mark)
                else:
                    rates[name] = parse_rate(cells[name], name in sheet.percent)
        rows.append(SummaryRow(place, outcome[:-1], outcome[-1], **counts, **rates))  # type: ignore[arg-type]
        with place:
            _check(rows[-1])
    return rows, sheet.notes


def _check(row: SummaryRow) -> None:
    for part, whole in _PARTS:
        few, many = getattr(row, part), getattr(row, whole)
        if few is not None and many is not None and few > many:
            raise InputError(f"there are more {part} ({few:,}) than {whole} ({many:,}).")
    if row.sent == 0:
        raise InputError("nothing was sent, so there are no statistics. Remove the row.")
    if row.error_rate is None:
        return
    if row.detections is None and row.gain is None:
        raise InputError("an error rate needs detections or a gain beside it.")
    if row.errors is not None and row.detections:
        # Error counts are often worked out from the rate, and rounded.
        low, high = (rate * row.detections for rate in row.error_rate)
        if not low - 1 <= row.errors <= high + 1:
            raise InputError(
                f"the counts give an error rate of {row.errors / row.detections:.4%}, which is "
                "not the one stated. Correct one, or leave it out."
            )
