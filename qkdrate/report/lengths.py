"""How a key length and its premises are worded, in results and in verdicts alike."""

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from qkdrate.premise import Premise
from qkdrate.report.text import counted

if TYPE_CHECKING:
    from qkdrate.study.lengths.key_record import Totals
    from qkdrate.study.lengths.total import Total
    from qkdrate.study.result import Result
    from qkdrate.study.verification import Verification


def headline(sized: "Result | Verification") -> Iterator[tuple[str, str]]:
    assert sized.key_length is not None
    yield "key length", counted(sized.key_length, "bit") + f" ({sized.kind})" * bool(sized.kind)
    if sized.net_length is not None:
        net = counted(sized.net_length, "bit")
        yield "net length", f"{net}, after {sized.authentication:,} for authentication"


def total_rows(total: "Total") -> Iterator[tuple[str, str]]:
    yield "total key", counted(total.key_length, "bit") + f" ({total.kind})" * bool(total.kind)
    if total.usable_length != total.key_length:
        yield (
            "usable key",
            f"{counted(total.usable_length, 'bit')}, from the blocks of the kind key",
        )
    if total.net_length is not None:
        yield "net of authentication", counted(total.net_length, "bit")
    if total.kind is not None:
        yield "total epsilon", f"{total.epsilon:.6g}, since epsilon adds up over the blocks"
    if total.warned:
        yield "with a warning", counted(total.warned, "block")


def record_line(file: str, totals: "Totals") -> str:
    spent = f", and {counted(totals.authentication, 'bit')} spent on authentication"
    return (
        f"{file} now holds {counted(totals.blocks, 'block')}: {counted(totals.key_length, 'bit')} "
        f"of key, with epsilon {totals.epsilon:.6g}{spent * bool(totals.authentication)}."
    )


def gist(warning: str) -> str:
    """The same for warnings that differ only in their numbers."""
    return re.sub(r"\d[\d,.]*", "", warning)


def plan_name(result: "Result") -> str:
    digest = f"SHA-256 {(result.plan_sha256 or '')[:12]}"
    return digest if result.plan is None else f"{result.plan} ({digest})"


def chances(sized: "Result | Verification") -> str:
    """Epsilon, with its parts if they were given."""
    if sized.epsilon_secrecy is None:
        return f"{sized.epsilon:g}"
    parts = f"secrecy {sized.epsilon_secrecy:g}, correctness {sized.epsilon_correctness:g}"
    return f"{sized.epsilon:g} ({parts})"


def count(rounds: float) -> str:
    """A number of rounds, which need not be whole if it is expected.

    >>> count(1234567.8), count(20), count(0.0123)
    ('1,234,568', '20', '0.0123')
    """
    return f"{round(rounds):,}" if rounds >= 100 else f"{rounds:.3g}"


def assumed_first(premises: Iterable[Premise]) -> list[Premise]:
    return sorted(premises, key=lambda premise: premise.state == "checked")


def premise_rows(premises: Iterable[Premise]) -> list[tuple[str, str]]:
    return [(premise.state, premise.text) for premise in assumed_first(premises)]
