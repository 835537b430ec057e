"""A block's account as bars that step down from the raw key to the key."""

from dataclasses import dataclass

from qkdrate.certificate import Plan
from qkdrate.study.reports.account import Account

# Below this, what is left over is only the rounding of the entries before it.
_ROUNDING_BITS = 1
_THINNEST = 0.003


@dataclass(frozen=True)
class Bar:
    """`bits` is negative for a cost. `start` and `width` are shares of the picture."""

    name: str
    bits: int
    start: float
    width: float
    is_total: bool


def waterfall(account: Account, key_length: int, plan: Plan | None) -> list[Bar]:
    costs = dict(account.costs)
    if costs["rest"] <= _ROUNDING_BITS:
        costs["finite"] += costs.pop("rest")
    if not costs["hindsight"]:
        del costs["hindsight"]
    # Each has a name, its two ends, and whether it is a total.
    spans, left = [("raw", 0, account.raw, True)], account.raw
    for cause, bits in costs.items():
        spans.append((cause, left, left := left - bits, False))
    spans.append(("key" if left >= 0 else "shortfall", 0, left, True))
    if plan is not None and plan.authentication is not None and left >= 0:
        net = key_length - plan.authentication
        spans += [("authentication", key_length, net, False), ("net", 0, net, True)]
    least = min(0, *(end for _, _, end, _ in spans))
    scale, bars = max(account.raw - least, 1), []
    for name, begin, end, is_total in spans:
        width = max(abs(end - begin) / scale, _THINNEST * (end != begin))
        start = min((min(begin, end) - least) / scale, 1 - width)
        bars.append(Bar(name, end - begin, start, width, is_total))
    return bars
