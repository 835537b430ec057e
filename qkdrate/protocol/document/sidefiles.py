"""The files that a protocol names. All are read with it, and only from permitted folders."""

import ast
import hashlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.limits import MAX_COUNTS_BYTES, MAX_DIMENSION, spend
from qkdrate.language.place import Place, shorten, unknown
from qkdrate.language.text import read_limited
from qkdrate.language.values import Value, plain
from qkdrate.problem import Array
from qkdrate.problem.size import check_size
from qkdrate.quantum.linalg import real_if_exact

MAX_ARRAY_FILES = 100


def digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@dataclass
class SideFiles:
    """Contents and digests are kept by the name that the protocol uses."""

    folder: Path
    allowed: Sequence[Path]
    arrays: dict[str, dict[str, Array | list[Array]]] = field(default_factory=dict)
    texts: dict[str, bytes] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)

    def shown(self, name: str) -> str:
        return os.path.join(self.folder, name).removeprefix("." + os.sep)

    def load_text(self, name: str, place: Place) -> None:
        with place:
            self.texts[name] = read_limited(self._locate(name), MAX_COUNTS_BYTES)
        self.digests[name] = hashlib.sha256(self.texts[name]).hexdigest()

    def hold_arrays(self, name: str, arrays: dict[str, Array]) -> None:
        """Take these for the content of a file, which need not exist."""
        self.arrays[name], hashed = dict(arrays), hashlib.sha256()
        for array in arrays.values():
            hashed.update(f"{array.shape}{array.dtype}".encode() + array.tobytes())
        self.digests[name] = hashed.hexdigest()

    def load_arrays(self, formulas: Iterable[Formula]) -> None:
        """Read the file of every matrix(...) call."""
        for formula in formulas:
            if "matrix" in formula.names:
                with formula.place:
                    for name in _matrix_files(formula.tree):
                        self._load_array_file(name)

    def _load_array_file(self, name: str) -> None:
        from qkdrate.arrayfile import read_arrays

        if name in self.arrays:
            return
        if len(self.arrays) == MAX_ARRAY_FILES:
            raise InputError(f"more than {MAX_ARRAY_FILES} files of arrays are named, the limit.")
        path = self._locate(name)
        try:
            self.arrays[name] = read_arrays(path)
        except InputError as error:
            raise InputError(f"{shorten(name)}: {error.message}") from None
        stored = (item for arrays in self.arrays.values() for item in arrays.values())
        sizes = (a.size for item in stored for a in (item if isinstance(item, list) else [item]))
        check_size("the files of arrays", entries=sum(sizes) / 4)
        self.digests[name] = digest(path)

    def _locate(self, name: str) -> Path:
        try:
            path = (self.folder / name).resolve()
            permitted = any(path.is_relative_to(f.resolve()) for f in (self.folder, *self.allowed))
            exists = permitted and path.is_file()
        except (OSError, RuntimeError, ValueError):
            raise InputError(f"'{shorten(name)}' is not a usable file name.") from None
        if not permitted:
            raise InputError(
                f"'{shorten(name)}' is outside the protocol's folder. "
                "Move it there, or permit its folder with --allow-read."
            )
        if not exists:
            raise InputError(f"there is no file '{shorten(name)}' beside the protocol.")
        return path

    def matrix(self, file: Value, name: Value = None) -> Value:
        """The built-in matrix(file, name)."""
        if not isinstance(file, str) or file not in self.arrays or not isinstance(name, str | None):
            raise InputError("write the names in quotes, as in matrix('file.npz', 'name').")
        arrays = self.arrays[file]
        if name is None and len(arrays) == 1:
            name = next(iter(arrays))
        if name not in arrays:
            raise InputError(f"{shorten(file)}: {unknown('array', name or '', arrays)}")
        return _value(arrays[name], Path(file).suffix.lower() == ".mat")


def _matrix_files(tree: ast.expr) -> Iterable[str]:
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id="matrix"), args=[ast.Constant(value=str(name)), *_]):
                yield name


def _value(stored: Array | list[Array], matlab: bool) -> Value:
    """A stack is a list of matrices. MATLAB keeps even numbers and kets in two dimensions."""
    if isinstance(stored, list) or stored.ndim > 2:
        if matlab and not isinstance(stored, list):
            stored = np.moveaxis(stored, -1, 0)
        spend(10 * len(stored))
        return [_value(part, matlab) for part in stored]
    spend(products=10 * stored.size)
    if stored.size == 0 or not np.isfinite(stored).all():
        raise InputError("the array is empty, or holds NaN or infinity.")
    if matlab:
        stored = stored.squeeze()
    if stored.ndim == 2 and max(stored.shape) > MAX_DIMENSION:
        raise InputError(f"the matrix has more than {MAX_DIMENSION} rows or columns, the limit.")
    return plain(stored.item()) if stored.ndim == 0 else real_if_exact(stored)
