"""From the paths that a user gives to the files that they mean."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Protocol

from qkdrate.errors import InputError
from qkdrate.study.bundled import fallback

if TYPE_CHECKING:
    from qkdrate.protocol import ProtocolFile

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]

PROTOCOL_SUFFIXES = (".yaml", ".yml")


class HasSource(Protocol):
    """What `load` returns."""

    @property
    def source(self) -> "ProtocolFile": ...


def as_list(paths: Paths) -> list[str]:
    return [
        os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
    ]


def expand(paths: Paths, suffixes: Sequence[str] = PROTOCOL_SUFFIXES) -> list[str]:
    """The paths, each folder replaced by its files with these suffixes, sorted by name."""
    files = []
    for path in as_list(paths):
        files.extend(_folder(path, tuple(suffixes)) if os.path.isdir(path) else [path])
    return files


def _folder(path: str, suffixes: tuple[str, ...]) -> list[str]:
    try:
        names = sorted(os.listdir(path))
    except OSError as error:
        raise InputError(f"this folder cannot be read: {error.strerror}.", path) from None
    # Excel keeps a lock file, ~$name.xlsx, beside a workbook that is open.
    names = [n for n in names if n.lower().endswith(suffixes) and not n.startswith((".", "~$"))]
    # An empty batch would pass, and hide a mistyped path from CI.
    if not names:
        raise InputError(f"this folder holds no {' or '.join(suffixes)} file.", path)
    return [os.path.join(path, name) for name in names]


def source_of(protocol: PathLike | HasSource, allow_read: Paths) -> "ProtocolFile":
    """Of a path, or of a protocol that is loaded already."""
    if isinstance(protocol, str | os.PathLike):
        return read_source(os.fspath(protocol), allow_read)
    return protocol.source


def read_source(file: str, allow_read: Paths = (), *, counts: bool = True) -> "ProtocolFile":
    """Read `file`, or the bundled protocol that stands in for it."""
    from qkdrate.protocol import read_protocol

    if os.path.isdir(file):
        raise InputError("this is a folder. Name one protocol file.", file)
    if file.lower().endswith((".csv", ".xlsx")):
        raise InputError(
            "this is a file of counts, where a protocol belongs. Name it under data in a protocol "
            "file, or size it with qkdrate length PLAN.npz COUNTS.csv.",
            file,
        )
    return read_protocol(fallback(file) or file, as_list(allow_read), counts=counts)


def input_files(files: Iterable[str], allow_read: Paths = ()) -> Iterator[str]:
    """These files, and the counts and matrices that the protocols among them read."""
    for file in files:
        yield file
        if not file.lower().endswith((".mat", ".npz")):
            with suppress(InputError):
                yield from read_source(file, allow_read).files
