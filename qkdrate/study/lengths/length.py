"""Plans for a running system: fix the weights once, then size each block's key from its counts."""

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from qkdrate.certificate.plan import Plan
from qkdrate.data.counts.memory import is_row
from qkdrate.data.distinct.survey import Survey
from qkdrate.data.distinct.watch import RECENT
from qkdrate.errors import InputError
from qkdrate.study.lengths.job import Job
from qkdrate.study.lengths.key_record import KeyRecord, Sized
from qkdrate.study.lengths.logs import Series
from qkdrate.study.lengths.sizer import sizer_of
from qkdrate.study.lengths.sources import Counts, Headers, is_one_log, read_log
from qkdrate.study.loading import Protocol
from qkdrate.study.paths import PathLike
from qkdrate.study.result import Result


def forecast(protocol: Protocol) -> Result:
    """What a later block like the file's would give. Its `certificate` is the plan."""
    if not protocol.source.is_finite:
        raise InputError(
            "a plan needs the size of a block. Add a section such as finite: {rounds: 1e10}.",
            protocol.file,
        )
    result = replace(protocol, certify=True, ahead=True).rate()
    if not isinstance(result.certificate, Plan):
        return result
    return replace(result, certificate=replace(result.certificate, claim=None))


def plan(protocol: Protocol) -> Plan:
    """The best plan for blocks like the one that the file simulates or has counted.

    >>> made = plan(qkdrate.load("bb84_finite.yaml"))
    >>> len(made.weights) == len(made.names)
    True
    """
    if not isinstance((result := forecast(protocol)).certificate, Plan):
        raise InputError(f"there is no plan: {result.message}", protocol.file)
    return result.certificate


def length(
    plan: Plan | PathLike,
    counts: Counts,
    leak: float | None = None,
    *,
    rounds: float | None = None,
    check_fit: bool = True,
    certify: bool = False,
    sheet: str | None = None,
    columns: Headers | None = None,
    record: PathLike | None = None,
) -> Result:
    """The key of one block, under a plan that was fixed before it.

    `counts` is a file, a stream, a mapping, rows or a DataFrame, or the number of rounds in each
    of `plan.names`. `leak` is in bits; a file's errors give it otherwise. `rounds` is for a
    summary. Without `check_fit`, the length is a dot product, and counts that the devices cannot
    give go unnoticed. `record` is as for `lengths`.
    """
    job = Job(sizer := sizer_of(plan), leak, rounds, check_fit, certify)
    if hasattr(counts, "to_dict") and counts.ndim == 1 and is_row(list(counts.keys())):
        counts = counts.to_dict()  # One row of a DataFrame.
    if isinstance(counts, Mapping) and set(counts) == set(sizer.plan.names):
        counts = [counts[name] for name in sizer.plan.names]
    elif isinstance(counts, Iterator):
        counts = counts if is_one_log(counts) else list(counts)
    has_rows = isinstance(counts, list | tuple) and any(map(is_row, counts[:1]))
    with nullcontext() if record is None else KeyRecord(record) as opened:
        if has_rows or is_one_log(counts):
            log = read_log(sizer.plan, counts, sheet=sheet, columns=columns)
            if len(log) > 1:
                raise InputError(
                    f"this file holds {len(log):,} blocks. Size them with lengths.", log.file
                )
            return next(Series([log], 1).results(job, opened, raises=True))
        if leak is None:
            raise InputError("the counts of classes do not show the key's errors. Give the leak.")
        block = sizer.block_of(np.asarray(counts), leak, job.rounds)
        if opened is not None:
            repeats = Survey.of(block.footprints, opened.latest(RECENT)).repeats
            block = block.doubted(*(repeat.message for repeat in repeats.values()))
        result = sizer.size(block, "counts", job.fitter, certify=certify)
        if opened is not None:
            sized = Sized(result, block.footprints, block, is_doubted=bool(block.reasons))
            opened.keep([sized], sizer.plan, raises=True)
        return result
