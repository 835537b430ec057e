"""A certificate, and its .npz file. docs/certificates.md gives the layout."""

import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from qkdrate.arrayfile import read_archive
from qkdrate.arrayfile.budget import check_operator_count
from qkdrate.errors import InputError
from qkdrate.problem import Array, Problem

FORMAT = 1

_AXES = {
    "format": 0, "kraus": 3, "key": 1, "operators": 3, "lower": 1, "upper": 1,
    "factor": 2, "multipliers": 1, "delta": 0, "entropy": 0,
}  # fmt: skip
_MAY_BE_COMPLEX = ("kraus", "operators", "factor")


class CertificateError(InputError):
    """A certificate that cannot be read, or whose parts do not fit together."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """The claim that `problem`'s minimum is at least `entropy` bits, with its F, y and δ.

    `origin` is not part of the claim. It says where the problem came from: `file`, `protocol`,
    `parameters` and `version`.
    """

    problem: Problem
    factor: Array
    multipliers: Array
    delta: float
    entropy: float
    origin: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shapes = {
            "factor": (self.problem.dimension,) * 2,
            "multipliers": (len(self.problem.operators),),
            "delta": (),
            "entropy": (),
        }
        for name, shape in shapes.items():
            value = np.asarray(getattr(self, name))
            if value.shape != shape:
                raise CertificateError(f"{name} has shape {value.shape}, but must have {shape}.")
            _check_double(value, name)
            if not np.isfinite(value).all():
                raise CertificateError(f"{name} holds NaN or infinity.")
        if self.delta <= 0:
            raise CertificateError("delta must be positive.")


def write_certificate(certificate: Certificate, stream: BinaryIO) -> None:
    """Write the .npz file. The same certificate gives the same bytes."""
    problem, operators = certificate.problem, certificate.problem.operators
    arrays = {
        "format": np.array(FORMAT),
        "kraus": problem.kraus,
        "key": problem.key,
        "lower": problem.lower,
        "upper": problem.upper,
        "factor": np.asarray(certificate.factor),
        "multipliers": np.asarray(certificate.multipliers),
        "delta": np.array(certificate.delta, float),
        "entropy": np.array(certificate.entropy, float),
        "origin": np.array(json.dumps(certificate.origin, sort_keys=True, allow_nan=False)),
    }
    # zipfile lays an archive out differently if its stream cannot seek.
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            _write_member(archive, name, array.shape, array.dtype, [array])
        matrices = (operators[number] for number in range(len(operators)))
        _write_member(archive, "operators", operators.shape, operators.value.dtype, matrices)
    stream.write(buffer.getvalue())


def _write_member(
    archive: zipfile.ZipFile,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    parts: Iterable[Array],
) -> None:
    """Write one array in parts, so that the operators are never all dense at once."""
    member = zipfile.ZipInfo(f"{name}.npy")  # dated 1980, where numpy.savez may use the clock
    member.compress_type = zipfile.ZIP_DEFLATED
    member.create_system = 3
    with archive.open(member, "w", force_zip64=True) as content:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(content, header)
        for part in parts:
            content.write(part.tobytes())


def read_certificate(path: Path | str) -> Certificate:
    """Read a certificate without checking its claim; a malformed one raises `CertificateError`."""
    try:
        return _certificate(read_archive(Path(path)))
    except InputError as error:
        raise CertificateError(error.message, str(path)) from None


def _certificate(arrays: Mapping[str, Array]) -> Certificate:
    for name, axes in _AXES.items():
        if name not in arrays:
            raise InputError(f"this is not a certificate: it has no array named {name}.")
        if arrays[name].ndim != axes:
            raise InputError(f"{name} has {arrays[name].ndim} axes, but must have {axes}.")
        _check_double(arrays[name], name)
        if name == "format" and arrays[name] != FORMAT:
            cause = "was written for a newer qkdrate" if arrays[name] > FORMAT else "is unknown"
            raise InputError(f"certificate format {arrays[name]} {cause}.")
    operators = arrays["operators"]
    check_operator_count(operators, "operators")
    problem = Problem(arrays["kraus"], arrays["key"], operators, arrays["lower"], arrays["upper"])
    # Problem averages an operator with its adjoint, and the proof must be of the file's numbers.
    for number, operator in enumerate(operators):
        if not np.array_equal(operator, operator.conj().T):
            raise InputError(f"operator {number} is not exactly Hermitian.")
    return Certificate(
        problem,
        arrays["factor"],
        arrays["multipliers"],
        float(arrays["delta"]),
        float(arrays["entropy"]),
        _origin(arrays.get("origin", np.array("{}"))),
    )


def _check_double(array: Array, name: str) -> None:
    """Refuse numbers that would be rounded on their way into double precision."""
    kind = array.dtype.kind
    if kind in "iu":
        fits = bool((np.abs(array.astype(float)) < 2**53).all())
    else:
        fits = kind in "fc" and np.can_cast(array.dtype, complex)
    if not fits:
        raise CertificateError(f"{name} must hold numbers of at most double precision.")
    if kind == "c" and name not in _MAY_BE_COMPLEX:
        raise CertificateError(f"{name} must be real.")


def _origin(stored: Array) -> dict[str, Any]:
    try:
        encoding = "utf-32-be" if stored.dtype.str[0] == ">" else "utf-32-le"
        origin = json.loads(stored.tobytes().decode(encoding).rstrip("\0"))
    except (ValueError, RecursionError):
        origin = None
    if not isinstance(origin, dict):
        raise InputError("origin must be a text that holds a JSON object.")
    parameters = origin.get("parameters", {})
    if not isinstance(parameters, dict) or not all(
        isinstance(value, int | float) and abs(value) < 1e308 for value in parameters.values()
    ):
        raise InputError("the parameters in origin must map names to numbers.")
    return origin
