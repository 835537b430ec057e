"""The key that a plan gives to one block of rounds, and whether the block fits the devices."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from qkdrate.certificate.plan import Claim, Plan, correctness_bits
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array
from qkdrate.protocol.finite.ledger import Block
from qkdrate.solver.solution import Status
from qkdrate.study.result import Result
from qkdrate.study.rounding import signed_rate

# Covers the rounding of the few operations in each part of a length.
_ROUNDING = 8 * np.finfo(float).eps
# A block that is this many bits from the nearest state's frequencies fits it.
_EXACT_FIT = 0.05
_MOST_CLASSES_NAMED = 3

ASSUMPTIONS = (
    "The key is secret and correct against coherent attacks, except with probability epsilon. "
    "That rests on devices that are as described and have no memory, an authenticated channel, "
    "and a leak that public data fixes."
)
HINDSIGHT = (
    "The plan was made from these very counts, and pays for that hindsight. "
    "One that is fixed before the run does not."
)


@dataclass(frozen=True, eq=False)
class Misfit:
    """The `counts` nearest to a block's that a state gives, and how many `bits` away they are."""

    counts: Array
    bits: float

    @classmethod
    def of(cls, classes: Classes, block: Block) -> "Misfit | None":
        """None if a state gives the block's own frequencies."""
        from qkdrate.solver.finite import fit_frequencies

        fitted = fit_frequencies(classes.at(block.counts[:-1] / block.rounds), block.rounds)
        if (bits := block.rounds * fitted.divergence) <= _EXACT_FIT:
            return None
        frequencies = np.append(fitted.frequencies, max(1 - fitted.frequencies.sum(), 0))
        return cls(frequencies * block.rounds, bits)

    def refusal(self, block: Block, names: tuple[str, ...], allowed: float) -> str | None:
        """Why the block is no plausible one of these devices, if it is more than `allowed` off."""
        if self.bits <= allowed:
            return None
        off = (block.counts - self.counts) / np.sqrt(np.maximum(self.counts, 1))
        worst = "; ".join(
            f"{names[n]} has {block.counts[n]:,.0f} rounds for {self.counts[n]:,.0f}"
            for n in np.argsort(-np.abs(off), kind="stable")[:_MOST_CLASSES_NAMED]
        )
        size = f"{self.bits:,.0f} bits from the nearest, and chance explains {allowed:,.0f}"
        size = f"They are {size}" if math.isfinite(self.bits) else "Some cannot occur at all"
        return f"the counts fit no state of the devices as described. {size}. Most of all, {worst}."


def hindsight_bits(counts: Array, uncounted: int) -> float:
    """b: what a union bound over all tables of counts adds to log₂(1/ε)."""
    others = np.delete(counts, uncounted).astype(float)
    spread = math.log2(1 + math.log1p(float(counts.sum())))
    return (math.fsum(np.log2(others + 1)) + len(others) * spread) * (1 + _ROUNDING)


def allowed_misfit(counts: Array, uncounted: int, epsilon: float) -> float:
    return hindsight_bits(counts, uncounted) - math.log2(epsilon)


def secrecy_bits(epsilon: float, hindsight: float | None) -> float:
    return 1 - math.log2(epsilon) + (hindsight or 0)


def overhead(epsilon: float, hindsight: float | None, order: float) -> float:
    """The bits that secrecy and correctness cost."""
    return (secrecy_bits(epsilon, hindsight) / order + correctness_bits(epsilon)) * (1 + _ROUNDING)


@dataclass(frozen=True, eq=False)
class Sizing:
    """`earned` is Σ N_c f_c in bits, rounded down, and `hindsight` is b if the block pays it."""

    plan: Plan
    block: Block
    earned: float
    hindsight: float | None

    @classmethod
    def of(
        cls, plan: Plan, block: Block, misfit: Misfit | None, *, foreseen: bool = False
    ) -> "Sizing":
        """`foreseen` takes the block for a later one, even if the plan was made from it."""
        # Misfit must earn nothing: the block gets no more than the nearest one that fits.
        tables = [block.counts, *([misfit.counts] if misfit else [])]
        parts = [plan.weights * counts for counts in tables]
        earned = min(math.fsum(part) - _ROUNDING * float(np.abs(part).sum()) for part in parts)
        pays = plan.has_seen(block.counts) and not foreseen
        hindsight = hindsight_bits(block.counts, plan.uncounted) if pays else None
        return cls(plan, block, earned, hindsight)

    @property
    def overhead(self) -> float:
        return overhead(self.plan.epsilon, self.hindsight, self.plan.order)

    @property
    def secret(self) -> float:
        """The bits before error correction. No key is longer than its raw key."""
        return min(signed_rate(self.earned, self.overhead), self.block.raw)

    @property
    def signed_length(self) -> float:
        return signed_rate(self.secret, self.block.leak)

    def fill(self, result: Result, *, certify: bool) -> Result:
        block, length = self.block, max(math.floor(self.signed_length), 0)
        claim = Claim(block.counts, block.leak, length)
        return replace(
            result,
            key_rate=_share(length, block.rounds),
            signed_rate=_share(self.signed_length, block.rounds),
            entropy=_share(self.secret, block.rounds),
            leak=-_share(-block.leak, block.rounds) + 0.0,
            pass_probability=block.kept / block.rounds,
            key_length=length,
            rounds=block.rounds,
            epsilon=self.plan.epsilon,
            renyi_order=1 / (1 - self.plan.order),
            hindsight=self.hindsight,
            notes=(ASSUMPTIONS, *[HINDSIGHT] * (self.hindsight is not None), *result.notes),
            certificate=replace(self.plan, claim=claim) if certify else None,
        )


def _share(bits: float, rounds: int) -> float:
    """bits/rounds, rounded down."""
    nearest = bits / rounds
    too_high = Fraction(nearest) * rounds > Fraction(bits)
    return math.nextafter(nearest, -math.inf) if too_high else nearest


def failure(error: Exception) -> tuple[Status, str]:
    """The status and message for trouble in the solver."""
    if isinstance(error, MemoryError):
        return Status.FAILED, str(error) or "the problem does not fit in memory."
    return Status.FAILED, f"the linear algebra failed: {error}."
