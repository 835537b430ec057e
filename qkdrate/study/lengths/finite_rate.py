"""One point of a protocol with a `finite` section: plan for its block, then size the key."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qkdrate.certificate.hindsight import GridPoint, grid_bits, table_bits
from qkdrate.certificate.plan import Plan
from qkdrate.premise import NOMINAL
from qkdrate.problem.entries import Entries
from qkdrate.protocol.compiled import Compiled, Finite
from qkdrate.protocol.document.edits import Edits
from qkdrate.protocol.file import ProtocolFile
from qkdrate.protocol.finite.grid import Grid, recounted, size_of, with_block
from qkdrate.solver.finite import Planned, find_plan
from qkdrate.solver.nearby import is_near, plan_lagrangian
from qkdrate.solver.solution import Status, stalled
from qkdrate.study import premises
from qkdrate.study.lengths import sizing
from qkdrate.study.lengths.nearest_link import nearest_link
from qkdrate.study.lengths.no_key import TOO_FEW, why_no_key
from qkdrate.study.lengths.sizing import Misfit, Sizing
from qkdrate.study.rates.rate import judged, origin_of, started
from qkdrate.study.rates.trial import Trial
from qkdrate.study.result import Result, Weight

# So small that the proof's tangent differs from the solver's by less than the allowance.
_DELTA = 2.0**-200
# The order is found only this well.
_RESOLUTION = 2e-6
# While the cost is this far beyond the gain, a search needs only a few digits.
_FAR, _FAR_TOLERANCE = 0.1, 1e-3
# Nor does it need more than this share of the square of its step.
_OF_THE_CHANGE = 1e-3
# A link's plan never suits a block exactly, so it cannot win back a smaller share of the key.
_WORTH_A_GRID = 1e-3

_EXPECTED = (
    "The length is that of a block with exactly the expected counts. "
    "Size real blocks with qkdrate plan and qkdrate length."
)


@dataclass(frozen=True, eq=False)
class PlannedPoint:
    """A compiled protocol with the best plan for its block, or the reason why it has none."""

    compiled: Compiled
    finite: Finite
    status: Status
    message: str | None = None
    planned: Planned | None = None
    misfit: Misfit | None = None
    #: Whether to forecast later blocks. Counts have one plan either way, as they pay for only one.
    ahead: bool = False
    #: The file, for asking what other links and settings would give.
    source: ProtocolFile | None = None
    #: The simulated link that the plan was made for, if not for the block.
    grid: GridPoint | None = None

    @classmethod
    def solved(
        cls,
        compiled: Compiled,
        finite: Finite,
        *,
        ahead: bool,
        source: ProtocolFile | None = None,
        like: "PlannedPoint | None" = None,
    ) -> "PlannedPoint":
        """`like` is the last point of a search, which makes this one quicker but only a trial.

        Its order is a start, and if its simulation fitted, so is this one taken to.
        """
        find = partial(find_plan, lasting=ahead or finite.measured)
        if like and like.planned and (last := like.trial()):
            change = _change(like.finite, finite)
            tolerance = min(max(_OF_THE_CHANGE * change**2, _RESOLUTION / 4), _FAR_TOLERANCE)
            tolerance = _FAR_TOLERANCE if last.promise < -_FAR else tolerance
            find = partial(find_plan, near=like.planned, tolerance=tolerance)
        block, classes, hindsight = finite.block, finite.classes, None
        if finite.measured:
            hindsight = table_bits(block.counts, finite.uncounted) + classes.memory.hindsight
        try:
            # Simulated light cannot break an assumption where a tail stands in for the cut-off.
            may_misfit = finite.measured or (classes.tail is None and not finite.fits)
            if like and like.planned and not (like.misfit or finite.measured):
                may_misfit = False
            if (misfit := Misfit.of(classes, block) if may_misfit else None) is not None:
                allowed = sizing.allowed_misfit(block.counts, finite.uncounted, finite.epsilon)
                if (refusal := misfit.refusal(block, finite.class_map.names, allowed)) is not None:
                    message = " ".join([refusal, *finite.hints])
                    return cls(compiled, finite, Status.INFEASIBLE, message)
                classes = classes.at(misfit.counts[:-1] / block.trials)
            secrecy = sizing.secrecy_bits(finite.chances[0], hindsight, classes.memory)
            planned = find(classes, block.trials, secrecy)
        except (np.linalg.LinAlgError, MemoryError) as error:
            return cls(compiled, finite, *sizing.failure(error))
        return cls(compiled, finite, _status(planned), None, planned, misfit, ahead, source)

    @cached_property
    def _sizing(self) -> Sizing:
        assert self.planned is not None
        finite, weights = self.finite, self.planned.weights
        plan = Plan(
            finite.classes,
            weights.order,
            weights.bits,
            finite.epsilon,
            finite.block.rounds,
            weights.ratios,
            weights.factor,
            _DELTA,
            weights.marginal,
            finite.block.counts if finite.measured else np.zeros(0, np.int64),
            finite.uncounted,
            "",
            split=finite.split,
            authentication=finite.authentication,
            grid=self.grid,
            price=self.planned.price,
            pairs=finite.block.pairs,
        )
        return Sizing.of(plan, finite.block, self.misfit)

    @property
    def factor(self) -> Entries | None:
        """F, where F F† is the attack that limits the plan. Afterpulses make that no state."""
        if self.planned is None or self.finite.classes.memory.charges is not None:
            return None
        return self.planned.weights.factor

    def trial(self) -> Trial | None:
        if self.planned is None:
            return None
        found, rounds = self._sizing, self.finite.block.rounds
        size = abs(found.earned) + found.overhead + found.block.leak
        return Trial(found.signed_length / rounds, size / rounds, resolution=_RESOLUTION)

    def near(self, other: Compiled) -> Trial | None:
        """The trial of a protocol that differs very little, without solving it."""
        here, there, found = self.finite, other.finite, self._sizing
        if self.misfit or there is None or not is_near(self.compiled.problem, other.problem):
            return None
        assert self.planned is not None
        moved = plan_lagrangian(there.classes, there.block.trials, self.planned)
        if moved is None or self._lagrangian is None:
            return None
        gain = found.earned / here.block.trials + moved - self._lagrangian
        gain *= there.block.trials / there.block.rounds
        plan = replace(found.plan, epsilon=there.epsilon, split=there.split)
        cost = sizing.overhead(plan, there.block, found.hindsight)
        cost = (cost + there.block.leak) / there.block.rounds
        return Trial(gain - cost, abs(gain) + cost)

    def tangent(self, other: Compiled) -> float:
        """Up to a constant, the length that this plan gives to another block of its classes."""
        assert self.planned is not None and other.finite is not None
        weights = dict(zip(self.finite.class_map.names, self.planned.weights.bits, strict=True))
        names, block = other.finite.class_map.names, other.finite.block
        if weights.keys() != set(names):
            return math.inf
        return float(block.counts @ [weights[name] for name in names] - block.leak)

    @cached_property
    def _lagrangian(self) -> float | None:
        assert self.planned is not None
        return plan_lagrangian(self.finite.classes, self.finite.block.trials, self.planned)

    def fill(self, blank: Result, *, explain: bool, certify: bool) -> Result:
        """`blank`, which says what was run, with this point's numbers."""
        best = self if self.planned is None else self._with_cheapest_hindsight()
        return best._filled(blank, explain=explain, certify=certify)

    def _filled(self, blank: Result, *, explain: bool, certify: bool) -> Result:
        message = self.message
        if self.planned is not None and not self.planned.is_optimal:
            message = stalled(self.planned.gap)
        finite, found = self.finite, started(blank, self.compiled, self.status, message)
        if self.planned is None:
            return replace(found, rounds=finite.block.rounds, epsilon=finite.epsilon)
        sized = replace(self._sizing, hindsight=None, foreseen=True) if self.ahead else self._sizing
        found = replace(found, premises=premises.merged(premises.OF_A_PLAN, self.compiled.premises))
        if certify:
            # What the devices rest on goes with the plan; remarks on one block do not.
            passing = (*finite.block.notes, NOMINAL.text)
            lasting = tuple(note for note in found.notes if note not in passing)
            assumed = tuple(premise for premise in found.premises if premise != NOMINAL)
            origin = origin_of(replace(found, notes=lasting, premises=assumed))
            if (check := self.compiled.intensity_check) is not None:
                origin["intensity_check"] = check.to_text()
            if self.ahead:
                length = max(math.floor(sized.signed_length), 0)
                origin["forecast"] = {"leak": float(finite.block.leak), "key_length": length}
            plan = replace(sized.plan, ledger=finite.class_map.to_text(), origin=origin)
            sized = replace(sized, plan=plan)
        notes = [_EXPECTED] * (self.ahead or not finite.measured)
        notes += self._why_no_key() if sized.signed_length < 1 else []
        found = replace(
            found,
            gap=self.planned.gap,
            notes=(*notes, *found.notes),
            explain=self._weights() if explain else None,
        )
        return judged(sized.fill(found, certify=certify), self.compiled)

    def _weights(self) -> tuple[Weight, ...]:
        block, names = self.finite.block, self.finite.class_map.names
        rows = zip(names, block.counts.tolist(), self._sizing.plan.weights.tolist(), strict=True)
        return tuple(
            Weight(f"P({name})", q, q, q, weight, False, name, count, weight, count * weight)
            for name, count, weight in rows
            for q in [count / block.trials]
        )

    def _why_no_key(self) -> list[str]:
        assert self.planned is not None
        finite, classes = self.finite, self.finite.classes
        if self.misfit is not None:
            classes = classes.at(self.misfit.counts[:-1] / finite.block.trials)
        unproven = np.inf if (gap := self.planned.gap) is None else gap * finite.block.trials
        stalls = not self.planned.is_optimal and self._sizing.signed_length + unproven >= 1
        reason = why_no_key(finite, classes, self.source, self._variant)
        # The other reasons come from a solve of their own.
        return [] if stalls and reason == TOO_FEW else [reason]

    def _variant(self, edits: Edits) -> Finite | None:
        assert self.source is not None
        if self.finite.measured:
            if (nearest := self._nearest_link) is None:
                return None
            edits = nearest[0].edits(nearest[1]) + edits
        return self.source.edited(edits).compile(self.compiled.parameters).finite

    @cached_property
    def _nearest_link(self) -> tuple[Grid, dict[str, float]] | None:
        if self.source is None:
            return None
        grid = Grid.of(self.source, self.compiled.parameters, self.finite.class_map)
        return None if grid is None else (grid, nearest_link(grid, self.finite))

    def _with_cheapest_hindsight(self) -> "PlannedPoint":
        """This point, or the same block under the plan of a simulated link if that gives more."""
        own = self._sizing
        if own.hindsight is None:
            return self
        if own.hindsight / own.plan.order < _WORTH_A_GRID * abs(own.signed_length):
            return self
        if (nearest := self._nearest_link) is None:
            return self
        try:
            other = self._on_grid(*nearest)
        except (np.linalg.LinAlgError, MemoryError):
            return self
        return other if other._sizing.signed_length > max(own.signed_length, 1) else self

    def _on_grid(self, grid: Grid, settings: dict[str, float]) -> "PlannedPoint":
        # The counts must reach nothing from here to the plan, or its union bound is void.
        simulated, point = grid.at(settings), GridPoint(settings, size_of(settings) or 0)
        hindsight = grid_bits(point.size, simulated.classes.count)
        secrecy = sizing.secrecy_bits(simulated.chances[0], hindsight, simulated.classes.memory)
        planned = find_plan(simulated.classes, simulated.block.trials, secrecy, lasting=True)
        if (misfit := self.misfit) is not None:
            fitting = recounted(misfit.counts, self.finite.class_map, simulated.class_map)
            misfit = replace(misfit, counts=fitting)
        return replace(
            self,
            finite=with_block(simulated, self.finite),
            status=_status(planned),
            planned=planned,
            misfit=misfit,
            grid=point,
        )


def _change(old: Finite, new: Finite) -> float:
    """About the relative change in a class's count, at most."""
    if old.classes.count != new.classes.count:
        return math.inf
    return float(np.abs(np.log((new.block.counts + 1) / (old.block.counts + 1))).max())


def _status(planned: Planned) -> Status:
    return Status.OPTIMAL if planned.is_optimal else Status.BOUND
