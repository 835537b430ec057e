"""The payments for devices with memory, with every rounding error enclosed.

docs/memory-proofs.md derives them.
"""

from flint import arb

from qkdrate.certificate.plan import Claim, Plan
from qkdrate.problem.memory import PENDING, Charges


def tilts(charges: Charges, price: float) -> list[arb]:
    """The weight of each of the operators in E[e^(price·(got − spent))] − 1."""
    growths = [1 + arb(chance) * arb(price).expm1() for chance in charges.chances.tolist()]
    weights = []
    for coins, spent in zip(charges.coins.tolist(), charges.spent.tolist(), strict=True):
        grown = arb(1)
        for growth, tossed in zip(growths, coins, strict=True):
            grown *= growth**tossed
        weights.append(grown * (-arb(price) * spent).expm1() if spent else grown - 1)
    return weights


def memory_nats(plan: Plan, claim: Claim) -> arb:
    """What the claim's block pays for its crowded rounds, dropped firings and pending charges."""
    memory, history, nats = plan.classes.memory, claim.history, arb(0)
    if memory.crowded_share is not None:
        share, crowded = arb(memory.crowded_share), arb(history.crowded)
        kept = sum(map(arb, claim.counts[plan.classes.keyed].tolist()), arb(0))
        nats += crowded * (memory.symbols / share).log()
        nats -= (kept - crowded).max(arb(0)) * (-share).log1p()
    if memory.charges is not None:
        price = arb(plan.price)
        each = (float(memory.charges.chances.max()) * price.expm1()).log1p()
        nats += (price * PENDING * history.stretches + each * history.dropped) / plan.order
    return nats
