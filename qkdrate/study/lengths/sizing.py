"""The key that a plan gives to one block of rounds, and whether the block fits the devices."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qkdrate.certificate.hindsight import table_bits
from qkdrate.certificate.plan import Claim, Plan, correctness_bits
from qkdrate.data.blocks.block import Block
from qkdrate.data.counts.spans import joined
from qkdrate.premise import DEVICES
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array
from qkdrate.problem.memory import Memory
from qkdrate.solver.solution import Status
from qkdrate.study import premises
from qkdrate.study.result import Result
from qkdrate.study.rounding import signed_rate

# Covers the rounding of the few operations in each part of a length.
_ROUNDING = 8 * math.ulp(1.0)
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
_ON_GRID = (
    "The plan is that of a simulated link, chosen from a grid to suit these counts, and pays for "
    "that hindsight. One that is fixed before the run does not."
)
_PARTLY_SEEN = "The plan was made from some of these very rounds, so they pay for hindsight."
_NEARLY_SEEN = (
    "These counts are closer to those that the plan was made from than an independent block's "
    "would be, so they pay for hindsight."
)


@dataclass(frozen=True, eq=False)
class Misfit:
    """The `counts` nearest to a block's that a state gives, and how many `bits` away they are."""

    counts: Array
    bits: float

    @classmethod
    def of(cls, classes: Classes, block: Block) -> "Misfit | None":
        """None if a state gives the block's own frequencies."""
        return cls.nearest(classes, block, _EXACT_FIT / 5).if_any()

    @classmethod
    def nearest(cls, classes: Classes, block: Block, within: float) -> "Misfit":
        """Found to `within` so many bits."""
        from qkdrate.solver.finite import fit_frequencies

        fitted = fit_frequencies(classes.at(block.counts[:-1] / block.trials), block.trials, within)
        frequencies = np.append(fitted.frequencies, max(1 - fitted.frequencies.sum(), 0))
        return cls(frequencies * block.trials, block.trials * fitted.divergence)

    @classmethod
    def between(cls, counts: Array, nearest: Array) -> "Misfit | None":
        seen, gaps = counts > 0, counts - nearest
        with np.errstate(divide="ignore"):
            surprise = counts[seen] @ np.log1p(gaps[seen] / nearest[seen]) - gaps.sum()
        return cls(nearest, float(surprise) / math.log(2)).if_any()

    def if_any(self) -> "Misfit | None":
        return None if self.bits <= _EXACT_FIT else self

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


def allowed_misfit(counts: Array, uncounted: int, epsilon: float) -> float:
    return table_bits(counts, uncounted) - math.log2(epsilon)


def secrecy_bits(chance: float, hindsight: float | None, memory: Memory) -> float:
    return memory.groups * ((hindsight or 0) - math.log2(chance))


def overhead(plan: Plan, block: Block, hindsight: float | None) -> float:
    """The bits that secrecy, correctness and the devices' memory cost."""
    (secrecy, correctness), memory = plan.chances, plan.classes.memory
    bits = secrecy_bits(secrecy, hindsight, memory) / plan.order
    bits += correctness_bits(correctness, memory) + plan.memory_bits(block.counts, block.history)
    return bits * (1 + _ROUNDING)


@dataclass(frozen=True, eq=False)
class Sizing:
    """`earned` is Σ N_c f_c in bits, rounded down, and `hindsight` is b if the block pays it."""

    plan: Plan
    block: Block
    earned: float
    hindsight: float | None
    foreseen: bool = False
    fitted: bool = True

    @classmethod
    def of(
        cls,
        plan: Plan,
        block: Block,
        misfit: Misfit | None,
        *,
        foreseen: bool = False,
        fitted: bool = True,
    ) -> "Sizing":
        """`foreseen` takes the block for a later one, even if the plan was made from it.

        `fitted` says whether a misfit was looked for.
        """
        stated, block = block.counts, block.at_worst(plan.net_weights)
        # Misfit must earn nothing: the block gets no more than the nearest one that fits.
        tables = [block.counts, *([misfit.counts] if misfit else [])]
        parts = [(plan.weights * counts).tolist() for counts in tables]
        earned = min(math.fsum(part) - _ROUNDING * math.fsum(map(abs, part)) for part in parts)
        pays = plan.has_seen(stated) or (stated is not block.counts and plan.has_seen(block.counts))
        pays = not foreseen and (pays or (block.was_seen and bool(plan.seen.size)))
        return cls(plan, block, earned, plan.hindsight if pays else None, foreseen, fitted)

    @property
    def overhead(self) -> float:
        return overhead(self.plan, self.block, self.hindsight)

    @property
    def secret(self) -> float:
        """The bits before error correction. No key is longer than its raw key."""
        raw = min(float(self.block.raw), float(self.plan.raw_bits @ self.block.counts))
        return min(signed_rate(self.earned, self.overhead), raw)

    @property
    def signed_length(self) -> float:
        return signed_rate(self.secret, float(self.block.leak))

    def fill(self, result: Result, *, certify: bool) -> Result:
        plan, block, secret = self.plan, self.block, self.secret
        signed = signed_rate(secret, leak := float(block.leak))
        length, kind = max(math.floor(signed), 0), "forecast" if self.foreseen else block.kind
        rested_on = self._premises(result.premises, simulated=kind == "forecast")
        secrecy, correctness = plan.split or (None, None)
        result = replace(
            result,
            block=block.name,
            key_rate=_share(length, block.rounds),
            signed_rate=_share(signed, block.rounds),
            entropy=_share(secret, block.rounds),
            leak=-_share(-leak, block.rounds) + 0.0,
            pass_probability=float(block.kept / block.rounds),
            error_rate=block.error_rate,
            key_length=length,
            kind=kind,
            net_length=None if plan.authentication is None else length - plan.authentication,
            authentication=plan.authentication,
            rounds=block.rounds,
            epsilon=plan.epsilon,
            epsilon_secrecy=secrecy,
            epsilon_correctness=correctness,
            renyi_order=1 / (1 - plan.order),
            hindsight=self.hindsight,
            notes=_with_assumptions(self._on_hindsight(), result.notes, DEVICES not in rested_on),
            warnings=tuple(dict.fromkeys((*block.warnings, *result.warnings))),
            premises=rested_on,
        )
        if not certify:
            return result
        return replace(result, certificate=replace(plan, claim=self._claim(result, length)))

    def _claim(self, result: Result, length: int) -> Claim:
        block = self.block
        sources = (footprint.source for footprint in block.footprints)
        return Claim(
            block.counts,
            float(block.leak),
            length,
            result.kind,
            result.file,
            block.name,
            result.premises,
            result.warnings,
            block.reasons,
            block.notes,
            block.error_rate,
            {file: sha256 for file, sha256 in sources if sha256},
            joined(span for footprint in block.footprints for span in footprint.spans),
            block.history,
            None if block.pairs is None else block.rounds,
        )

    def _premises(self, given: premises.Premises, *, simulated: bool) -> premises.Premises:
        plan, pays = self.plan, self.hindsight is not None
        from_counts = bool(plan.seen.size)
        return premises.merged(
            premises.OF_A_PLAN,
            plan.premises,
            premises.OF_A_BLOCK,
            premises.of_timing(from_counts=from_counts, pays=pays, on_grid=bool(plan.grid)),
            () if simulated else (premises.FIT if self.fitted else premises.NO_FIT,),
            self.block.premises,
            given,
        )

    def _on_hindsight(self) -> str | None:
        if self.hindsight is None:
            return None
        if not np.array_equal(self.plan.seen, self.block.counts):
            return _PARTLY_SEEN if self.block.was_seen else _NEARLY_SEEN
        return HINDSIGHT if self.plan.grid is None else _ON_GRID


@lru_cache(maxsize=64)
def _with_assumptions(
    on_hindsight: str | None, notes: tuple[str, ...], has_memory: bool
) -> tuple[str, ...]:
    """The blocks of a long log share one tuple."""
    first = ASSUMPTIONS.replace("no memory", "no other memory") if has_memory else ASSUMPTIONS
    return (first, *filter(None, [on_hindsight]), *notes)


def _share(bits: float, rounds: int) -> float:
    """bits/rounds, rounded down."""
    rounds = int(rounds)
    nearest = bits / rounds
    (top, bottom), (exact_top, exact_bottom) = nearest.as_integer_ratio(), bits.as_integer_ratio()
    too_high = top * rounds * exact_bottom > exact_top * bottom
    return math.nextafter(nearest, -math.inf) if too_high else nearest


def failure(error: Exception) -> tuple[Status, str]:
    """The status and message for trouble in the solver."""
    if isinstance(error, MemoryError):
        return Status.FAILED, str(error) or "the problem does not fit in memory."
    return Status.FAILED, f"the linear algebra failed: {error}."
