"""Where the certificates of a run, a sweep or a batch go."""

import hashlib
import io
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from qkdrate.errors import InputError
from qkdrate.study.files import check_distinct, check_writable, is_special, replacing, writing
from qkdrate.study.result import Result

if TYPE_CHECKING:
    from qkdrate.certificate import Plan


@dataclass(frozen=True)
class CertificateFiles:
    """A path for each row. The constructors check that the paths can be written."""

    path: Callable[[int], str]

    @classmethod
    def single(cls, path: str) -> "CertificateFiles":
        if not path.lower().endswith(".npz"):
            raise InputError("a certificate's name must end in .npz.", path)
        check_writable(path)
        return cls(lambda row: path)

    @classmethod
    def numbered(cls, folder: str, file: str, rows: int) -> "CertificateFiles":
        """For a sweep: `b92-01.npz` and so on, counting rows from 1."""
        stem, width = PurePath(file).stem, len(str(rows))
        return cls._inside(folder, lambda row: f"{stem}-{row + 1:0{width}}.npz")

    @classmethod
    def named(cls, folder: str, files: Sequence[str], inputs: Iterable[str]) -> "CertificateFiles":
        """For a batch: each file's stem, with a number added where stems repeat."""
        names: dict[str, str] = {}
        for file in files:
            stem = PurePath(file).stem
            name, copy = stem, 1
            while name.casefold() in names:
                copy += 1
                name = f"{stem}-{copy}"
            names[name.casefold()] = f"{name}.npz"
        ordered = list(names.values())
        check_distinct([os.path.join(folder, name) for name in ordered], inputs)
        return cls._inside(folder, ordered.__getitem__)

    @classmethod
    def _inside(cls, folder: str, name: Callable[[int], str]) -> "CertificateFiles":
        if folder.lower().endswith(".npz") or os.path.isfile(folder):
            raise InputError("there is a certificate for each row, so name a folder.", folder)
        with writing(folder):
            os.makedirs(folder, exist_ok=True)
        check_writable(os.path.join(folder, name(0)))
        return cls(lambda row: os.path.join(folder, name(row)))

    def write(self, row: int, result: Result) -> None:
        """Write the row's certificate, if it has a bound to certify."""
        from qkdrate.certificate import write_certificate

        if result.certificate is not None:
            with replacing(self.path(row)) as stream:
                write_certificate(result.certificate, stream)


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
