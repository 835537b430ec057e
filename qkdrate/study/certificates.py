"""Where the certificates of a run, a sweep or a batch go."""

import hashlib
import io
import itertools
import json
import os
import zipfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from qkdrate.errors import InputError
from qkdrate.study.files import (
    check_distinct,
    check_writable,
    is_special,
    replacing,
    write_text,
    writing,
)
from qkdrate.study.formats import RESULTS_FORMAT
from qkdrate.study.result import Result

if TYPE_CHECKING:
    from qkdrate.certificate import Plan
    from qkdrate.study.searches.sweep import Sweeps


#: In place of a certificate, a block that was refused leaves its result under this ending.
REFUSED = ".refused.json"
_RECORD_TOKEN = "record.id"


@dataclass(frozen=True)
class CertificateFiles:
    """A path for each row. The constructors check that the paths can be written.

    A folder holds one run. The certificates of an earlier one go to its subfolder `moved_to`.
    """

    path: Callable[[int], str]
    moved_to: str | None = None

    @classmethod
    def single(cls, path: str) -> "CertificateFiles":
        if not path.lower().endswith(".npz"):
            raise InputError("a certificate's name must end in .npz.", path)
        check_writable(path)
        return cls(lambda row: path)

    @classmethod
    def numbered(
        cls, folder: str, file: str, rows: int, inputs: Iterable[str]
    ) -> "CertificateFiles":
        """For a log: `log-01.npz` and so on, counting rows from 1."""
        stem, width = PurePath(file).stem, len(str(rows))
        return cls._inside(folder, lambda row: f"{stem}-{row + 1:0{width}}.npz", inputs, False)

    @classmethod
    def of_sweeps(cls, folder: str, sweeps: "Sweeps", *, resume: bool) -> "CertificateFiles":
        """`b92-01.npz` and so on, counting each file's rows from 1."""
        protocols = [sweep.protocol for sweep in sweeps.each]
        stems = _distinct_stems([protocol.file for protocol in protocols], "_")

        def name(row: int) -> str:
            number, row = sweeps.locate(row)
            return f"{stems[number]}-{row + 1:0{len(str(len(sweeps.each[number])))}}.npz"

        inputs = [path for protocol in protocols for path in protocol.source.files]
        if any(path.lower().endswith(".npz") for path in inputs):
            check_distinct([os.path.join(folder, name(row)) for row in range(len(sweeps))], inputs)
        return cls._inside(folder, name, inputs, resume)

    @classmethod
    def of_record(cls, folder: str, token: str, inputs: Iterable[str]) -> "CertificateFiles":
        """All blocks of the record with this `token` are one run, and have their numbers there."""
        marker, is_same = os.path.join(folder, _RECORD_TOKEN), False
        with suppress(OSError):
            is_same = Path(marker).read_bytes().strip() == token.encode()
        files = cls._inside(folder, lambda row: f"block-{row + 1:08}.npz", inputs, is_same)
        write_text(marker, [token, "\n"])
        return files

    @classmethod
    def named(cls, folder: str, files: Sequence[str], inputs: Iterable[str]) -> "CertificateFiles":
        """For a batch: each file's stem, with a number added where stems repeat."""
        ordered = [f"{stem}.npz" for stem in _distinct_stems(files)]
        inputs = list(inputs) if os.path.isdir(folder) else []
        check_distinct([os.path.join(folder, name) for name in ordered], inputs)
        return cls._inside(folder, ordered.__getitem__, inputs, False)

    @classmethod
    def _inside(
        cls, folder: str, name: Callable[[int], str], inputs: Iterable[str], continues: bool
    ) -> "CertificateFiles":
        if folder.lower().endswith(".npz") or os.path.isfile(folder):
            raise InputError("there is a certificate for each row, so name a folder.", folder)
        with writing(folder):
            os.makedirs(folder, exist_ok=True)
        read = set(map(os.path.realpath, inputs))
        for path in (path for path in read if os.path.dirname(path) == os.path.realpath(folder)):
            number = PurePath(path).stem.rpartition("-")[2]
            with suppress(IndexError):
                if number.isdecimal() and name(int(number) - 1) == os.path.basename(path):
                    raise InputError(
                        "this file is read by this command. Name another folder.", path
                    )
        check_writable(os.path.join(folder, name(0)))
        with writing(folder):
            moved_to = None if continues else _set_aside(folder, read)
        return cls(lambda row: os.path.join(folder, name(row)), moved_to)

    def write(self, row: int, result: Result) -> None:
        """Write the row's certificate, if it has a bound to certify."""
        from qkdrate.certificate import write_certificate

        if result.certificate is not None:
            with replacing(self.path(row)) as stream:
                write_certificate(result.certificate, stream)

    def write_block(self, row: int, result: Result) -> None:
        """As `write`, but a block that was refused leaves the reason, for the folder's report."""
        self.write(row, result)
        if result.certificate is None:
            document = {"format": RESULTS_FORMAT, "results": [result.to_record()]}
            write_text(self.path(row).removesuffix(".npz") + REFUSED, [json.dumps(document), "\n"])


def _distinct_stems(files: Sequence[str], joint: str = "-") -> list[str]:
    stems: dict[str, str] = {}
    for file in files:
        stem = name = PurePath(file).stem
        copy = 1
        while name.casefold() in stems:
            copy += 1
            name = f"{stem}{joint}{copy}"
        stems[name.casefold()] = name
    return list(stems.values())


def _set_aside(folder: str, read: set[str]) -> str | None:
    """Move what an earlier run left into a new subfolder. Plans and inputs stay."""
    paths = (os.path.join(folder, name) for name in os.listdir(folder))
    if not (earlier := [p for p in paths if _is_of_a_run(p) and os.path.realpath(p) not in read]):
        return None
    names = (os.path.join(folder, f"earlier-{number}") for number in itertools.count(1))
    os.mkdir(target := next(name for name in names if not os.path.lexists(name)))
    for path in earlier:
        os.rename(path, os.path.join(target, os.path.basename(path)))
    return target


def _is_of_a_run(path: str) -> bool:
    if path.lower().endswith(".npz") and os.path.isfile(path):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return not {"entropy.npy", "key_length.npy"}.isdisjoint(archive.namelist())
    return path.endswith(REFUSED) or os.path.basename(path) == _RECORD_TOKEN


def replace_plan(plan: "Plan", path: str) -> str | None:
    """Write the plan. A different file in its place is kept beside it, under the name returned.

    A running system may still size its blocks by that one.
    """
    from qkdrate.certificate import write_plan

    write_plan(plan, new := io.BytesIO())
    kept = None
    with writing(path):
        old = Path(path).read_bytes() if os.path.isfile(path) and not is_special(path) else b""
    if old and old != new.getvalue():
        stem, suffix = os.path.splitext(path)
        kept = f"{stem}.replaced-{hashlib.sha256(old).hexdigest()[:12]}{suffix}"
        with replacing(kept) as stream:
            stream.write(old)
    with replacing(path) as stream:
        stream.write(new.getvalue())
    return kept
