"""Check a certificate and, given its protocol, the key rate that follows from it.

Nothing here may import the solver: a referee need not trust it.
"""

import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from qkdrate import __version__
from qkdrate.certificate import (
    Certificate,
    CertificateError,
    read_certificate,
    verify_certificate,
)
from qkdrate.errors import InputError
from qkdrate.language.place import shorten
from qkdrate.study.paths import PathLike, Paths, read_source
from qkdrate.study.rounding import signed_rate
from qkdrate.study.running.threads import one_blas_thread

if TYPE_CHECKING:
    from qkdrate.protocol import ProtocolFile
    from qkdrate.protocol.model import Compiled


@dataclass(frozen=True, kw_only=True)
class Verification:
    """The verdict on one certificate, in bits per signal.

    `claimed` is the entropy that it states and `proven` the bound that ball arithmetic gives. The
    remaining fields need a protocol, and are filled only if the certificate is accepted.
    """

    file: str | None
    accepted: bool
    message: str
    claimed: float | None = None
    proven: float | None = None
    protocol: str | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    key_rate: float | None = None
    signed_rate: float | None = None
    leak: float | None = None
    notes: tuple[str, ...] = ()


def verify(
    certificate: Certificate | PathLike, protocol: PathLike | None = None, allow_read: Paths = ()
) -> Verification:
    """Prove a certificate's claim in ball arithmetic, or refuse it.

    With a `protocol` file, the certificate must also be for the problem that this file gives at
    the recorded parameters. A missing file or a bad protocol raises InputError.

    >>> result = qkdrate.load("bb84.yaml").using(certify=True).rate()
    >>> verify(result.certificate, "bb84.yaml").key_rate == result.key_rate
    True
    """
    source = None if protocol is None else read_source(os.fspath(protocol), allow_read)
    file = None
    if not isinstance(certificate, Certificate):
        file = os.fspath(certificate)
        if not os.path.exists(file):
            raise InputError("there is no such file.", file)
        try:
            certificate = read_certificate(file)
        except CertificateError as error:
            return Verification(file=file, accepted=False, message=error.message)
    compiled = None
    if source is not None:
        try:
            compiled = _compile_as_recorded(source, certificate)
        except InputError as error:
            source.compile({})  # If the file is at fault, that is the error to raise.
            message = f"its recorded parameters do not fit the protocol: {error}"
            return Verification(
                file=file, accepted=False, message=message, claimed=certificate.entropy
            )
    verdict = verify_certificate(certificate, None if compiled is None else compiled.problem)
    message, maker = verdict.message, certificate.origin.get("version", __version__)
    if verdict.is_of_another_problem and maker != __version__:
        message += (
            f" It was made by qkdrate {shorten(str(maker))}, which may compile this file "
            "differently. Check it with that version, or without --protocol."
        )
    checked = Verification(
        file=file,
        accepted=verdict.accepted,
        message=message,
        claimed=verdict.claimed,
        proven=verdict.proven,
    )
    if source is None or compiled is None or not verdict.accepted:
        return checked
    parameters = {name: float(value) for name, value in compiled.parameters.items()}
    notes = (*_changed_parameters(source, parameters), *compiled.notes)
    checked = replace(checked, protocol=source.name, parameters=parameters, notes=notes)
    if compiled.leak is None:
        return checked
    signed = signed_rate(verdict.claimed, float(compiled.leak))
    return replace(
        checked, key_rate=max(0.0, signed), signed_rate=signed, leak=float(compiled.leak)
    )


def _changed_parameters(source: "ProtocolFile", parameters: dict[str, float]) -> list[str]:
    """A referee would otherwise take the rate for that of the file as it stands."""
    changed = [
        f"{name} = {value:.10g}, not {source.parameters[name].default:.10g}"
        for name, value in parameters.items()
        if value != source.parameters[name].default
    ]
    return [
        f"The recorded parameters differ from the file's defaults: {'; '.join(changed)}."
    ] * bool(changed)


def _compile_as_recorded(source: "ProtocolFile", certificate: Certificate) -> "Compiled":
    recorded = certificate.origin.get("parameters", {})
    if not isinstance(recorded, dict) or any(
        type(v) not in (int, float) for v in recorded.values()
    ):
        raise InputError("they are not all numbers.")
    with one_blas_thread():
        return source.compile(recorded)
