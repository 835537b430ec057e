"""Plans for a running system: fix the weights once, then size each block's key from its counts."""

import os
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qkdrate.certificate.plan import Plan
from qkdrate.data.counts.series import marking_repeats
from qkdrate.errors import InputError
from qkdrate.study.lengths.logs import Headers, Job, read_log
from qkdrate.study.lengths.sizer import sizer_of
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
    counts: PathLike | ArrayLike,
    leak: float | None = None,
    *,
    rounds: float | None = None,
    check_fit: bool = True,
    certify: bool = False,
    sheet: str | None = None,
    columns: Headers | None = None,
) -> Result:
    """The key of one block, under a plan that was fixed before it.

    `counts` is a file, or the number of rounds in each of `plan.names`. `leak` is in bits; a
    file's errors give it otherwise. `rounds` is for a summary. Without `check_fit`, the length is
    a dot product, and counts that the devices cannot give go unnoticed.
    """
    job = Job(sizer := sizer_of(plan), leak, rounds, check_fit, certify)
    if isinstance(counts, str | os.PathLike):
        log = read_log(sizer.plan, counts, sheet=sheet, columns=columns)
        if len(log) > 1:
            raise InputError(
                f"this file holds {len(log):,} blocks. Size them with lengths.", log.file
            )
        (record,) = marking_repeats(log, sizer.class_map.seen)
        return job.size(record)
    if leak is None:
        raise InputError("the counts of classes do not show the key's errors. Give the leak.")
    block = sizer.block_of(np.asarray(counts), leak, job.rounds)
    return sizer.size(block, "counts", job.fitter, certify=certify)
