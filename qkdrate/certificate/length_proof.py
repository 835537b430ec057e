"""A key's length under a proven plan, with every rounding error enclosed."""

from flint import arb, ctx

from qkdrate.certificate.hindsight import TABLE_SHARE
from qkdrate.certificate.memory import memory_nats
from qkdrate.certificate.plan import Claim, Plan, correctness_bits
from qkdrate.certificate.proof import ACCURACY_BITS


def prove_length(plan: Plan, claim: Claim, *, hindsight: bool) -> int:
    """The key length that the plan gives to the claim's block."""
    (secrecy, correctness), memory = plan.chances, plan.classes.memory
    with ctx.workprec(3 * ACCURACY_BITS):
        nats = -arb(secrecy).log() + (_hindsight_nats(plan) if hindsight else 0)
        pairs = zip(claim.counts.tolist(), plan.weights.tolist(), strict=True)
        earned = sum((arb(count) * weight for count, weight in pairs), arb(0))
        length = earned - claim.leak - correctness_bits(correctness, memory)
        nats = memory.groups * nats / plan.order + memory_nats(plan, claim)
        length -= nats / arb.const_log2()
        return int(length.lower().floor().unique_fmpz() or 0) if length > 0 else 0


def _hindsight_nats(plan: Plan) -> arb:
    if plan.grid is not None:
        return (plan.grid.size / (1 - arb(TABLE_SHARE) ** (plan.classes.count - 1))).log()
    seen = [arb(count) for count in plan.seen.tolist()]
    spread = sum(seen, arb(0)).log1p().log1p()
    others = plan.classes.memory.hindsight * arb.const_log2()
    return sum((n.log1p() + spread for c, n in enumerate(seen) if c != plan.uncounted), others)
