"""MATLAB's level 5 files (`save -v6` and `-v7`): numeric, sparse and cell arrays.

`scipy.io.loadmat` allocates whatever a header asks for, and a damaged file can crash the
interpreter. Checking a file for it would take the same walk as reading it.
"""

import io
import math
import zlib
from typing import IO, Any, Literal

import numpy as np

from qkdrate.arrayfile.budget import MAX_BYTES, Budget, as_double
from qkdrate.errors import InputError
from qkdrate.problem import Array

_NUMBER_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    16: "u1",
}  # fmt: skip
_MATRIX_TYPE, _COMPRESSED_TYPE = 14, 15
_CELL_CLASS, _SPARSE_CLASS, _DENSE_CLASSES = 1, 5, range(6, 16)
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_MAX_AXES, _MAX_NAME_BYTES = 32, 4096

ByteOrder = Literal["little", "big"]


def read_mat(stream: IO[bytes], budget: Budget) -> dict[str, Array | list[Array]]:
    order = _read_byte_order(stream)
    arrays: dict[str, Array | list[Array]] = {}
    file_size = stream.seek(0, io.SEEK_END)
    stream.seek(128)
    while tag := stream.read(8):
        kind, size = int.from_bytes(tag[:4], order), int.from_bytes(tag[4:], order)
        if len(tag) < 8 or size > file_size - stream.tell():
            raise EOFError
        budget.charge("a variable", [size], 1)
        reader = _VariableReader(stream.read(size), kind, order, budget)
        name, value = reader.read_variable()
        if name in arrays:
            raise InputError(f"the file holds two variables named {name!r}. Keep one.")
        if name and value is not None:
            arrays[name] = value
    return arrays


def _read_byte_order(stream: IO[bytes]) -> ByteOrder:
    header = stream.read(128)
    advice = "Save it again with save('-v7', ...)."
    if header.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"this is a MATLAB v7.3 (HDF5) file, which is not read. {advice}")
    if header[124:] not in (b"\x00\x01IM", b"\x01\x00MI"):
        raise InputError(f"this is not a MATLAB v6 or v7 file. {advice}")
    return "little" if header.endswith(b"IM") else "big"


class _VariableReader:
    """Reads one variable, inflating no more of it than its checked sizes call for."""

    def __init__(self, data: bytes, kind: int, order: ByteOrder, budget: Budget) -> None:
        if kind not in (_MATRIX_TYPE, _COMPRESSED_TYPE):
            raise ValueError("a variable has an unknown type")
        self._source = io.BytesIO(data)
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED_TYPE else None
        self._order = order
        self._budget = budget
        self._name = ""

    def read_variable(self) -> tuple[str, Array | list[Array] | None]:
        """The name and the value, which is None unless it holds numbers only."""
        if self._inflater:
            self._read_matrix_tag()
        flags, shape, self._name = self._read_header()
        is_cell = flags & 0xFF == _CELL_CLASS
        value = self._read_cells(shape) if is_cell else self._read_matrix(flags, shape)
        # zlib compares its checksum at the end of the stream.
        if value is not None and self._inflater and (self._inflate(1) or not self._inflater.eof):
            raise ValueError(f"{self._name!r} does not end where its header says")
        return self._name, value

    def _read_cells(self, shape: list[int]) -> list[Array] | None:
        self._budget.charge(repr(self._name), shape, 8)
        cells = []
        for _ in range(math.prod(shape)):
            if self._read_matrix_tag():
                cell = self._read_matrix(*self._read_header()[:2])
            else:
                cell = np.zeros(self._charge([0, 0], 0))
            if cell is None:
                return None
            cells.append(cell)
        return cells

    def _read_matrix(self, flags: int, shape: list[int]) -> Array | None:
        if flags & 0xFF == _SPARSE_CLASS:
            return self._read_sparse(flags, self._charge(shape, flags))
        if flags & 0xFF not in _DENSE_CLASSES:
            return None
        size = math.prod(self._charge(shape, flags))
        return self._read_values(flags, size, size).reshape(shape, order="F")

    def _read_sparse(self, flags: int, shape: list[int]) -> Array:
        height, width = shape
        most = max(height * width, 1)
        rows, starts = self._read_integers(most), self._read_integers(width + 1)
        lengths = np.diff(starts)
        if len(starts) != width + 1 or starts[0] or starts[-1] > len(rows) or (lengths < 0).any():
            raise ValueError(f"{self._name!r} has inconsistent sparse indices")
        self._budget.charge(repr(self._name), rows.shape, 32)
        rows = rows[: starts[-1]]
        if ((rows < 0) | (rows >= height)).any():
            raise ValueError(f"{self._name!r} has sparse indices outside the matrix")
        if flags & _LOGICAL_FLAG:
            values = self._read_truths(len(rows), most)
        else:
            values = self._read_values(flags, len(rows), most)
        matrix = np.zeros(shape, values.dtype)
        with np.errstate(all="ignore"):
            np.add.at(matrix, (rows, np.repeat(np.arange(width), lengths)), values)
        return matrix

    def _read_truths(self, count: int, most: int) -> Array:
        """MATLAB stores one byte for each but tags them as doubles. Others mean their tag."""
        dtype, data = self._read_element(most)
        if len(data) < count * dtype.itemsize:
            dtype = np.dtype("u1")
        if len(data) < count or len(data) % dtype.itemsize:
            raise ValueError(f"{self._name!r} is shorter than its header says")
        return as_double(np.frombuffer(data, dtype)[:count] != 0)

    def _charge(self, shape: list[int], flags: int) -> list[int]:
        self._budget.charge(repr(self._name), shape, 16 if flags & _COMPLEX_FLAG else 8)
        return shape

    def _read_header(self) -> tuple[int, list[int], str]:
        flags = self._read_integers(2)
        if len(flags) != 2:
            raise ValueError("a variable has no flags")
        if flags[0] & 0xFF > max(_DENSE_CLASSES):  # objects, whose headers differ
            return int(flags[0]), [], ""
        shape = self._read_integers(_MAX_AXES).tolist()
        return int(flags[0]), shape, self._read_element(_MAX_NAME_BYTES)[1].decode("latin-1")

    def _read_values(self, flags: int, count: int, most: int) -> Array:
        parts = [self._read_numbers(most) for _ in range(2 if flags & _COMPLEX_FLAG else 1)]
        if any(len(part) < count for part in parts):
            raise ValueError(f"{self._name!r} is shorter than its header says")
        if len(parts) == 1:
            return as_double(parts[0][:count])
        values = np.empty(count, complex)
        values.real, values.imag = (as_double(part[:count]) for part in parts)
        return values

    def _read_integers(self, most: int) -> Array:
        numbers = self._read_numbers(most)
        if numbers.dtype.kind == "f" or numbers.itemsize > 4:
            raise ValueError("a size or an index is not a 32-bit integer")
        return numbers.astype(np.int64)

    def _read_numbers(self, most: int) -> Array:
        dtype, data = self._read_element(most)
        return np.frombuffer(data, dtype)

    def _read_element(self, most: int) -> tuple[np.dtype[Any], bytes]:
        """The NumPy type and the bytes of the next element, of at most `most` numbers."""
        tag = self._take(8)
        # Up to four bytes are packed into the tag, with their count in the type's upper half.
        packed_size, kind = divmod(int.from_bytes(tag[:4], self._order), 2**16)
        size = packed_size or int.from_bytes(tag[4:], self._order)
        if kind not in _NUMBER_TYPES or packed_size > 4:
            raise ValueError("an element has an unknown type")
        dtype = np.dtype(_NUMBER_TYPES[kind]).newbyteorder(self._order)
        if size > min(most * dtype.itemsize, MAX_BYTES):
            raise ValueError("an element is longer than its header says")
        if packed_size:
            return dtype, tag[4 : 4 + size]
        data = self._take(size)
        self._take(-size % 8)
        return dtype, data

    def _read_matrix_tag(self) -> int:
        tag = self._take(8)
        if int.from_bytes(tag[:4], self._order) != _MATRIX_TYPE:
            raise ValueError("an array has an unknown type")
        return int.from_bytes(tag[4:], self._order)

    def _take(self, size: int) -> bytes:
        data = self._inflate(size) if self._inflater else self._source.read(size)
        if len(data) < size:
            raise EOFError
        return data

    def _inflate(self, size: int) -> bytes:
        assert self._inflater
        parts = []
        while size and not self._inflater.eof:
            # Small feeds, because zlib copies the unused input on every call.
            feed = self._inflater.unconsumed_tail or self._source.read(2**14)
            parts.append(self._inflater.decompress(feed, size))
            size -= len(parts[-1])
            if not feed and not parts[-1]:
                break
        return b"".join(parts)
