"""Check a certificate and, given its protocol, the key rate that follows from it.

Nothing here may import the solver: a referee need not trust it.
"""

import hashlib
import math
import os
from collections import Counter
from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from qkdrate import __version__
from qkdrate.certificate import (
    Certificate,
    CertificateError,
    Plan,
    read_certificate,
    verify_certificate,
)
from qkdrate.certificate.archive import recorded_premises
from qkdrate.certificate.plan import Claim
from qkdrate.certificate.verify import verify_length
from qkdrate.errors import InputError
from qkdrate.language.place import shorten
from qkdrate.premise import BUT_FOR_MEMORY, DEVICES, Premise
from qkdrate.study import premises
from qkdrate.study.paths import HasSource, PathLike, Paths, source_of
from qkdrate.study.rounding import per_second, signed_rate
from qkdrate.study.running.threads import one_blas_thread

if TYPE_CHECKING:
    from qkdrate.protocol import ProtocolFile
    from qkdrate.protocol.compiled import Compiled

OTHER_COUNTS = "The key length is for the counts and the leak in the certificate, not the file's."
_NO_PREMISES = "This certificate does not record what its devices rest on. --protocol shows that."
_NO_KIND = (
    "This certificate does not record whether its rounds and its leak were stated, so its length "
    "counts as an estimate."
)


@dataclass(frozen=True, kw_only=True)
class Verification:
    """The verdict on one certificate, in bits per signal.

    `claimed` is the entropy that it states and `proven` the bound that ball arithmetic gives. The
    fields after them are filled only if the certificate is accepted, and a rate needs a protocol.
    A plan has no entropy, but may have a proven `key_length`. Its `leak` is then the block's, in
    bits, and `counts` has the rounds in each class, and `history` what else a plan for memory
    charges. `reasons` say why a length is an estimate, and `logs` has the SHA-256 of each file that
    its counts came from.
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
    bits_per_second: float | None = None
    notes: tuple[str, ...] = ()
    key_length: int | None = None
    epsilon: float | None = None
    epsilon_secrecy: float | None = None
    epsilon_correctness: float | None = None
    kind: str | None = None
    net_length: int | None = None
    authentication: int | None = None
    block: str | None = None
    rounds: int | None = None
    counts: dict[str, float] = field(default_factory=dict)
    history: dict[str, float] = field(default_factory=dict)
    hindsight: float | None = None
    grid: dict[str, float] | None = None
    premises: tuple[Premise, ...] = ()
    sha256: str | None = None
    warnings: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    error_rate: float | None = None
    logs: dict[str, str] = field(default_factory=dict)


def verify(
    certificate: Certificate | Plan | PathLike,
    protocol: PathLike | HasSource | None = None,
    allow_read: Paths = (),
) -> Verification:
    """Prove a certificate's claim in ball arithmetic, or refuse it.

    With a `protocol` file, the certificate must also be for the problem that this file gives at
    the recorded parameters. A missing file or a bad protocol raises InputError.

    >>> result = qkdrate.load("bb84.yaml").using(certify=True).rate()
    >>> verify(result.certificate, "bb84.yaml").key_rate == result.key_rate
    True
    """
    source = None if protocol is None else source_of(protocol, allow_read)
    if isinstance(certificate, Certificate | Plan):
        return verified(certificate, source)
    return Verifier(source).verified_file(os.fspath(certificate))


def sha256_of(file: str) -> str | None:
    """None for what is no regular file, or cannot be read."""
    with suppress(OSError):
        if os.path.isfile(file):
            with open(file, "rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return None


def verified(certificate: Certificate | Plan, source: "ProtocolFile | None") -> Verification:
    """As `verify`, for what has been read already."""
    return Verifier(source).verified(certificate)


class Verifier:
    """For many certificates of one protocol. The blocks of one plan share its proof."""

    def __init__(self, source: "ProtocolFile | None") -> None:
        self._source = source
        self._plans: dict[str, tuple[Verification, Compiled | None]] = {}

    def verified_file(self, file: str) -> Verification:
        if not os.path.exists(file):
            raise InputError("there is no such file.", file)
        try:
            checked = self.verified(read_certificate(file))
        except CertificateError as error:
            checked = Verification(file=file, accepted=False, message=error.message)
        return replace(checked, file=file, sha256=sha256_of(file))

    def verified(self, certificate: Certificate | Plan) -> Verification:
        if isinstance(certificate, Certificate):
            checked, compiled = _proven(certificate, self._source)
            return _with_rate(checked, certificate, compiled) if checked.accepted else checked
        if certificate.sha256 not in self._plans:
            self._plans[certificate.sha256] = _proven(
                replace(certificate, claim=None), self._source
            )
        checked, compiled = self._plans[certificate.sha256]
        if not checked.accepted:
            return checked
        if not (verdict := verify_length(certificate)).accepted:
            return Verification(file=None, accepted=False, message=verdict.message)
        return _with_plan(replace(checked, message=verdict.message), certificate, compiled)


def _proven(
    certificate: Certificate | Plan, source: "ProtocolFile | None"
) -> tuple[Verification, "Compiled | None"]:
    compiled, claimed = None, certificate.entropy if isinstance(certificate, Certificate) else None
    if source is not None:
        source = source if isinstance(certificate, Plan) else source.asymptotic()
        try:
            compiled = _compile_as_recorded(source, certificate)
        except InputError as error:
            source.compile({})  # If the file is at fault, that is the error to raise.
            message = f"its recorded parameters do not fit the protocol: {error}"
            return Verification(file=None, accepted=False, message=message, claimed=claimed), None
    if compiled is not None and compiled.unproven:
        return Verification(file=None, accepted=False, message=compiled.unproven[0]), None
    if isinstance(certificate, Plan):
        from qkdrate.study.plan_checks import plan_verdict

        verdict, compiled = plan_verdict(certificate, source, compiled)
    else:
        verdict = verify_certificate(certificate, None if compiled is None else compiled.problem)
    message, maker = verdict.message, certificate.origin.get("version", __version__)
    if verdict.is_of_another_problem and maker != __version__:
        message += (
            f" It was made by qkdrate {shorten(str(maker))}, which may compile this file "
            "differently. Check it with that version, or without --protocol."
        )
    checked = Verification(file=None, accepted=verdict.accepted, message=message, claimed=claimed)
    if not isinstance(certificate, Plan):
        checked = replace(checked, proven=verdict.proven)
    if not verdict.accepted:
        return checked, None
    if source is not None and compiled is not None:
        parameters = {name: float(value) for name, value in compiled.parameters.items()}
        notes = (*_changed_parameters(source, parameters), *compiled.notes)
        checked = replace(checked, protocol=source.name, parameters=parameters, notes=notes)
    else:
        checked = replace(checked, notes=_recorded_notes(certificate))
    return checked, compiled


def _recorded_notes(certificate: Certificate | Plan) -> tuple[str, ...]:
    """A warning, such as of a cut-off that is too low, must not need the protocol to be seen."""
    notes = certificate.origin.get("notes")
    said = {premise.text for premise in recorded_premises(certificate.origin)}
    return tuple(n for n in map(str, notes) if n not in said) if isinstance(notes, list) else ()


def _with_rate(
    checked: Verification, certificate: Certificate, compiled: "Compiled | None"
) -> Verification:
    stated = recorded_premises(certificate.origin) if compiled is None else compiled.premises
    checked = replace(checked, premises=_never_overruled(premises.OF_A_RATE, stated))
    if compiled is None and "premises" not in certificate.origin:
        return replace(checked, notes=(_NO_PREMISES,))
    if compiled is None or compiled.leak is None:
        return checked
    signed = signed_rate(float(certificate.entropy), float(compiled.leak))
    rate = max(0.0, signed)
    checked = replace(checked, bits_per_second=per_second(rate, compiled.clock))
    return replace(checked, key_rate=rate, signed_rate=signed, leak=float(compiled.leak))


def _with_plan(checked: Verification, plan: Plan, compiled: "Compiled | None") -> Verification:
    claim, (secrecy, correctness) = plan.claim, plan.split or (None, None)
    # A block may share only some rounds with the plan's, which its maker alone can tell.
    owns_up = claim is not None and "hindsight" in (premise.id for premise in claim.premises)
    pays = claim is not None and (plan.has_seen(claim.counts) or (owns_up and plan.seen.size > 0))
    stated = premises.merged(
        premises.OF_A_PLAN,
        plan.premises,
        premises.OF_A_BLOCK if claim is None else _of_block(claim),
        () if compiled is None else compiled.premises,
    )
    # When the plan was made is for the proof to say, whatever the file does.
    stated = tuple(premise for premise in stated if premise.id not in premises.TIMING)
    from_counts = claim is not None and bool(plan.seen.size)
    timing = premises.of_timing(from_counts=from_counts, pays=pays, on_grid=bool(plan.grid))
    checked = replace(
        checked,
        epsilon=plan.epsilon,
        epsilon_secrecy=secrecy,
        epsilon_correctness=correctness,
        authentication=plan.authentication,
        rounds=plan.rounds,
        premises=(*_never_overruled(premises.OF_A_PLAN, stated), *timing),
    )
    if claim is None:
        return checked
    notes = _whose_block(plan, compiled) if compiled is not None else []
    kind, memory = claim.kind or "estimate", plan.classes.memory
    charged = memory.counts + ("stretches",) * bool(memory.charges)
    if (claim.counts % 1).any() or (claim.kind is None and claim.counts.dtype.kind == "f"):
        kind = "forecast"
    elif claim.kind is None:
        notes.append(_NO_KIND)
    return replace(
        checked,
        key_length=claim.key_length,
        kind=kind,
        net_length=None if plan.authentication is None else claim.key_length - plan.authentication,
        block=claim.name,
        rounds=(rounds := _rounds_of(plan, claim)),
        bits_per_second=per_second(
            math.nextafter(claim.key_length / max(rounds, 1), 0),
            plan.origin.get("clock") if compiled is None else compiled.clock,
        ),
        leak=claim.leak,
        counts=dict(zip(_distinct(plan.names), claim.counts.tolist(), strict=True)),
        history={name: getattr(claim.history, name) for name in charged},
        hindsight=plan.hindsight if pays else None,
        grid=plan.grid.settings if pays and plan.grid else None,
        notes=tuple(dict.fromkeys((*notes, *checked.notes, *claim.notes))),
        warnings=claim.warnings,
        reasons=claim.reasons,
        error_rate=claim.error_rate,
        logs=claim.logs,
    )


def _of_block(claim: Claim) -> premises.Premises:
    """A block may say more about its counts and its leak, but not that they were checked."""
    fixed = {premise.id for premise in premises.OF_A_BLOCK}
    own = tuple(p for p in claim.premises if p.id not in fixed or p.state == "assumed")
    return premises.merged(premises.OF_A_BLOCK, own)


def _rounds_of(plan: Plan, claim: Claim) -> int:
    """Expected counts add up to the planned rounds only up to rounding."""
    if plan.pairs is not None:
        return claim.slots or plan.rounds
    total, is_expected = round(sum(claim.counts.tolist())), claim.counts.dtype.kind == "f"
    return plan.rounds if is_expected and math.isclose(total, plan.rounds, rel_tol=1e-12) else total


def _distinct(names: tuple[str, ...]) -> list[str]:
    times = Counter(names)
    return [name if times[name] == 1 else f"{name} [{n}]" for n, name in enumerate(names)]


def _never_overruled(fixed: premises.Premises, stated: premises.Premises) -> premises.Premises:
    """A file cannot call checked what nothing can check."""
    # Its own `devices` names the memory that it pays for, and is as much an assumption.
    narrowed = tuple(
        replace(DEVICES, text=p.text) for p in stated if p.text.startswith(BUT_FOR_MEMORY)
    )
    return premises.merged(fixed, stated, fixed, narrowed)


def _whose_block(plan: Plan, compiled: "Compiled") -> list[str]:
    """A referee would otherwise take any key length for that of the file."""
    assert compiled.finite is not None
    block, claim = compiled.finite.block, plan.claim
    if claim is None:
        return []
    ours, theirs = ([*own.counts, *astuple(own.history)] for own in (claim, block))
    compared = len(block.counts) + 3 * bool(plan.classes.memory)
    if not np.allclose(ours[:compared], theirs[:compared], 1e-10, 1e-6):
        return [OTHER_COUNTS]
    notes = []
    if claim.leak < block.leak * (1 - 1e-10):
        notes.append(
            f"The key length is for a leak of {claim.leak:,.0f} bits, less than the file's."
        )
    if plan.pairs is not None and (slots := _rounds_of(plan, claim)) != block.rounds:
        notes.append(
            f"The certificate says that its pairs came from {slots:,} slots, and the file says "
            f"{block.rounds:,}. The rounds and any bits per second are the certificate's."
        )
    return notes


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
