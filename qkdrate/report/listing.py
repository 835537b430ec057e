"""What `check`, `examples` and `verify` print."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from qkdrate.report.lengths import chances, count, headline, premise_rows
from qkdrate.report.screen import Column, Screen
from qkdrate.report.text import assignments, counted, down, up

if TYPE_CHECKING:
    from qkdrate.study.verification import Verification

_CLAIM_DIGITS = 12


def description(file: str, facts: Iterable[tuple[str, str]], screen: Screen) -> str:
    return screen.title(f"{file}: valid") + screen.facts(facts)


def examples_table(topics: Mapping[str, Mapping[str, str]], screen: Screen) -> str:
    width = max(len(name) for titles in topics.values() for name in titles)
    return "\n".join(
        screen.title(topic) + screen.facts((f"  {n:{width}}", title) for n, title in titles.items())
        for topic, titles in topics.items()
    )


def verification_table(verification: "Verification", screen: Screen) -> str:
    verdict = "accepted" if verification.accepted else "refused"
    parts = [screen.title(f"{verification.file}: {verdict}") + screen.facts(_facts(verification))]
    if verification.sha256 is not None:
        parts.append(f"SHA-256  {verification.sha256}\n")
    parts += [
        screen.paragraph(f"Counts from {log}, with SHA-256 {h}")
        for log, h in verification.logs.items()
    ]
    if counts := verification.counts:
        names, rounds = list(counts), [count(number) for number in counts.values()]
        parts.append(screen.table([Column("class", names, "left"), Column("rounds", rounds)]))
    if verification.premises:
        parts.append(screen.facts(premise_rows(verification.premises)))
    return "\n".join(parts)


def _facts(verification: "Verification") -> Iterator[tuple[str, str]]:
    for warning in verification.warnings:
        yield "warning", warning
    if not verification.accepted:
        yield "reason", verification.message
    if verification.claimed is not None:
        yield "claimed entropy", down(verification.claimed, _CLAIM_DIGITS)
    if verification.proven is not None:
        yield "proven entropy", down(verification.proven, _CLAIM_DIGITS)
    if verification.epsilon is not None:
        yield "plan", f"proven, for epsilon {chances(verification)}"
    if verification.key_length is not None:
        yield from headline(verification)
        for reason in verification.reasons:
            if reason not in verification.warnings:
                yield "no key, since", reason
        yield from _block_facts(verification)
    elif verification.rounds is not None:
        yield "rounds", f"{verification.rounds:,}, as planned"
    if verification.protocol is not None:
        yield "protocol", verification.protocol
    if parameters := verification.parameters:
        yield "parameters", ", ".join(assignments(parameters, parameters, {}))
    if verification.key_rate is not None:
        yield "leak", up(verification.leak)
        yield "key rate", f"{down(verification.key_rate)} bits per signal"
    if verification.bits_per_second is not None:
        yield "per second", f"{down(verification.bits_per_second)} bits"
    for note in verification.notes:
        yield "note", note


def _block_facts(verification: "Verification") -> Iterator[tuple[str, str]]:
    if verification.block is not None:
        yield "block", verification.block
    yield "rounds", f"{verification.rounds:,}"
    yield "leak", counted(math.ceil(verification.leak or 0), "bit")
    yield from ((name, count(number)) for name, number in verification.history.items())
    if verification.error_rate is not None:
        yield "error rate", f"{up(100 * verification.error_rate, 3)}%"
    if verification.hindsight is not None:
        yield "hindsight", f"b = {up(verification.hindsight, 4)}"
    if grid := verification.grid:
        yield "grid point", ", ".join(assignments(grid, grid, {}))
