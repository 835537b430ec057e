"""Protocols, problems, certificates and plans, written to a path."""

import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from qkdrate import certificate as certificates
from qkdrate.certificate import Certificate, Plan
from qkdrate.certificate.archive import write_archive
from qkdrate.errors import InputError
from qkdrate.problem import Problem
from qkdrate.study.files import replacing, writing
from qkdrate.study.paths import PROTOCOL_SUFFIXES, PathLike

if TYPE_CHECKING:
    from qkdrate.study.loading import Protocol


def write_certificate(certificate: Certificate | Plan, stream: PathLike | BinaryIO) -> None:
    """Write the .npz file, to a path or an open file. The same certificate gives the same bytes."""
    if not isinstance(certificate, Certificate | Plan):
        raise InputError("this is no certificate. Give that of a result with certify=True.")
    with _opened(stream) as opened:
        certificates.write_certificate(certificate, opened)


def write_plan(plan: Plan, stream: PathLike | BinaryIO) -> None:
    """Write the .npz file, to a path or an open file. The same plan gives the same bytes."""
    with _opened(stream) as opened:
        certificates.write_plan(plan, opened)


def write_problem(problem: Problem, path: PathLike) -> None:
    """Write a matrix problem for other solvers, as .npz or .mat.

    >>> write_problem(qkdrate.load("bb84.yaml").problem(Q=0.05), "bb84.mat")
    >>> round(qkdrate.load("bb84.mat").rate().entropy, 6)
    0.713603
    """
    from qkdrate.protocol.matrix_problem import matrix_arrays, write_matlab

    file = os.fspath(path)
    if not file.lower().endswith((".npz", ".mat")):
        raise InputError("end this name in .npz or .mat.", file)
    write = write_matlab if file.lower().endswith(".mat") else write_archive
    with replacing(file) as stream:
        write(matrix_arrays(problem), stream)


def write_protocol(protocol: "Protocol", path: PathLike) -> None:
    """Write a YAML file that gives the same results, with the files that it reads beside it.

    The arrays of a protocol that was built in Python go to NAME.arrays.npz.
    """
    from qkdrate.protocol.document.mapping import ARRAYS

    file, source = Path(path), protocol.source
    if file.suffix.lower() not in PROTOCOL_SUFFIXES:
        raise InputError("end this name in .yaml.", str(file))
    if not source.text:
        raise InputError("this is a matrix problem. Use write_problem.", protocol.file)
    if protocol.overrides or protocol.optimize or protocol.method != "tight" or source.is_altered:
        raise InputError(
            "a file has no place for the settings of using, or for asymptotic=True. Write the "
            "protocol as it was loaded, with the values that you want as its defaults.",
            protocol.file,
        )
    side, text, contents = source.side_files, source.text, {}
    for name, digest in side.digests.items():
        if name == ARRAYS:
            # The name stands in quotes in the text, so it must hold none.
            stem = "".join(c if c.isalnum() or c in "-." else "_" for c in file.stem)
            text = text.replace(ARRAYS, f"{stem}.arrays.npz")
            write_archive(side.arrays[name], buffer := io.BytesIO())
            contents[file.parent / f"{stem}.arrays.npz"] = buffer.getvalue()
        elif _digest(target := file.parent / name) != digest:
            contents[target] = _copy(side.folder / name, digest, target, file.parent)
    for target, content in (contents | {file: text.encode()}).items():
        if target.parent != file.parent:
            with writing(str(target)):
                target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(str(target)) as stream:
            stream.write(content)


def _digest(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def _copy(original: Path, digest: str, target: Path, folder: Path) -> bytes:
    """The content of a file that the protocol reads, if it can go to the `target`."""
    if _digest(original) != digest:
        raise InputError("this has changed since the protocol was loaded.", str(original))
    if os.path.lexists(target) or not target.resolve().is_relative_to(folder.resolve()):
        raise InputError(
            f"the protocol would read this in place of {original}. Write it to another folder.",
            str(target),
        )
    return original.read_bytes()


@contextmanager
def _opened(target: PathLike | BinaryIO) -> Iterator[BinaryIO]:
    if isinstance(target, str | os.PathLike):
        with replacing(os.fspath(target)) as stream:
            yield stream
    else:
        yield target
