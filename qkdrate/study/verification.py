"""Check a certificate and, given its protocol, the key rate that follows from it.

Nothing here may import the solver: a referee need not trust it.
"""

import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from qkdrate import __version__
from qkdrate.certificate import (
    Certificate,
    CertificateError,
    Plan,
    Verdict,
    read_certificate,
    verify_certificate,
    verify_plan,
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
    A plan has no entropy, but may have a proven `key_length`.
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
    key_length: int | None = None
    epsilon: float | None = None


def verify(
    certificate: Certificate | Plan | PathLike,
    protocol: PathLike | None = None,
    allow_read: Paths = (),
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
    if not isinstance(certificate, Certificate | Plan):
        file = os.fspath(certificate)
        if not os.path.exists(file):
            raise InputError("there is no such file.", file)
        try:
            certificate = read_certificate(file)
        except CertificateError as error:
            return Verification(file=file, accepted=False, message=error.message)
    compiled, claimed = None, certificate.entropy if isinstance(certificate, Certificate) else None
    if source is not None:
        source = source if isinstance(certificate, Plan) else source.asymptotic()
        try:
            compiled = _compile_as_recorded(source, certificate)
        except InputError as error:
            source.compile({})  # If the file is at fault, that is the error to raise.
            message = f"its recorded parameters do not fit the protocol: {error}"
            return Verification(file=file, accepted=False, message=message, claimed=claimed)
    if isinstance(certificate, Plan):
        verdict = _plan_verdict(certificate, compiled)
    else:
        verdict = verify_certificate(certificate, None if compiled is None else compiled.problem)
    message, maker = verdict.message, certificate.origin.get("version", __version__)
    if verdict.is_of_another_problem and maker != __version__:
        message += (
            f" It was made by qkdrate {shorten(str(maker))}, which may compile this file "
            "differently. Check it with that version, or without --protocol."
        )
    checked = Verification(file=file, accepted=verdict.accepted, message=message, claimed=claimed)
    if not isinstance(certificate, Plan):
        checked = replace(checked, proven=verdict.proven)
    elif verdict.accepted:
        length = None if certificate.claim is None else certificate.claim.key_length
        checked = replace(checked, key_length=length, epsilon=certificate.epsilon)
    if source is None or compiled is None or not verdict.accepted:
        return checked
    parameters = {name: float(value) for name, value in compiled.parameters.items()}
    notes = (*_changed_parameters(source, parameters), *compiled.notes)
    checked = replace(checked, protocol=source.name, parameters=parameters, notes=notes)
    if isinstance(certificate, Plan):
        return replace(checked, notes=(*_whose_block(certificate, compiled), *notes))
    if compiled.leak is None:
        return checked
    signed = signed_rate(verdict.claimed, float(compiled.leak))
    return replace(
        checked, key_rate=max(0.0, signed), signed_rate=signed, leak=float(compiled.leak)
    )


def _plan_verdict(plan: Plan, compiled: "Compiled | None") -> Verdict:
    if compiled is None:
        return verify_plan(plan)
    if (finite := compiled.finite) is None:
        cause = "the file has no finite section"
    elif finite.epsilon != plan.epsilon:
        cause = f"its epsilon is {plan.epsilon:g}, not {finite.epsilon:g}"
    elif finite.ledger.to_text() != plan.ledger or finite.uncounted != plan.uncounted:
        cause = "it counts the rounds in other classes, or corrects errors at another cost"
    elif finite.measured and not plan.has_seen(finite.block.counts):
        cause = "it was not made from the file's counts"
    else:
        return verify_plan(plan, finite.classes)
    return Verdict(False, 0, None, f"the plan is of another protocol: {cause}.", True)


def _whose_block(plan: Plan, compiled: "Compiled") -> list[str]:
    """A referee would otherwise take any key length for that of the file."""
    assert compiled.finite is not None
    block, claim = compiled.finite.block, plan.claim
    if claim is None:
        return []
    if not np.allclose(claim.counts, block.counts, 1e-10, 1e-6):
        return ["The key length is for the counts and the leak in the certificate, not the file's."]
    if claim.leak < block.leak * (1 - 1e-10):
        return [f"The key length is for a leak of {claim.leak:,.0f} bits, less than the file's."]
    return []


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


def _compile_as_recorded(source: "ProtocolFile", certificate: Certificate | Plan) -> "Compiled":
    recorded = certificate.origin.get("parameters", {})
    if not isinstance(recorded, dict) or any(
        type(v) not in (int, float) for v in recorded.values()
    ):
        raise InputError("they are not all numbers.")
    with one_blas_thread():
        return source.compile(recorded)
