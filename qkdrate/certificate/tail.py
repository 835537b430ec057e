"""The payments for a tail, with every rounding error enclosed.

docs/heterodyne.md derives them.
"""

from flint import arb

from qkdrate.problem.classes import Classes
from qkdrate.problem.tail import MIXING, Tail


def lost_entropy(tail: Tail | None) -> arb:
    """ν·log₂(d/u) − rest·log₂(1 − u) bits."""
    if tail is None:
        return arb(0)
    share = arb(tail.share)
    nats = tail.weight * (tail.symbols / share).log() - tail.rest * (-share).log1p()
    return nats / arb.const_log2()


def surcharged(weights: list[arb], order: arb, classes: Classes) -> list[arb]:
    """The factors 2^(s·f_c) that the problem must bear for `weights` to hold for real devices."""
    if (tail := classes.tail) is None:
        return weights
    share, keyed = arb(MIXING), classes.keyed.tolist()
    raised = [w / (1 - share) ** order if key else w for w, key in zip(weights, keyed, strict=True)]
    mixed, reach = 1 - (share / tail.symbols) ** order, tail.reach
    total = list(raised)
    for c, b, size in zip(
        *(p.tolist() for p in (reach.row, reach.column, reach.value)), strict=True
    ):
        total[b] += size * (abs(raised[c] - 1) + (raised[c] * mixed if keyed[c] else 0))
    return total
