"""Where a block lies in a run, by the number of its first round or by its times."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from qkdrate.data.counts.numbers import parse_number
from qkdrate.errors import InputError

ROUNDS, CLOCK = "round", "time of day"

_DAY = 86_400
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_DATE = re.compile(r"(\d{4})[-/.](\d\d)[-/.](\d\d)(.*?)( ?UTC)?")


class Span(NamedTuple):
    """From `start` up to, but not including, `end`. Only spans on one `scale` can be compared."""

    scale: str
    start: float
    end: float


def joined(spans: Iterable[Span]) -> tuple[Span, ...]:
    """The same stretches, with those that touch as one."""
    stretches: list[Span] = []
    for span in sorted(spans):
        if stretches and stretches[-1].scale == span.scale and stretches[-1].end == span.start:
            span = span._replace(start=stretches.pop().start)
        stretches.append(span)
    return tuple(stretches)


def time_span(start: str, end: str, mark: str | None) -> Span | None:
    """None unless both are times of one kind, and differ.

    >>> time_span("23:59", "00:01", ".")
    Span(scale='time of day', start=86340.0, end=86460.0)
    """
    first, last = _instant(start, mark), _instant(end, mark)
    if first is None or last is None or first[0] != last[0] or first[1] == last[1]:
        return None
    if first[1] > last[1] and first[0] != CLOCK:
        raise InputError(f"this block ends at {end}, before its start at {start}. Correct one.")
    return Span(first[0], first[1], last[1] + _DAY * (first[1] > last[1]))


def _instant(text: str, mark: str | None) -> tuple[str, float] | None:
    if clock := _CLOCK.fullmatch(text):
        seconds = float((clock[3] or "0").replace(",", "."))
        return CLOCK, 3600 * int(clock[1]) + 60 * int(clock[2]) + seconds
    with suppress(ValueError, OverflowError):
        if date := _DATE.fullmatch(text):
            moment = datetime.fromisoformat(
                "{}-{}-{}{}".format(*date.groups()) + "Z" * bool(date[5])
            )
            scale = "universal time" if moment.tzinfo else "local time"
            return scale, moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        if abs(number := float(parse_number(text, mark))) < 1e30:
            return "number", number
    return None
