"""NumPy's .npy and .npz files. `np.load` would allocate whatever a header asks for."""

import io
import math
import warnings
import zipfile
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from qkdrate.arrayfile.budget import Budget
from qkdrate.errors import InputError
from qkdrate.problem import Array

_MAX_HEADER_BYTES = 4096
_CHUNK_BYTES = 2**22


def read_npz(stream: IO[bytes], budget: Budget) -> dict[str, Array]:
    if stream.read(2) != b"PK":
        raise InputError("this is not an .npz archive. Write it with numpy.savez.")
    arrays: dict[str, Array] = {}
    with zipfile.ZipFile(stream) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            name = member.filename.removesuffix(".npy")
            if name in arrays:
                raise InputError(f"the archive holds two arrays named {name!r}. Keep one.")
            # zipfile puts no limit on what one read of a bzip2 or LZMA member unpacks to.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{name!r} has unusual compression. Write it with numpy.savez.")
            with archive.open(member) as content:
                arrays[name] = read_npy(content, name, budget)
    return arrays


def read_npy(stream: IO[bytes], name: str, budget: Budget) -> Array:
    what = repr(name) if name else "the array"
    shape, fortran_order, dtype = read_header(stream, what)
    if dtype.hasobject:
        raise InputError(
            f"{what} holds pickled Python objects, which could run code and are never read. "
            "Save one numeric array, such as numpy.stack(matrices)."
        )
    budget.charge(what, shape, max(dtype.itemsize, 16 if dtype.kind == "c" else 8))
    data = np.empty(math.prod(shape) * dtype.itemsize, np.uint8)
    for start in range(0, len(data), _CHUNK_BYTES):
        part = data[start : start + _CHUNK_BYTES]
        chunk = stream.read(len(part))
        if len(chunk) < len(part):
            raise EOFError(f"{what} is shorter than its header says")
        part[:] = np.frombuffer(chunk, np.uint8)
    # Reading to the end is also what makes zipfile compare checksums.
    if stream.read(1):
        raise ValueError(f"{what} is longer than its header says")
    return np.ndarray(shape, dtype, data, order="F" if fortran_order else "C")


def read_header(stream: IO[bytes], what: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    magic = stream.read(npy_format.MAGIC_LEN)
    if magic[:-2] != npy_format.MAGIC_PREFIX:
        raise InputError(f"{what} is not in NumPy's .npy format. Write it with numpy.save.")
    is_first_version = magic[-2] == 1
    length_field = stream.read(2 if is_first_version else 4)
    length = int.from_bytes(length_field, "little")
    if length > _MAX_HEADER_BYTES:
        raise ValueError(f"{what} has an oversized header")
    parse = (
        npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
    )
    header = io.BytesIO(length_field + stream.read(length))
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, fortran_order, dtype = parse(header)
    except (ValueError, TypeError, LookupError, SyntaxError, TokenError, MemoryError):
        raise ValueError(f"{what} has an unreadable header") from None
    return tuple(map(int, shape)), fortran_order, dtype
