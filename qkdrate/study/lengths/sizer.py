"""A plan made ready to size many blocks."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from qkdrate.certificate.plan import Plan, read_plan
from qkdrate.data.blocks.block import Block
from qkdrate.data.blocks.class_map import REVEALED, ClassMap
from qkdrate.data.blocks.counter import DISTINCT_ASSUMED, Counter
from qkdrate.data.blocks.intensity_check import BlockCheck, IntensityCheck
from qkdrate.data.blocks.leak import leak_warnings
from qkdrate.data.counts.footprint import Footprint, Source
from qkdrate.data.counts.numbers import MAX_TOTAL, Count
from qkdrate.errors import InputError
from qkdrate.problem.entries import Array
from qkdrate.protocol.finite.older_plans import completed
from qkdrate.solver.solution import Status
from qkdrate.study.lengths import sizing
from qkdrate.study.lengths.fitting import Fitter
from qkdrate.study.lengths.sizing import Sizing
from qkdrate.study.paths import PathLike
from qkdrate.study.result import Result
from qkdrate.study.running.threads import one_blas_thread


class Sizer:
    def __init__(self, plan: Plan, file: str | None = None) -> None:
        if len((class_map := ClassMap.from_text(plan.ledger)).names) != plan.classes.count:
            raise InputError("the plan's ledger has other classes than its weights.")
        self.plan, self._file = plan, file
        self.class_map = class_map if class_map.draw else completed(class_map, plan.classes)
        self._notes = tuple(map(str, plan.origin.get("notes", ())))
        self._intensities = None
        if (text := plan.origin.get("intensity_check")) is not None:
            check = IntensityCheck.from_text(text, self.class_map.columns.shape)
            expected = None if plan.seen.size else plan.expected(1)
            self._intensities = BlockCheck(check, self.class_map, expected)

    @cached_property
    def counter(self) -> Counter:
        plan, memory = self.plan, self.plan.classes.memory
        return Counter(
            self.class_map,
            plan.epsilon,
            plan.rounds,
            memory.counts,
            has_afterpulses=memory.charges is not None,
        )

    def blank(self, file: str, block: str | None, status: Status, message: str | None) -> Result:
        origin = self.plan.origin
        return Result(
            file=file,
            protocol=str(origin.get("protocol", "")),
            block=block,
            method="tight",
            parameters={name: float(v) for name, v in origin.get("parameters", {}).items()},
            status=status,
            message=message,
            clock=origin.get("clock"),
            plan=self._file,
            plan_sha256=self.plan.sha256,
        )

    def size(self, block: Block, file: str, fitter: Fitter | None, *, certify: bool) -> Result:
        """Without a `fitter`, counts that the devices cannot give go unnoticed."""
        plan, misfit = self.plan, None
        warnings = self._intensities.warnings(block) if self._intensities else ()
        result = replace(
            self.blank(file, block.name, Status.BOUND, None),
            rounds=block.rounds,
            epsilon=plan.epsilon,
            notes=(*self._notes, *block.notes),
            warnings=(*block.warnings, *warnings),
        )
        if fitter is not None:
            try:
                with one_blas_thread():
                    misfit = fitter.misfit(block)
            except (np.linalg.LinAlgError, MemoryError) as error:
                status, message = sizing.failure(error)
                return replace(result, status=status, message=message)
        allowed = sizing.allowed_misfit(block.counts, plan.uncounted, plan.epsilon) if misfit else 0
        if misfit is not None and (refusal := misfit.refusal(block, self.class_map.names, allowed)):
            message = f"{refusal} They may belong to another plan."
            return replace(result, status=Status.INFEASIBLE, message=message)
        return Sizing.of(plan, block, misfit, fitted=fitter is not None).fill(
            result, certify=certify
        )

    def block_of(self, counts: Array, leak: float, rounds: int | None) -> Block:
        """From the number of rounds in each class."""
        if needs := self.plan.classes.memory.counts:
            raise InputError(
                f"this plan also needs the count of {' and '.join(needs)}. Give the block as a "
                "table or a summary, with such a column."
            )
        weights = self.plan.weights
        if counts.shape != weights.shape or counts.dtype.kind not in "iuf":
            raise InputError(
                f"this plan needs a count for each of its {len(weights)} classes, but these have "
                f"the shape {counts.shape}. They may belong to another plan."
            )
        if (
            not (counts.min() >= 0 and 1 <= counts.sum(dtype=float) <= MAX_TOTAL)
            or (counts % 1).any()
        ):
            raise InputError(
                f"counts are whole numbers, which add up to between 1 and {MAX_TOTAL:.0e}."
            )
        counts, bits = counts.astype(np.int64), self.class_map.raw_bits
        total, pairs = int(counts.sum()), None
        if self.class_map.columns.are_paired:
            if rounds is None or rounds < 2 * total:
                raise InputError(
                    f"these are {total:,} pairs. Give the slots that were sent as rounds."
                )
            total, pairs = rounds, total
        elif total != (rounds or total):
            raise InputError(f"the counts add up to {total:,} rounds, not {rounds:,}.")
        kept = counts * (bits >= 0)
        warnings = leak_warnings(leak, raw := float(kept @ bits), None, self._errors(counts))
        blank = Footprint(Source("counts"), None, None, "", b"", rounds=total)
        return Block(
            counts,
            total,
            float(kept.sum()),
            raw,
            float(leak),
            kind="key",
            premises=(DISTINCT_ASSUMED,),
            warnings=tuple(warnings),
            pairs=pairs,
            footprints=[blank.with_counts("classes", [*map(Count.exactly, counts[:-1].tolist())])],
        )

    def _errors(self, counts: Array) -> Iterator[tuple[int, int]]:
        """The errors and the detections of each basis and setting whose classes show them."""
        for wrong, seen in self._error_classes:
            yield int(counts[wrong].sum()), int(counts[seen].sum())

    @cached_property
    def _error_classes(self) -> list[tuple[Array, Array]]:
        class_map, pairs = self.class_map, []
        for errors, detections in zip(class_map.errors, class_map.detections, strict=True):
            for classes in class_map.classes[REVEALED]:
                wrong, seen = np.unique(classes[errors]), np.unique(classes[detections])
                if wrong.size and seen.min() >= 0 and not np.isin(classes[~errors], wrong).any():
                    pairs.append((wrong, seen))
        return pairs


def sizer_of(plan: Plan | PathLike) -> Sizer:
    if isinstance(plan, Plan):
        return _sizer(plan)
    if (file := os.fspath(plan)).lower().endswith((".csv", ".xlsx")):
        raise InputError(
            "this is a file of counts, where the plan belongs. The plan comes first: "
            "qkdrate length PLAN.npz COUNTS.csv.",
            file,
        )
    return _sizer(read_plan(file), file)


_sizer = lru_cache(maxsize=8)(Sizer)
