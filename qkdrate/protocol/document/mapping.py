"""A protocol that is built in Python, as the text and the arrays of a file.

It then takes the same way as any file, and so gets the same checks and the same result.
"""

import cmath
import hashlib
import numbers
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from qkdrate.errors import InputError
from qkdrate.language.limits import MAX_DIMENSION, MAX_NESTING
from qkdrate.language.place import Place
from qkdrate.problem import Array
from qkdrate.problem.size import check_size

#: What stands for the file's name in messages and results.
MAPPING = "<mapping>"
#: What the text calls the file of its arrays, until it is saved.
ARRAYS = "<arrays>"

# Under these keys an array is a list of numbers or labels, and no ket or matrix.
_LISTS = ("parameters", "sifting", "bases", "outcomes", "key_intensities")


def as_text(mapping: Mapping[str, Any]) -> tuple[str, dict[str, Array]]:
    """The YAML, and the arrays that its matrix(...) calls name."""
    converter = _Converter()
    document = converter.plain(mapping, Place(MAPPING), 0, lists=False)
    for key in ("parameters", "define", "systems"):
        if converter.arrays and isinstance(names := document.get(key), dict) and "matrix" in names:
            raise Place(MAPPING, None, f"{key}.matrix").error("arrays need this name. Rename it.")
    text = yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=10**9)
    return text, converter.arrays


class _Converter:
    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}

    def plain(self, value: Any, place: Place, depth: int, *, lists: bool) -> Any:
        """With nothing but what YAML can hold."""
        if depth >= MAX_NESTING:
            raise place.error("this is nested too deeply, or holds itself.")
        if isinstance(value, Mapping):
            return self._mapping(value, place, depth + 1, lists=lists)
        if isinstance(value, list | tuple | range):
            return [
                self.plain(item, place.item(position, None), depth + 1, lists=lists)
                for position, item in enumerate(value)
            ]
        with place:
            _check_no_unit(value)
            if getattr(value, "issuper", False):
                return f"kraus([{', '.join(self._named(k, place) for k in _kraus_of(value))}])"
            if (array := _array_of(value)) is None:
                return _scalar(value)
            if array.ndim and array.dtype.kind in "iufc" and not lists:
                return self._named(array[:, 0] if _is_ket(array) else array, place)
        return self.plain(array.tolist(), place, depth + 1, lists=lists)

    def _mapping(
        self, mapping: Mapping[Any, Any], place: Place, depth: int, *, lists: bool
    ) -> dict[str, Any]:
        entries = {}
        for key, value in mapping.items():
            if not isinstance(key, str | numbers.Integral):
                raise place.error(f"a key must be text or a whole number, not {_kind(key)}.")
            inner = place.key(name := str(key), 0)
            if name in entries:
                raise inner.error("this key is given both as a number and as text. Keep one.")
            is_listed = lists or (name in _LISTS and depth == (1 if name in _LISTS[:3] else 3))
            entries[name] = self.plain(value, inner, depth, lists=is_listed)
        return entries

    def _named(self, array: Array, place: Place) -> str:
        """The expression for a copy of this array, which is named after its key and content.

        So a saved protocol fails, and gives no other rate, once another's arrays replace its own.
        """
        if not array.size or not np.isfinite(array).all():
            raise InputError("the array is empty, or holds NaN or infinity.")
        name = re.sub(r"\W+", "_", place.path, flags=re.ASCII).strip("_")[:100]
        copy = array.astype(complex if array.dtype.kind == "c" else float, order="C")
        name += "_" + hashlib.sha256(f"{copy.shape}".encode() + copy.tobytes()).hexdigest()[:12]
        self.arrays[name] = copy
        check_size("the arrays", entries=sum(stored.size for stored in self.arrays.values()) / 4)
        return f"matrix('{ARRAYS}', '{name}')"


def _check_no_unit(value: Any) -> None:
    """NumPy's times and the quantities of unit libraries would pass for their bare numbers."""
    if not isinstance(value, np.ndarray | np.generic):
        return
    if value.dtype.kind in "mM" or hasattr(value, "unit") or hasattr(value, "units"):
        raise InputError(
            "this carries a unit, which would be lost. Give plain numbers in the unit of this "
            "key, or text such as '50 ns'."
        )


def _is_ket(array: Array) -> bool:
    return array.ndim == 2 and array.shape[1] == 1 < len(array)


def _array_of(value: Any) -> Array | None:
    """The entries of a NumPy array, a sparse matrix or a QuTiP object."""
    if isinstance(value, np.ndarray):
        if np.ma.is_masked(value):
            raise InputError("some entries of this array are masked. Fill them in.")
        return np.asarray(value)
    is_qutip = hasattr(value, "isket") and hasattr(value, "full")
    if not is_qutip and not hasattr(value, "toarray"):
        return None
    if max(value.shape) > MAX_DIMENSION:
        raise InputError(f"the matrix has more than {MAX_DIMENSION} rows or columns, the limit.")
    if is_qutip and (value.isbra or value.isoperket or value.isoperbra):
        raise InputError(f"a ket, operator or channel is needed, not QuTiP's type {value.type}.")
    return np.asarray(value.full() if is_qutip else value.toarray())


def _kraus_of(channel: Any) -> list[Array]:
    import qutip

    if not channel.iscp:
        raise InputError("this superoperator is not completely positive, so it is no channel.")
    # The default tolerance would drop weights of 1e-9, and with them the trace.
    return [operator.full() for operator in qutip.to_kraus(channel, tol=1e-14)]


def _scalar(value: Any) -> str | bool | int | float:
    if isinstance(value, str | os.PathLike):
        return str(value if isinstance(value, str) else os.fspath(value))
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if not isinstance(value, numbers.Complex):
        raise InputError(
            f"a number, text, list, mapping or array is needed, not {_kind(value)}."
            + " Write what depends on a parameter as an expression, in text." * callable(value)
        )
    if not cmath.isfinite(number := complex(value)):
        raise InputError(f"a finite number is needed, not {value}.")
    return f"{number.real!r} + {number.imag!r}j" if number.imag else number.real


def _kind(value: Any) -> str:
    return "None" if value is None else f"a {type(value).__name__}"
