"""Text that another program is still writing."""

import io
import select
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from qkdrate.errors import InputError
from qkdrate.language.limits import MAX_COUNTS_BYTES
from qkdrate.language.text import encodings_of

_PAUSE_SECONDS, _MOST_SECONDS = 0.25, 2.0
_CHUNK = _LONGEST_LINE = 2**20


def read_ahead(stream: Any) -> tuple[bytes, bool]:
    """What a binary pipe gives before its first pause, and whether that was all.

    A finished log that is piped in then gets the checks of a file, which see every block at once.
    """
    if not isinstance(stream, io.BufferedReader):
        return b"", False
    head = bytearray(chunk := stream.read1(_CHUNK))
    deadline = time.monotonic() + _MOST_SECONDS
    # Windows cannot wait on a pipe.
    with suppress(OSError, ValueError):
        while chunk and len(head) <= MAX_COUNTS_BYTES and time.monotonic() < deadline:
            if not select.select([stream], [], [], _PAUSE_SECONDS)[0]:
                break
            head += (chunk := stream.read1(_CHUNK))
    return bytes(head), not chunk


def arriving_lines(head: bytes, stream: Any, file: str) -> Iterator[str]:
    """The lines of `head` and of the rest of the stream, each as soon as it ends."""
    if head.startswith(b"PK\x03\x04"):
        raise InputError("a workbook cannot be read as it arrives. Give its path.", file)
    if head:
        whole = io.BufferedReader(_Rejoined(head, stream))
        stream = io.TextIOWrapper(whole, encodings_of(head)[0], errors="replace", newline="")
    while line := stream.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InputError("a line is far too long. Give each row its own line.", file)
        yield line if isinstance(line, str) else line.decode(errors="replace")


class _Rejoined(io.RawIOBase):
    def __init__(self, head: bytes, rest: io.BufferedReader) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto1(buffer)
