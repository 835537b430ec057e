"""A key's length under a proven plan, with every rounding error enclosed."""

from flint import arb, ctx

from qkdrate.certificate.plan import Claim, Plan, correctness_bits
from qkdrate.certificate.proof import ACCURACY_BITS


def prove_length(plan: Plan, claim: Claim, *, hindsight: bool) -> int:
    """The key length that the plan gives to the claim's block."""
    with ctx.workprec(3 * ACCURACY_BITS):
        counts = [arb(count) for count in claim.counts.tolist()]
        rounds, secrecy = sum(counts, arb(0)), (2 / arb(plan.epsilon)).log()
        for number, count in enumerate(counts):
            if hindsight and number != plan.uncounted:
                secrecy += count.log1p() + rounds.log1p().log1p()
        earned = sum((n * f for n, f in zip(counts, plan.weights.tolist(), strict=True)), arb(0))
        length = earned - claim.leak - correctness_bits(plan.epsilon)
        length -= secrecy / (arb.const_log2() * plan.order)
        return int(length.lower().floor().unique_fmpz() or 0) if length > 0 else 0
