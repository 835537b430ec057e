"""Where the bits of a block's raw key went. Every entry follows from the certificate alone."""

import math
from dataclasses import dataclass
from typing import Literal

from qkdrate.certificate.plan import Claim, Plan, correctness_bits

Cause = Literal["eve", "finite", "hindsight", "memory", "comparison", "correction", "rest"]


@dataclass(frozen=True)
class Account:
    """The `raw` bits less all `costs` are the key's length, or 0 or less where there is none."""

    raw: int
    costs: dict[Cause, int]

    @classmethod
    def of(cls, plan: Plan, claim: Claim, hindsight: float | None) -> "Account":
        (secrecy, correctness), memory = plan.chances, plan.classes.memory
        raw = math.floor(plan.raw_bits @ claim.counts)
        steps: dict[Cause, float] = {
            "eve": raw - math.fsum(plan.weights * claim.counts),
            "finite": -memory.groups * math.log2(secrecy) / plan.order,
            "hindsight": memory.groups * (hindsight or 0) / plan.order,
            "memory": plan.memory_bits(claim.counts, claim.history),
            "comparison": correctness_bits(correctness, memory),
        }
        if not steps["memory"]:
            del steps["memory"]
        costs: dict[Cause, int] = {}
        exact, left = float(raw), raw
        for cause, bits in steps.items():
            exact -= bits
            costs[cause] = left - min(left, math.floor(exact))
            left -= costs[cause]
        costs["correction"] = left - math.floor(min(exact, raw) - claim.leak)
        costs["rest"] = max(left - costs["correction"] - claim.key_length, 0)
        return cls(raw, costs)
