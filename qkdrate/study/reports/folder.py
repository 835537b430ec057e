"""A folder of certificates, each verified, with no round counted twice in their total."""

import hashlib
import math
import os
import re
from dataclasses import dataclass, replace

from qkdrate.certificate import Plan, read_certificate
from qkdrate.certificate.archive import CertificateError
from qkdrate.certificate.plan import Claim
from qkdrate.data.blocks.counter import DISTINCT_ASSUMED
from qkdrate.data.counts.footprint import Footprint, Source
from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.spans import CLOCK, Span
from qkdrate.data.distinct.survey import Survey, overlaps
from qkdrate.errors import InputError
from qkdrate.premise import Premise
from qkdrate.protocol import ProtocolFile
from qkdrate.study.certificates import REFUSED
from qkdrate.study.paths import expand
from qkdrate.study.result import read_results
from qkdrate.study.verification import OTHER_COUNTS, Verification, Verifier, sha256_of


@dataclass(frozen=True, slots=True)
class Entry:
    """One block. It has a `refusal`, or else a `kind` and a length."""

    file: str
    name: str
    kind: str | None = None
    key_length: int = 0
    rounds: int = 0
    error_rate: float | None = None
    #: Its warnings, and the reasons why it is no key.
    remarks: tuple[str, ...] = ()
    refusal: str | None = None
    spans: tuple[Span, ...] = ()


@dataclass(frozen=True, eq=False)
class Folder:
    """`verification` is of the whole: its length is that of the keys, and its ε of all blocks.

    `plans` are those of its blocks, and `unproven` counts the certificates that were refused.
    """

    entries: list[Entry]
    verification: Verification
    plans: list[Plan]
    unproven: int
    source: ProtocolFile | None


def gather_folder(path: str, source: ProtocolFile | None) -> Folder:
    gathered = _Gathered(Verifier(source))
    for file in sorted(expand(path, [".npz", REFUSED]), key=_in_natural_order):
        gathered.add(file)
    if not gathered.entries:
        raise InputError("this folder holds no certificate of a block, but only plans.", path)
    entries = _in_time_order(gathered.without_repeats())
    plans, unproven = list(gathered.plans.values()), gathered.unproven
    return Folder(entries, gathered.whole(path, entries), plans, unproven, source)


class _Gathered:
    def __init__(self, verifier: Verifier) -> None:
        self._verifier = verifier
        self.entries: list[Entry] = []
        self.plans: dict[str, Plan] = {}
        self.unproven = 0
        self._footprints: dict[int, Footprint] = {}
        self._first: Verification | None = None
        self._premises: dict[Premise, None] = {}
        self._notes: dict[str, None] = {}
        self._logs: dict[str, str] = {}
        self._digests: list[str] = []

    def add(self, path: str) -> None:
        file = os.path.basename(path)
        if file.endswith(REFUSED):
            self.entries += [
                Entry(file, result.block or result.file, refusal=result.message or "refused.")
                for result in read_results(path)
            ]
            return
        self._digests.append(f"{sha256_of(path)}  {file}\n")
        try:
            plan = read_certificate(path)
        except CertificateError as error:
            return self._not_proven(file, error.message)
        if not isinstance(plan, Plan):
            raise InputError(
                "this proves a rate, and rates do not add up. Report on it alone.", path
            )
        if (claim := plan.claim) is None:
            return
        if not (checked := self._verifier.verified(plan)).accepted:
            return self._not_proven(file, checked.message)
        self.plans.setdefault(plan.sha256, plan)
        self._add_block(file, plan, claim, checked)

    def _not_proven(self, file: str, message: str) -> None:
        self.unproven += 1
        self.entries.append(Entry(file, file, refusal=f"Its certificate is not proven: {message}"))

    def _add_block(self, file: str, plan: Plan, claim: Claim, checked: Verification) -> None:
        self._first = self._first or checked
        self._notes |= dict.fromkeys(checked.notes)
        for log, digest in claim.logs.items():
            self._logs[log if self._logs.get(log, digest) == digest else f"{log} ({file})"] = digest
        if checked.kind == "key":
            self._premises |= dict.fromkeys(checked.premises)
            # Two plans may list the same classes in different orders.
            classes = sorted(zip(plan.names, map(int, claim.counts.tolist()), strict=True))
            blank = Footprint(Source(file), None, None, "", b"", rounds=checked.rounds)
            rest = plan.names[-1]
            counts = [Count.exactly(count) for name, count in classes if name != rest]
            self._footprints[len(self.entries)] = blank.with_counts(str(len(counts)), counts)
        remarks = tuple(dict.fromkeys((*claim.warnings, *claim.reasons)))
        self.entries.append(
            Entry(
                file,
                claim.name or os.path.basename(claim.file or file),
                checked.kind,
                claim.key_length,
                checked.rounds or 0,
                claim.error_rate,
                remarks,
                spans=tuple(Span(*span) for span in claim.spans),
            )
        )

    def without_repeats(self) -> list[Entry]:
        """Anyone can copy a certificate into a folder, so the keys are surveyed again."""
        entries, rows, footprints = (
            list(self.entries),
            [*self._footprints],
            [*self._footprints.values()],
        )
        spans = [entries[row].spans for row in rows]
        repeats = Survey.of(footprints, has_spans=self._has_spans).repeats
        for position, repeat in (repeats | dict(overlaps(footprints, spans))).items():
            entry = entries[rows[position]]
            entries[rows[position]] = Entry(entry.file, entry.name, refusal=repeat.message)
        return entries

    @property
    def _has_spans(self) -> bool:
        scales = [{span.scale for span in self.entries[row].spans} for row in self._footprints]
        return bool(scales and set.intersection(*scales))

    def whole(self, path: str, entries: list[Entry]) -> Verification:
        plans, keys = self.plans.values(), [entry for entry in entries if entry.kind == "key"]
        # A block that gave no key might have given one, and has used its authentication.
        epsilon = max((plan.epsilon for plan in plans), default=0) * len(entries)
        costs = [plan.authentication for plan in plans if plan.authentication is not None]
        spent = max(costs) * len(entries) if costs else None
        length = sum(entry.key_length for entry in keys)
        stated = list(self._premises)
        if not self._has_spans:
            stated = [premise for premise in stated if premise.id != DISTINCT_ASSUMED.id]
            stated.append(DISTINCT_ASSUMED)
        assumed = {premise.id for premise in stated if premise.state == "assumed"}
        message = f"{self.unproven:,} of its certificates are not proven."
        blank = Verification(file=path, accepted=True, message="every key length is proven.")
        whole = replace(blank, accepted=False, message=message) if self.unproven else blank
        return replace(
            whole,
            protocol=self._first.protocol if self._first else None,
            parameters=self._first.parameters if self._first else {},
            key_length=length,
            kind="key" if keys else None,
            epsilon=min(math.nextafter(epsilon, 2), 1.0) if epsilon else None,
            authentication=spent,
            net_length=None if spent is None else length - spent,
            rounds=sum(entry.rounds for entry in keys),
            premises=tuple(p for p in stated if p.state == "assumed" or p.id not in assumed),
            notes=tuple(note for note in self._notes if note != OTHER_COUNTS),
            logs=self._logs,
            sha256=hashlib.sha256(os.fsencode("".join(sorted(self._digests)))).hexdigest(),
        )


def _in_natural_order(path: str) -> list[str]:
    return [piece.zfill(20) if piece.isdigit() else piece for piece in re.split(r"(\d+)", path)]


def _in_time_order(entries: list[Entry]) -> list[Entry]:
    """By their spans, if all keys have one on a scale that does not start again each day."""
    scales = [{span.scale for span in entry.spans} for entry in entries if entry.kind]
    if not scales or not (common := set.intersection(*scales) - {CLOCK}):
        return entries
    scale, starts = min(common), [-math.inf]
    for entry in entries:
        starts.append(min((s.start for s in entry.spans if s.scale == scale), default=starts[-1]))
    return [entry for _, entry in sorted(zip(starts[1:], entries, strict=True), key=lambda p: p[0])]
