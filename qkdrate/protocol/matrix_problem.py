"""Key-rate problems given as matrices: `Klist`, `Zlist`, `Gamma` and `gamma` in .mat or .npz."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qkdrate.arrayfile import read_arrays
from qkdrate.arrayfile.budget import MAX_BYTES, MAX_OPERATOR_ENTRIES, check_operator_count
from qkdrate.errors import InputError
from qkdrate.language.limits import MAX_DIMENSION
from qkdrate.language.place import Place
from qkdrate.problem import Array, Operators, Problem
from qkdrate.problem.sparsity import connected_blocks

_NAMES = ("Klist", "Zlist", "Gamma", "gamma")
_TOLERANCE = 1e-10

Stored = Array | list[Array]


def read_matrix_problem(path: Path) -> Problem:
    """The problem with Kraus operators Klist, key projectors Zlist and Tr Gamma[i]ρ = gamma[i]."""
    arrays = read_arrays(path)
    with Place(str(path)):
        return _problem(_stacks_first(arrays) if path.suffix.lower() == ".mat" else arrays)


def matrix_arrays(problem: Problem) -> dict[str, Array]:
    """What the file of this problem holds. Its last constraint is the unit trace."""
    if problem.tail is not None:
        raise InputError(
            "this problem pays for a receiver's range or dead_time, and a matrix problem has no "
            "place for that. Give a cutoff in place of the range, or leave out the dead_time."
        )
    (count, rows, size), symbols = problem.kraus_entries.shape, np.unique(problem.key)
    entries = count * rows * size + len(symbols) * rows**2 + (len(problem.operators) + 1) * size**2
    stored = len(problem.operators.value) + size
    if size > MAX_DIMENSION or 16 * entries > MAX_BYTES or stored > MAX_OPERATOR_ENTRIES:
        raise InputError(
            f"as dense matrices of dimension {size:,}, this problem is too large for a file. "
            "Lower a cutoff, or use fewer signals or intensities."
        )
    lower, upper = np.append(problem.lower, 1), np.append(problem.upper, 1)
    arrays = {
        "Klist": problem.kraus,
        "Zlist": np.array([np.diag(1.0 * (problem.key == symbol)) for symbol in symbols]),
        "Gamma": np.concatenate([np.asarray(problem.operators), np.eye(size)[None]]),
    }
    # Without gamma, a solver that knows only equalities cannot take limits for values.
    arrays |= {"gamma": lower} if (lower == upper).all() else {"lower": lower, "upper": upper}
    if (gain := np.linalg.norm(problem.kraus.reshape(-1, size), 2) ** 2) > 1 + _TOLERANCE:
        arrays["Klist_gain"] = np.array(gain)
    return arrays


def write_matlab(arrays: Mapping[str, Any], stream: BinaryIO) -> None:
    """With each list of matrices as a cell array."""
    from scipy.io import savemat

    variables = dict(arrays)
    for name in _NAMES[:3]:
        variables[name] = np.empty(len(arrays[name]), object)
        for number, matrix in enumerate(arrays[name]):
            variables[name][number] = matrix
    savemat(stream, variables, do_compression=True)


def _stacks_first(arrays: Mapping[str, Stored]) -> dict[str, Stored]:
    """MATLAB stacks matrices along the last axis and NumPy along the first, even in a .mat file.

    So only the shapes can tell which is meant.
    """
    turned = dict(arrays)
    sizes: list[int | None] = []

    def fits(name: str, rows: int, columns: int) -> bool:
        if name == "Klist":
            return sizes[0] in (None, rows) and sizes[1] in (None, columns)
        return rows == columns

    for name in ("Zlist", "Gamma", "Klist"):
        stored = arrays.get(name, [])
        if isinstance(stored, np.ndarray) and stored.ndim == 3 and stored.size:
            readings = [stored, np.moveaxis(stored, -1, 0)]
            fitting = [stack for stack in readings if fits(name, *stack.shape[1:])]
            if len(fitting) == 2 and not np.array_equal(fitting[0], fitting[1]):
                raise InputError(
                    f"{name} has shape {stored.shape}, so its matrices could lie along the first "
                    "axis or the last. Save it as a cell array."
                )
            turned[name] = stored = (fitting or readings)[0]
        first = stored[0] if isinstance(stored, list) and stored else np.asarray(stored)
        sizes.append(first.shape[-1] if first.size and first.ndim > 1 else None)
    return turned


def _problem(arrays: Mapping[str, Stored]) -> Problem:
    has_limits = "gamma" not in arrays and {"lower", "upper"} <= arrays.keys()
    missing = [name for name in _NAMES[: 4 - has_limits] if name not in arrays]
    if missing and "multipliers" in arrays:
        raise InputError("this is a certificate, not a matrix problem. Use `qkdrate verify`.")
    if missing:
        present = ", ".join(map(repr, list(arrays)[:10])) or "none"
        raise InputError(
            f"{', '.join(missing)}: missing, or not made of numbers. A matrix problem needs Klist, "
            f"Zlist, Gamma and gamma; the numeric arrays here are {present}."
        )
    kraus = _matrices(arrays["Klist"], "Klist")
    projectors = _matrices(arrays["Zlist"], "Zlist")
    operators = _matrices(arrays["Gamma"], "Gamma")
    for name, matrices in (("Klist", kraus), ("Zlist", projectors)):
        if not matrices:
            raise InputError(f"{name} is empty, but needs at least one matrix.")
    rows, dimension = kraus[0].shape
    if dimension > MAX_DIMENSION:
        raise InputError(f"Klist acts on dimension {dimension}; the limit is {MAX_DIMENSION}.")
    _check_shapes(kraus, "Klist", (rows, dimension), "like Klist[0]")
    _check_shapes(projectors, "Zlist", (rows, rows), "to act on the output of Klist")
    _check_shapes(operators, "Gamma", (dimension, dimension), "to act on the input of Klist")
    limits = ("lower", "upper") if has_limits else ("gamma", "gamma")
    lower, upper = (_values(arrays[name], len(operators), name) for name in limits)
    stack = np.stack(kraus)
    _check_gain(stack, arrays.get("Klist_gain"))
    stack, key = _in_key_basis(stack, projectors)
    names = [f"Gamma[{number}]" for number in range(len(operators))]
    with Place(path="Gamma"):
        hermitian = Operators.of(operators, dimension)
    return Problem(stack, key, hermitian, lower, upper, names=names)


def _matrices(stored: Stored, name: str) -> list[Array]:
    """A cell array, a stack along the first axis or a single matrix, as a list of matrices."""
    if isinstance(stored, np.ndarray):
        if stored.size == 0:
            return []
        if stored.ndim not in (2, 3):
            raise InputError(f"{name} has shape {stored.shape}, but must be a list of matrices.")
        stored = stored.reshape(-1, *stored.shape[-2:])
    check_operator_count(stored, name)
    for number, matrix in enumerate(stored):
        if matrix.ndim != 2 or matrix.size == 0:
            raise InputError(f"{name}[{number}] has shape {matrix.shape}, but must be a matrix.")
        if not np.isfinite(matrix).all():
            raise InputError(f"{name}[{number}] holds NaN or infinity.")
    return list(stored)


def _check_shapes(matrices: list[Array], name: str, shape: tuple[int, int], why: str) -> None:
    for number, matrix in enumerate(matrices):
        if matrix.shape != shape:
            raise InputError(
                f"{name}[{number}] has shape {matrix.shape[0]}×{matrix.shape[1]}, "
                f"but must be {shape[0]}×{shape[1]} {why}."
            )


def _values(stored: Stored, count: int, name: str) -> Array:
    if isinstance(stored, list):
        if any(cell.size != 1 for cell in stored):
            raise InputError(f"each cell of {name} must hold one number.")
        stored = np.array([cell.item() for cell in stored])
    if stored.size != count or (count and stored.squeeze().ndim > 1):
        raise InputError(
            f"{name} has shape {stored.shape}, but needs one value for each of the {count} "
            "matrices in Gamma."
        )
    values = stored.ravel()
    for number, value in enumerate(values):
        if not np.isfinite(value) and value != {"lower": -np.inf, "upper": np.inf}.get(name):
            raise InputError(f"{name}[{number}] is NaN or infinite.")
        # A computed trace keeps an imaginary part of rounding size.
        if abs(value.imag) > 1e-14 * max(1, abs(value.real)):
            raise InputError(f"{name}[{number}] is {value:g}, but must be real.")
    return values.real


def _check_gain(kraus: Array, stated: Stored | None) -> None:
    """The entropy grows in proportion to Σ K†K, so a mistaken scale would overstate it."""
    gain = np.ravel(1.0 if stated is None else stated)
    if gain.shape != (1,) or gain.imag.any() or not 1 <= gain.real[0] < np.inf:
        raise InputError("Klist_gain must be one number of at least 1.")
    tall = kraus.reshape(-1, kraus.shape[2]) / gain.real[0] ** 0.5
    if np.abs(tall).max() <= 2:
        effect = tall.conj().T @ tall
        row_sum = np.abs(effect).sum(axis=1).max()
        if row_sum <= 1 + 1e-8 or np.linalg.eigvalsh(effect)[-1] <= 1 + 1e-8:
            return
    most = "1" if stated is None else "Klist_gain"
    raise InputError(
        f"Klist increases the trace: Σ K†K must be at most {most}. Rescale the operators."
    )


def _in_key_basis(kraus: Array, projectors: list[Array]) -> tuple[Array, Array]:
    """The Kraus operators in a basis where the projectors are diagonal, and each row's symbol."""
    for number, projector in enumerate(projectors):
        if np.abs(projector).max() > 1 + _TOLERANCE:
            raise _not_projective(f"Zlist[{number}] has an entry above 1")
    linked = np.logical_or.reduce([projector != 0 for projector in projectors])
    diagonals = np.array([projector.diagonal() for projector in projectors])
    np.fill_diagonal(linked, False)
    mixed = np.flatnonzero(linked.any(axis=0) | linked.any(axis=1))
    # Rotating block by block keeps the exact zeros that the solver looks for.
    for block in connected_blocks(linked[np.ix_(mixed, mixed)]):
        rows = mixed[block]
        parts = np.array([projector[np.ix_(rows, rows)] for projector in projectors])
        parts = parts if parts.imag.any() else parts.real
        basis = np.linalg.eigh(np.tensordot(np.arange(len(parts)), parts, 1))[1]
        parts = basis.conj().T @ parts @ basis
        if np.abs(parts * (1 - np.eye(len(rows)))).max() > _TOLERANCE:
            raise _not_projective("its matrices are not Hermitian, or do not commute")
        diagonals[:, rows] = parts.diagonal(axis1=1, axis2=2)
        kraus = kraus.astype(np.result_type(kraus, basis), copy=False)
        kraus[:, rows] = basis.conj().T @ kraus[:, rows]
    is_one = diagonals.real > 0.5
    for number, error in enumerate(np.abs(diagonals - is_one).max(axis=1)):
        if error > _TOLERANCE:
            raise _not_projective(f"Zlist[{number}] is not a projector")
    owners = is_one.sum(axis=0)
    if (owners != 1).any():
        raise _not_projective("they overlap" if owners.max() > 1 else "they sum to less")
    return kraus, is_one.argmax(axis=0)


def _not_projective(cause: str) -> InputError:
    return InputError(
        f"Zlist must be orthogonal projectors that sum to the identity, but {cause}. "
        "For a POVM, stack its square roots in Klist and let Zlist pick out their rows."
    )
