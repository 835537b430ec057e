"""How a key length and its premises are worded, in results and in verdicts alike."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from qkdrate.premise import Premise
from qkdrate.report.text import counted

if TYPE_CHECKING:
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
    if total.net_length is not None:
        yield "net of authentication", counted(total.net_length, "bit")
    if total.kind is not None:
        yield "total epsilon", f"{total.epsilon:.6g}, since epsilon adds up over the blocks"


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
