"""`columns`: the laboratory's own header for each of our names."""

from collections.abc import Iterable
from pathlib import Path

from qkdrate.data.counts.grid import clean
from qkdrate.data.counts.header import check_name
from qkdrate.data.counts.layout import Columns, Renaming
from qkdrate.language.limits import MAX_FILE_BYTES
from qkdrate.language.nodes import Mapping, parse_yaml
from qkdrate.language.place import Place, shorten
from qkdrate.language.shapes import Section, Table, Text
from qkdrate.language.text import decode, read_limited

COLUMNS = Table(Text())


def checked_renaming(entries: Iterable[tuple[str, str, Place]], columns: Columns) -> Renaming:
    pairs: dict[str, tuple[str, str]] = {}
    for ours, theirs, place in entries:
        with place:
            check_name(ours, columns)
        if (first := pairs.setdefault(clean(theirs).casefold(), (ours, theirs))[0]) != ours:
            raise place.error(
                f"the column {shorten(theirs)!r} already holds {shorten(first)}. "
                "Give each number its own column."
            )
    return tuple(pairs.values())


def read_renaming(section: Section | None, columns: Columns) -> Renaming:
    if section is None:
        return ()
    entries = ((ours, theirs.text, section.places[ours]) for ours, theirs in section.items())
    return checked_renaming(entries, columns)


def read_renaming_file(file: str, columns: Columns) -> Renaming:
    """From a YAML file that has the section `columns`, or nothing but its entries."""
    with Place(file):
        root = parse_yaml(decode(read_limited(Path(file), MAX_FILE_BYTES), file), file)
    place = Place(file, root.line)
    if isinstance(root, Mapping) and "columns" in root.entries:
        line, root = root.entries["columns"]
        place = Place(file, line, "columns")
    return read_renaming(COLUMNS.read(root, place), columns)
