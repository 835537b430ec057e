"""Plans for a running system: fix the weights once, then size each block's key from its counts."""

import math
import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qkdrate.certificate.plan import Plan, read_plan
from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.problem.entries import Array
from qkdrate.protocol.document.sidefiles import read_limited
from qkdrate.protocol.evidence.counts.numbers import MAX_TOTAL
from qkdrate.protocol.evidence.measurement import as_rounds
from qkdrate.protocol.finite.blocks import read_block
from qkdrate.protocol.finite.ledger import SECRET, Block, Ledger
from qkdrate.solver.solution import Status
from qkdrate.study.lengths import sizing
from qkdrate.study.lengths.sizing import Misfit, Sizing
from qkdrate.study.loading import Protocol
from qkdrate.study.paths import PathLike
from qkdrate.study.result import Result
from qkdrate.study.running.threads import one_blas_thread

_MAX_COUNTS_BYTES = 10_000_000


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
) -> Result:
    """The key of one block, under a plan that was fixed before it.

    `counts` is a CSV file, or the number of rounds in each of `plan.names`. `leak` is in bits; a
    file's errors give it otherwise. `rounds` is for a summary. Without `check_fit`, the length is
    a dot product, and counts that the devices cannot give go unnoticed.
    """
    plan = plan if isinstance(plan, Plan) else read_plan(os.fspath(plan))
    if leak is not None and not 0 <= leak < math.inf:
        raise InputError(f"the leak is {leak:g}, but must be a number of bits, from 0 up.")
    ledger, file = _ledger(plan), "counts"
    if isinstance(counts, str | os.PathLike):
        with Place(file := os.fspath(counts)):
            stated = None if rounds is None else as_rounds(rounds)
            data = read_limited(Path(file), _MAX_COUNTS_BYTES)
            block = read_block(ledger, data, file, stated, plan.rounds)
    elif leak is None:
        raise InputError("the counts of classes do not show the key's errors. Give the leak.")
    else:
        block = _block_of(plan, np.asarray(counts))
    block = block if leak is None else replace(block, leak=float(leak))
    result = Result(
        file=file,
        protocol=str(plan.origin.get("protocol", "")),
        method="tight",
        parameters={name: float(v) for name, v in plan.origin.get("parameters", {}).items()},
        status=Status.BOUND,
        rounds=block.rounds,
        epsilon=plan.epsilon,
        notes=(*map(str, plan.origin.get("notes", ())), *block.notes),
    )
    misfit = None
    if check_fit:
        try:
            with one_blas_thread():
                misfit = Misfit.of(plan.classes, block)
        except (np.linalg.LinAlgError, MemoryError) as error:
            status, message = sizing.failure(error)
            return replace(result, status=status, message=message)
    allowed = sizing.allowed_misfit(block.counts, plan.uncounted, plan.epsilon) if misfit else 0
    if misfit is not None and (refusal := misfit.refusal(block, ledger.names, allowed)):
        message = f"{refusal} They may belong to another plan."
        return replace(result, status=Status.INFEASIBLE, message=message)
    return Sizing.of(plan, block, misfit).fill(result, certify=certify)


@lru_cache(maxsize=8)
def _ledger(plan: Plan) -> Ledger:
    if len((ledger := Ledger.from_text(plan.ledger)).names) != plan.classes.count:
        raise InputError("the plan's ledger has other classes than its weights.")
    return ledger


@lru_cache(maxsize=8)
def _raw_bits(plan: Plan) -> Array:
    """For each class, the bits of raw key in one of its rounds; −1 if it is no key class."""
    ledger, bits = _ledger(plan), np.full(plan.classes.count, -1.0)
    for entry in range(ledger.entry.max() + 1):
        own = ledger.classes[SECRET][:, ledger.entry == entry]
        np.maximum.at(bits, own[own >= 0], math.log2(ledger.alphabet(entry)))
    return bits


def _block_of(plan: Plan, counts: Array) -> Block:
    if counts.shape != plan.weights.shape or counts.dtype.kind not in "iuf":
        raise InputError(
            f"this plan needs a count for each of its {len(plan.weights)} classes, but these have "
            f"the shape {counts.shape}. They may belong to another plan."
        )
    if not (counts.min() >= 0 and 1 <= counts.sum(dtype=float) <= MAX_TOTAL) or (counts % 1).any():
        raise InputError(
            f"counts are whole numbers, which add up to between 1 and {MAX_TOTAL:.0e}."
        )
    counts, bits = counts.astype(np.int64), _raw_bits(plan)
    kept = counts * (bits >= 0)
    return Block(counts, int(counts.sum()), float(kept.sum()), float(kept @ bits), 0.0)
