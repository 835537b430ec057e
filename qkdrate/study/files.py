"""Output files that are checked before the work and replaced in one step after it."""

import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import BinaryIO

from qkdrate.errors import InputError


def is_special(path: str) -> bool:
    """A device or a pipe, such as /dev/null, which is written to and never replaced."""
    if path.startswith(("/dev/std", "/dev/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def check_writable(path: str) -> None:
    """Raise InputError now if `replacing(path)` would fail later."""
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError("this is a folder. Name a file to write.", path)
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError("cannot be written: it is read-only.", path)
    if not is_special(path):
        with writing(path):
            with suppress(FileNotFoundError):
                os.stat(path)  # Fails on a name that is too long.
            with _temporary_beside(path) as probe:
                pass
            os.unlink(probe.name)


def check_distinct(outputs: Sequence[str], inputs: Iterable[str]) -> None:
    """Refuse an output that would replace an input or another output."""
    if not any(map(os.path.exists, outputs)):
        inputs = ()  # Listing them can mean reading every protocol.
    taken = {os.path.realpath(path): "is read by this command" for path in inputs}
    for path in outputs:
        real = os.path.realpath(path)
        if real in taken and not is_special(path):
            raise InputError(f"this file {taken[real]}. Write to another.", path)
        taken[real] = "is already an output of this command"


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A stream whose bytes become the file if the block succeeds; otherwise nothing changes."""
    with writing(path):
        if is_special(path):
            with open(path, "ab") as stream:
                yield stream
            return
        target, temporary = os.path.realpath(path), _temporary_beside(path)
        try:
            with temporary:
                yield temporary
                temporary.flush()
                os.fsync(temporary.fileno())
            with suppress(FileNotFoundError):
                os.chmod(temporary.name, stat.S_IMODE(os.stat(target).st_mode))
            os.replace(temporary.name, target)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(temporary.name)


def write_text(path: str, pieces: Iterable[str]) -> None:
    """Replace the file by these pieces, in UTF-8."""
    with replacing(path) as stream:
        for piece in pieces:
            stream.write(piece.encode())


def write_as_it_comes(path: str, pieces: Iterable[str]) -> None:
    """Like `write_text`, for a file that is read while it grows."""
    write_text(path, [])
    with writing(path), open(path, "ab") as stream:
        for piece in pieces:
            stream.write(piece.encode())
            stream.flush()


@contextmanager
def writing(path: str) -> Iterator[None]:
    """Report the system's refusals as errors that name `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except FileNotFoundError:
        raise InputError("cannot be written: its folder does not exist.", path) from None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}.", path) from None


def _temporary_beside(path: str) -> BinaryIO:
    # Unlike tempfile's, this file gets the permissions that the user's umask asks for.
    folder = os.path.dirname(os.path.realpath(path))
    return open(os.path.join(folder, f".qkdrate-{os.urandom(6).hex()}.tmp"), "xb")
