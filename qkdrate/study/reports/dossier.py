"""A verified certificate, with everything that is known of its block, devices and files."""

import hashlib
import io
import os
from dataclasses import dataclass, field, replace

from qkdrate.certificate import Certificate, Plan, read_certificate, write_certificate
from qkdrate.certificate.archive import CertificateError
from qkdrate.certificate.length_proof import prove_length
from qkdrate.certificate.plan import Claim
from qkdrate.errors import InputError
from qkdrate.protocol import ProtocolFile
from qkdrate.study.loading import Protocol, load
from qkdrate.study.paths import HasSource, PathLike, Paths, source_of
from qkdrate.study.reports.account import Account
from qkdrate.study.result import Result
from qkdrate.study.verification import Verification, sha256_of, verified

Subject = PathLike | Protocol | Result | Certificate | Plan

UNSAVED = "certificate.npz"


class NotProvenError(InputError):
    """There is nothing to report: the certificate is refused, or the protocol has no bound."""


@dataclass(frozen=True, eq=False)
class Dossier:
    """`claim` is the certificate's, or for a plan the block that it expects, if it records one.

    `files` has the SHA-256 of each input by its name, and `file` is the certificate's among them.
    It is None where the certificate was made for this report, from the protocol. `costs` is the
    protocol's own result with what its tolerances cost, if it has any. No certificate covers that.
    """

    certificate: Certificate | Plan
    verification: Verification
    file: str | None
    files: dict[str, str]
    claim: Claim | None = None
    account: Account | None = None
    source: ProtocolFile | None = None
    devices: list[tuple[str, str]] = field(default_factory=list)
    costs: Result | None = None


def gather(
    subject: Subject, protocol: PathLike | HasSource | None = None, allow_read: Paths = ()
) -> Dossier:
    if isinstance(subject, str | os.PathLike) and not names_certificate(os.fspath(subject)):
        subject = load(subject, allow_read)
    if isinstance(subject, Protocol):
        if protocol is not None:
            raise InputError("this is a protocol file, so it needs no other.", subject.file)
        certificate = _certificate_of(subject.using(certify=True).rate())
        return _dossier(certificate, subject.source, None, {}, subject.file)
    source = None if protocol is None else source_of(protocol, allow_read)
    if isinstance(subject, Result | Certificate | Plan):
        certificate = _certificate_of(subject) if isinstance(subject, Result) else subject
        write_certificate(certificate, stream := io.BytesIO())
        files = {UNSAVED: hashlib.sha256(stream.getvalue()).hexdigest()}
        return _dossier(certificate, source, UNSAVED, files, None)
    if not os.path.exists(path := os.fspath(subject)):
        raise InputError("there is no such file.", path)
    try:
        certificate = read_certificate(path)
    except CertificateError as error:
        raise NotProvenError(f"refused: {error.message}", path) from None
    name = os.path.basename(path)
    return _dossier(certificate, source, name, {name: sha256_of(path) or ""}, path)


def names_certificate(path: str) -> bool:
    return path.lower().endswith(".npz")


def _certificate_of(result: Result) -> Certificate | Plan:
    if result.certificate is not None:
        return result.certificate
    if result.entropy is None:
        raise NotProvenError(f"{result.status}: {result.message}", result.file)
    raise InputError("this result has no certificate. Compute it with certify=True.", result.file)


def _dossier(
    certificate: Certificate | Plan,
    source: ProtocolFile | None,
    file: str | None,
    files: dict[str, str],
    shown: str | None,
) -> Dossier:
    if not (checked := verified(certificate, source)).accepted:
        raise NotProvenError(f"refused: {checked.message}", shown)
    found = Dossier(certificate, checked, file, files)
    if source is not None:
        source = source if isinstance(certificate, Plan) else source.asymptotic()
        devices = source.describe(checked.parameters)
        found = replace(found, source=source, devices=devices, files=files | source.digests)
        is_plan = isinstance(certificate, Plan) and certificate.claim is None
        found = replace(found, costs=_costs(source, checked.parameters, ahead=is_plan))
    if isinstance(certificate, Plan) and (claim := certificate.claim or _expected(certificate)):
        account = Account.of(certificate, claim, checked.hindsight)
        found = replace(found, claim=claim, account=account)
    return found


def _costs(source: ProtocolFile, parameters: dict[str, float], *, ahead: bool) -> Result | None:
    if not ((compiled := source.compile(parameters)).tolerances or compiled.memory):
        return None
    result = Protocol(source.path, source, parameters, explain=True, ahead=ahead).rate()
    return result if result.tolerance_costs else None


def _expected(plan: Plan) -> Claim | None:
    """The plan's own forecast, as far as its weights prove it."""
    if (recorded := plan.forecast) is None:
        return None
    leak, length = recorded
    claim = Claim(plan.expected(plan.rounds), leak, length, "forecast")
    return replace(claim, key_length=min(length, prove_length(plan, claim, hindsight=False)))
