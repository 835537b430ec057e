"""A sweep's finished points, kept on disk until its output is written.

The file is JSON Lines: a header that identifies the sweep, then each point's record in order.
"""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from typing import Any

from qkdrate import __version__
from qkdrate.errors import InputError
from qkdrate.study.files import writing
from qkdrate.study.formats import JOURNAL_FORMAT
from qkdrate.study.result import Result
from qkdrate.study.searches.sweep import Sweep, Sweeps


def journal_path(output: str) -> str:
    return f"{output}.partial"


class Journal:
    """Open the journal at `path`: emptied, or with `resume` at its last whole record.

    `certificates` is the folder that the finished points' certificates went to, if any. A `with`
    block that succeeds removes the journal.
    """

    def __init__(self, path: str, sweep: Sweeps, certificates: str | None, resume: bool) -> None:
        self.path = path
        self.finished = 0
        header = _header(sweep, certificates)
        with writing(path):
            self._stream = open(path, "a+b")  # noqa: SIM115
            try:
                self._lock()
                self._stream.truncate(self._intact_bytes(header, sweep) if resume else 0)
                if self._stream.seek(0, os.SEEK_END) == 0:
                    self._write(header)
            except BaseException:
                self._stream.close()
                raise

    def append(self, result: Result) -> None:
        with writing(self.path):
            self._write(result.to_record())
        self.finished += 1

    def results(self) -> Iterator[Result]:
        with open(self.path, "rb") as stream:
            for line in islice(stream, 1, 1 + self.finished):
                yield Result.from_record(json.loads(line))

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with suppress(OSError):
            self._stream.close()
        if error is None or self.finished == 0:
            with suppress(OSError):
                os.unlink(self.path)
        else:
            error.add_note(
                f"{self.path} keeps the {self.finished:,} finished so far. "
                "To go on from there, repeat the command with --resume."
            )

    def _write(self, record: dict[str, Any]) -> None:
        self._stream.write(json.dumps(record, allow_nan=False).encode() + b"\n")
        self._stream.flush()

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(self._stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("another sweep is writing to this file.", self.path) from None
        except OSError:
            pass  # Some network file systems have no locks, and sweeps must still run there.

    def _intact_bytes(self, header: dict[str, Any], sweep: Sweeps) -> int:
        """Count the records up to the first that a kill cut short or that is out of place."""
        self._stream.seek(0)
        first = self._stream.readline()
        if not first:
            return 0
        self._check_header(first, header)
        size = len(first)
        for index, line in enumerate(islice(self._stream, len(sweep))):
            try:
                parameters = Result.from_record(json.loads(line)).parameters
            except (ValueError, TypeError, LookupError, AttributeError):
                break
            if not line.endswith(b"\n") or not sweep.point(index).items() <= parameters.items():
                break
            size += len(line)
            self.finished += 1
        return size

    def _check_header(self, line: bytes, header: dict[str, Any]) -> None:
        try:
            found = dict(json.loads(line))
        except (ValueError, TypeError):
            found = {}
        if found.get("format") != JOURNAL_FORMAT or not line.endswith(b"\n"):
            cause = "this is not a journal that this version of qkdrate can read"
        elif changed := [key for key in header if found.get(key) != header[key]]:
            cause = f"these changed since the sweep began: {', '.join(changed)}"
        else:
            return
        raise InputError(
            f"cannot resume, as {cause}. Leave out --resume to start again.", self.path
        )


def _header(sweeps: Sweeps, certificates: str | None) -> dict[str, Any]:
    first, *others = (_identity(sweep, certificates) for sweep in sweeps.each)
    return first | {"further files": others or None}


def _identity(sweep: Sweep, certificates: str | None) -> dict[str, Any]:
    protocol = sweep.protocol
    header = {
        "format": JOURNAL_FORMAT,
        "qkdrate version": __version__,
        "file name": protocol.file,
        "protocol": protocol.source.fingerprint,
        "--param": [asdict(axis) for axis in sweep.axes],
        "--set": dict(protocol.overrides),
        "--optimize": [asdict(found) for found in protocol.optimize],
        "--method": protocol.method,
        "--explain": protocol.explain,
        "--certificate": certificates and os.path.realpath(certificates),
    }
    return dict(json.loads(json.dumps(header)))
