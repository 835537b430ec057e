"""The .npz files of certificates and plans: checked arrays, and sparse matrices among them."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from qkdrate.arrayfile import read_archive
from qkdrate.arrayfile.budget import MAX_ARRAYS, MAX_OPERATOR_ENTRIES
from qkdrate.errors import InputError
from qkdrate.premise import Premise, premises_of
from qkdrate.problem import Operators, Problem
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.memory import NO_MEMORY, Charges, Memory
from qkdrate.problem.tail import ClassTail, Tail

_MAY_BE_COMPLEX = ("kraus", "operators", "factor", "charges")
# These never pass through floating point on their way into a proof.
_COUNTS = ("counts", "seen", "rounds", "key_length", "history")
_OF_CHARGES = {"owner": 1, "coins": 2, "spent": 1}
_MAX_LEVELS = 1_000_000
_OTHER_FILES = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx"), "a file of counts"),
    **dict.fromkeys((".yaml", ".yml"), "a protocol file"),
    ".json": "a file of results",
}
_WHERE_FROM = {
    "plan": "The plan comes first, as in qkdrate length PLAN.npz COUNTS.csv. "
    "qkdrate plan FILE.yaml -o PLAN.npz makes one.",
    "certificate": "Add --certificate NAME.npz to qkdrate run or qkdrate length to get one.",
}


class CertificateError(InputError):
    """A certificate that cannot be read, or whose parts do not fit together."""


def write_archive(arrays: Mapping[str, Any], stream: BinaryIO) -> None:
    """The same arrays give the same bytes."""
    # zipfile lays an archive out differently if its stream cannot seek.
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")  # dated 1980, where savez may use the clock
            member.compress_type = zipfile.ZIP_DEFLATED
            member.create_system = 3
            with archive.open(member, "w", force_zip64=True) as content:
                npy_format.write_array(content, np.asarray(array, order="C"), (1, 0), False)
    stream.write(buffer.getvalue())


def read_arrays(path: Path, what: str) -> dict[str, Array]:
    """The arrays of a plan or a certificate. A file that is plainly neither is named for that."""
    if (other := _OTHER_FILES.get(path.suffix.lower())) and path.is_file():
        with suppress(InputError):
            if arrays := read_archive(path):
                return arrays
        raise InputError(f"this is {other}, where a {what} belongs. {_WHERE_FROM[what]}")
    return read_archive(path)


def numbers(arrays: Mapping[str, Array], name: str, axes: int) -> Array:
    if name not in arrays:
        raise InputError(f"this is not a certificate: it has no array named {name}.")
    if arrays[name].ndim != axes:
        raise InputError(f"{name} has {arrays[name].ndim} axes, but must have {axes}.")
    check_double(arrays[name], name)
    return arrays[name]


def whole_numbers(arrays: Mapping[str, Array], name: str, axes: int) -> Array:
    if (found := numbers(arrays, name, axes)).dtype.kind not in "iu":
        raise InputError(f"{name} must hold whole numbers.")
    return found.astype(np.int64)


def format_of(arrays: Mapping[str, Array], name: str, newest: int, what: str) -> int:
    if (found := numbers(arrays, name, 0)) not in range(1, newest + 1):
        cause = "was written for a newer qkdrate" if found > newest else "is unknown"
        raise InputError(f"{what} format {found} {cause}.")
    return int(found)


def check_double(array: Array, name: str) -> None:
    """Refuse numbers that would be rounded on their way into double precision."""
    kind = array.dtype.kind
    if kind in "iu":
        fits = bool((np.abs(array.astype(float)) < 2 ** (62 if name in _COUNTS else 53)).all())
    else:
        fits = kind in "fc" and np.can_cast(array.dtype, complex)
    if not fits:
        raise CertificateError(f"{name} must hold numbers of at most double precision.")
    if kind == "c" and name not in _MAY_BE_COMPLEX:
        raise CertificateError(f"{name} must be real.")


def check_parts(parts: Mapping[str, tuple[Any, tuple[int, ...]]]) -> None:
    """Each part is given with the shape that it must have. `Entries` stand for one matrix."""
    for name, (part, shape) in parts.items():
        is_sparse = isinstance(part, Entries)
        value = part.value if is_sparse else np.asarray(part)
        if (found := part.shape[1:] if is_sparse else value.shape) != shape:
            raise CertificateError(f"{name} has shape {found}, but must have {shape}.")
        check_double(value, name)
        if not np.isfinite(value).all():
            raise CertificateError(f"{name} holds NaN or infinity.")


def problem_arrays(problem: Problem, factor: Entries) -> dict[str, Any]:
    """A problem and the factor of a state, by their non-zero entries."""
    operators = problem.operators.entries
    arrays = {
        "shape": np.array(problem.kraus_entries.shape, np.int64),
        "key": problem.key,
        "lower": problem.lower,
        "upper": problem.upper,
    }
    for name, entries in (
        ("kraus", problem.kraus_entries),
        ("operators", operators.where(operators.row <= operators.column)),
        ("factor", factor.merged()),
    ):
        arrays |= _entry_arrays(name, entries)
    return arrays | tail_arrays(problem.tail)


def tail_arrays(tail: Tail | ClassTail | None) -> dict[str, Any]:
    if tail is None:
        return {}
    if isinstance(tail, Tail):
        arrays = {"tail": float(tail.weight), "tail_symbols": np.int64(tail.symbols)}
        is_plain = tail == Tail(tail.weight, tail.symbols)
        return arrays if is_plain else arrays | {"tail_share": tail.share, "tail_rest": tail.rest}
    return _entry_arrays("reach", tail.reach) | {"tail_symbols": np.int64(tail.symbols)}


def read_class_tail(arrays: Mapping[str, Array], count: int) -> ClassTail | None:
    if "reach" not in arrays:
        return None
    reach = _entries(arrays, "reach", (1, count, count))
    return ClassTail(reach, int(whole_numbers(arrays, "tail_symbols", 0)))


def memory_arrays(memory: Memory) -> dict[str, Any]:
    arrays: dict[str, Any] = {
        name: np.int64(getattr(memory, name)) for name in ("groups", "symbols", "public_errors")
    }
    if memory.crowded_share is not None:
        arrays["crowded_share"] = float(memory.crowded_share)
    if (charges := memory.charges) is not None:
        operators = charges.operators.entries
        arrays |= _entry_arrays("charges", operators.where(operators.row <= operators.column))
        arrays |= {
            f"charges_{name}": getattr(charges, name).astype(np.int64) for name in _OF_CHARGES
        }
        arrays |= {"afterpulse": charges.chances, "expected_dropped": float(charges.dropped)}
    return arrays


def read_memory(arrays: Mapping[str, Array], size: int) -> Memory:
    if int(numbers(arrays, "plan_format", 0)) < 4 and "groups" not in arrays:
        return NO_MEMORY
    groups, symbols, public = (
        int(whole_numbers(arrays, name, 0)) for name in ("groups", "symbols", "public_errors")
    )
    share = float(numbers(arrays, "crowded_share", 0)) if "crowded_share" in arrays else None
    charges = None
    if "charges" in arrays:
        parts = {n: whole_numbers(arrays, f"charges_{n}", axes) for n, axes in _OF_CHARGES.items()}
        charges = Charges(
            numbers(arrays, "afterpulse", 1).astype(float),
            _operators(arrays, "charges", len(parts["owner"]), size),
            **parts,
            dropped=float(numbers(arrays, "expected_dropped", 0)),
        )
    return Memory(groups, share, symbols, charges, bool(public))


def _entry_arrays(name: str, entries: Entries) -> dict[str, Any]:
    places = np.column_stack([entries.index, entries.row, entries.column]).astype(np.int32)
    return {name: entries.value, f"{name}_places": places}


def read_problem(arrays: Mapping[str, Array]) -> tuple[Problem, Entries]:
    """The inverse of `problem_arrays`."""
    shape = whole_numbers(arrays, "shape", 1).tolist()
    lower, upper, key = (numbers(arrays, name, 1) for name in ("lower", "upper", "key"))
    if len(shape) != 3 or min(shape) < 1 or shape[2] > _MAX_LEVELS or math.prod(shape) > 2**60:
        raise InputError(f"shape must be (k, N, n), none of them 0, with n up to {_MAX_LEVELS:,}.")
    if len(lower) > 10 * MAX_ARRAYS:
        raise InputError(f"there are more than {10 * MAX_ARRAYS:,} operators, the limit.")
    size = shape[2]
    kraus = _entries(arrays, "kraus", (shape[0], shape[1], size))
    operators, tail = _operators(arrays, "operators", len(lower), size), None
    if "tail" in arrays:
        symbols = int(whole_numbers(arrays, "tail_symbols", 0))
        names = ("tail_share", "tail_rest") * ("tail_share" in arrays)
        weight, *others = (float(numbers(arrays, name, 0)) for name in ("tail", *names))
        tail = Tail(weight, symbols, *others)
    problem = Problem(kraus, key, operators, lower, upper, tail=tail)
    return problem, _entries(arrays, "factor", (1, size, size))


def _operators(arrays: Mapping[str, Array], name: str, count: int, size: int) -> Operators:
    half = _entries(arrays, name, (count, size, size))
    # The proof must be of the file's numbers, with nothing rounded into shape.
    if (half.row > half.column).any() or half.value[half.row == half.column].imag.any():
        raise InputError(f"{name} must hold upper triangles, with real diagonals.")
    return Operators.from_entries(half)


def _entries(arrays: Mapping[str, Array], name: str, shape: tuple[int, int, int]) -> Entries:
    value, places = numbers(arrays, name, 1), whole_numbers(arrays, f"{name}_places", 2)
    if len(value) > MAX_OPERATOR_ENTRIES:
        raise InputError(f"{name} has over {MAX_OPERATOR_ENTRIES:,} entries, the limit.")
    if places.shape != (len(value), 3) or (places < 0).any() or (places >= shape).any():
        raise InputError(f"{name}_places must give each entry a place within the shape {shape}.")
    flat = np.sort((places[:, 0] * shape[1] + places[:, 1]) * shape[2] + places[:, 2])
    if (flat[1:] == flat[:-1]).any():
        raise InputError(f"{name}_places holds a place twice.")
    index, row, column = places.T
    return Entries(shape, index, row, column, value.astype(np.result_type(value, float)))


def text_of(stored: Array) -> str:
    encoding = "utf-32-be" if stored.dtype.str[0] == ">" else "utf-32-le"
    return stored.tobytes().decode(encoding).rstrip("\0")


def origin_text(origin: Mapping[str, Any]) -> str:
    return json.dumps(origin, sort_keys=True, allow_nan=False)


def read_object(arrays: Mapping[str, Array], name: str) -> dict[str, Any]:
    """A JSON object, which is empty if the array is missing."""
    try:
        found = json.loads(text_of(arrays.get(name, np.array("{}"))))
        json.dumps(found, allow_nan=False)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise InputError(f"{name} must be a text that holds a JSON object.")
    return found


def read_origin(arrays: Mapping[str, Array]) -> dict[str, Any]:
    origin = read_object(arrays, "origin")
    if not maps_names_to_numbers(origin.get("parameters", {})):
        raise InputError("the parameters in origin must map names to numbers.")
    if not (maps_names_to_numbers({"clock": (clock := origin.get("clock", 1))}) and clock > 0):
        raise InputError("the clock in origin must be a positive number.")
    recorded_premises(origin)
    return origin


def maps_names_to_numbers(found: Any) -> bool:
    return isinstance(found, dict) and all(
        isinstance(value, int | float) and abs(value) < 1e308 for value in found.values()
    )


def recorded_premises(record: Mapping[str, Any]) -> tuple[Premise, ...]:
    """Version 0.2.0 wrote a plan's premises as notes."""
    try:
        if "premises" in record:
            return premises_of(record["premises"])
        notes = enumerate(record.get("notes", ()), 1)
        return tuple(Premise(f"note_{number}", str(note)) for number, note in notes)
    except (TypeError, KeyError):
        raise CertificateError("premises must be a list, each with id, text and state.") from None
