"""Arrays of numbers from .npy, .npz and .mat files that may come from strangers."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from qkdrate.arrayfile.budget import Budget, as_double
from qkdrate.arrayfile.matlab import read_mat
from qkdrate.arrayfile.npy import read_npy, read_npz
from qkdrate.errors import InputError
from qkdrate.problem import Array

# zipfile reports encryption as RuntimeError, and unknown features as NotImplementedError.
_DAMAGE = (EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)


def read_arrays(path: Path) -> dict[str, Array | list[Array]]:
    """The file's numeric arrays by name, each dense and in double precision.

    A .npy file's array has the name "", and a MATLAB cell array is a list. Text, structures and
    the like are left out. Nothing is unpickled, and sizes are checked before memory is taken.
    """
    suffix = path.suffix.lower()
    if suffix not in (".npy", ".npz", ".mat"):
        raise InputError("arrays are read from .npy, .npz and .mat files only.", str(path))
    with _opened(path) as stream:
        if suffix == ".mat":
            return read_mat(stream, Budget())
        stored = (
            read_npz(stream, Budget()) if suffix == ".npz" else {"": read_npy(stream, "", Budget())}
        )
        return {name: as_double(a) for name, a in stored.items() if a.dtype.kind in "biufc"}


def read_archive(path: Path) -> dict[str, Array]:
    """An .npz file's arrays in their stored types, text included, with the same precautions."""
    with _opened(path) as stream:
        return read_npz(stream, Budget())


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """Open a file, and turn whatever goes wrong while it is read into an error that names it."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is not a regular file.")
        with path.open("rb") as stream:
            yield stream
    except InputError as error:
        raise InputError(error.message, str(path)) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.", str(path)) from None
    except _DAMAGE as error:
        cause = str(error) or "it ends early"
        message = f"the file is damaged or truncated ({cause}). Save or copy it again."
        raise InputError(message, str(path)) from None
