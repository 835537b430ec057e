"""What `check`, `examples` and `verify` print."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from qkdrate.report.screen import Screen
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
    return screen.title(f"{verification.file}: {verdict}") + screen.facts(_facts(verification))


def _facts(verification: "Verification") -> Iterator[tuple[str, str]]:
    if not verification.accepted:
        yield "reason", verification.message
    if verification.claimed is not None:
        yield "claimed entropy", down(verification.claimed, _CLAIM_DIGITS)
    if verification.proven is not None:
        yield "proven entropy", down(verification.proven, _CLAIM_DIGITS)
    if verification.epsilon is not None:
        yield "plan", f"proven, for epsilon {verification.epsilon:g}"
    if verification.key_length is not None:
        yield "key length", counted(verification.key_length, "bit")
    if verification.protocol is not None:
        yield "protocol", verification.protocol
    if parameters := verification.parameters:
        yield "parameters", ", ".join(assignments(parameters, parameters, {}))
    if verification.key_rate is not None:
        yield "leak", up(verification.leak)
        yield "key rate", f"{down(verification.key_rate)} bits per signal"
    for note in verification.notes:
        yield "note", note
