"""From whatever holds counts to a log: a file, a stream, or a program's own data."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from qkdrate.certificate.plan import Plan
from qkdrate.data.counts import log as logs
from qkdrate.data.counts.footprint import Source
from qkdrate.data.counts.grid import Text
from qkdrate.data.counts.layout import Options
from qkdrate.data.counts.log import Log, Stream
from qkdrate.data.counts.memory import Rows, is_frame, is_row
from qkdrate.data.counts.pipes import arriving_lines, read_ahead
from qkdrate.data.counts.renaming import checked_renaming, read_renaming_file
from qkdrate.errors import InputError
from qkdrate.language.limits import MAX_COUNTS_BYTES
from qkdrate.language.place import Place
from qkdrate.language.text import read_limited
from qkdrate.study.lengths.sizer import sizer_of
from qkdrate.study.paths import PathLike, expand

#: The laboratory's own header for each of our names, or a YAML file that has them.
Headers = Mapping[str, str] | PathLike
#: A path, a `Log`, a stream, a mapping, rows or a DataFrame.
Counts = Any

SUFFIXES = (".csv", ".xlsx")


def read_log(
    plan: Plan | PathLike,
    path: Counts,
    *,
    sheet: str | None = None,
    columns: Headers | None = None,
) -> Log:
    """A CSV file, a workbook, or counts in memory. Its `len` is its number of blocks.

    `columns` takes the place of the headers that the plan stores.
    """
    log = open_log(plan, path, sheet, columns, may_wait=False)
    assert isinstance(log, Log)
    return log


def open_log(
    plan: Plan | PathLike,
    counts: Counts,
    sheet: str | None,
    columns: Headers | None,
    *,
    may_wait: bool,
) -> Log | Stream:
    """With `may_wait`, the blocks of a pipe or an iterator are taken as they arrive."""
    if isinstance(counts, Log):
        return counts
    class_map, file = sizer_of(plan).class_map, name_of(counts)
    if file.lower().endswith(".npz"):
        raise InputError("this is a plan or a certificate, where a file of counts belongs.", file)
    if columns is None or isinstance(columns, Mapping):
        pairs = class_map.headers if columns is None else columns.items()
        renaming = checked_renaming([(*pair, Place(file)) for pair in pairs], class_map.columns)
    else:
        renaming = read_renaming_file(os.fspath(columns), class_map.columns)
    assert class_map.draw is not None
    layout = class_map.columns, class_map.draw.never, Options(renaming, sheet, True)
    with Place(file):
        if isinstance(counts, str | os.PathLike):
            return logs.read_log(read_limited(Path(file), MAX_COUNTS_BYTES), file, *layout)
        may_wait = may_wait and sheet is None
        if _is_stream(counts) and (not may_wait or counts.seekable()):
            return logs.read_log(_all_of(counts), file, *layout)
        if _is_stream(counts):
            head, has_ended = read_ahead(counts)
            if has_ended:
                return logs.read_log(head, file, *layout)
            lines = arriving_lines(head, counts, file)
            return Stream(Text(lines, file, is_live=True), Source(file), *layout)
        if sheet is not None:
            raise InputError("this is no workbook, so it has no sheets. Leave the sheet out.")
        kind = Stream if may_wait and isinstance(counts, Iterator) else Log
        return kind(Rows(counts, file), Source(file), *layout)


def name_of(counts: Counts) -> str:
    if isinstance(counts, str | os.PathLike):
        return os.fspath(counts)
    name = getattr(counts, "name", None) if _is_stream(counts) else None
    return name if isinstance(name, str) else "counts"


def is_one_log(counts: Counts) -> bool:
    is_named = isinstance(counts, str | os.PathLike | Log | Mapping)
    return is_named or _is_stream(counts) or is_frame(counts)


def each_log(given: Counts) -> list[Counts]:
    """One log or a collection of them as a list, with each folder replaced by its files."""
    if is_one_log(given):
        given = [given]
    elif not isinstance(given, Iterable):
        raise InputError("give the counts as a file, a stream, a mapping, rows or a DataFrame.")
    else:
        first = list(itertools.islice(rest := iter(given), 1))
        given = itertools.chain(first, rest) if rest is given else given
        given = [given] if first and is_row(first[0]) else given
    return [
        log
        for source in given
        for log in (expand(source, SUFFIXES) if isinstance(source, str | os.PathLike) else [source])
    ]


def _is_stream(counts: Counts) -> bool:
    return hasattr(counts, "readline") and not is_frame(counts)


def _all_of(stream: Any) -> bytes:
    try:
        content = stream.read(MAX_COUNTS_BYTES + 1)
    except UnicodeError:
        raise InputError("this is not text in the stream's encoding. Give its path.") from None
    return content.encode(errors="replace") if isinstance(content, str) else content
