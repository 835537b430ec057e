"""Receivers whose efficiencies and dark counts lie within limits.

A detector's own click grows with its efficiency and dark count, and falls with those of the others.
Several clicks grow with all of them, and no click falls. That bounds every operator from both
sides, but forgets that a detector has one efficiency for all signals. So Eve also chooses among
the corners of the efficiencies for one photon, and of the dark counts for the vacuum, each with a
copy of that block. The operators there are affine in each of these, so the corners cover the box.
"""

import itertools
from dataclasses import replace

import numpy as np

from qkdrate.problem.entries import Array, Entries
from qkdrate.protocol.devices import squashing
from qkdrate.protocol.devices.bank import Bank
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.devices.tolerant.side import Known, Side
from qkdrate.quantum import linalg

#: The efficiencies, then the dark counts, of each detector.
_Point = Array
_EFFICIENCY, _DARK = 0, 1


def measuring_side(system: System, cornered: int) -> Side:
    """Of any system but a source. Corners are taken for at most `cornered` detectors."""
    if isinstance(detectors := system.receiver, Detectors) and detectors.tolerances:
        lower, extra, blocks = _bounded(detectors, cornered)
    else:
        lower, extra, blocks = system.povm, 0 * system.povm, system.blocks

    def key_rows(labels: tuple[int, ...], _: int) -> Array:
        own = lower[list(labels)]
        return linalg.root(linalg.without_dust(own.sum(axis=0), np.abs(own).sum(axis=0)))

    size, effects = len(blocks), Entries.of(lower)
    known, centre = Known.trace(size), np.full(size, 1 / size)
    return Side(blocks, np.ones(size), effects, Entries.of(extra), key_rows, known, centre, effects)


def _bounded(detectors: Detectors, cornered: int) -> tuple[Array, Array, Array]:
    """The lower effects, what the upper ones add to them, and the block of each level."""
    bank, (low, high), tracked = detectors.bank, detectors.box, detectors.squashed.photons
    boxes = [(1, *box) for box in _corners(bank, low, high, _EFFICIENCY, cornered)]
    boxes += [(0, *box) for box in _corners(bank, low, high, _DARK, cornered)]
    boxes += [(photons, low, high) for photons in range(2, tracked + 1)]
    pairs = [_between(bank, *box) for box in boxes]
    if bank.model == "flags":
        floor = squashing.least_several(_at(bank, low), tracked + 1)
        flags = squashing.flag_effects(len(detectors.labels), floor)
        pairs += [
            (flags[:, n : n + 1, n : n + 1], np.zeros((len(flags), 1, 1)))
            for n in range(len(flags))
        ]
    lower, extra = (squashing.direct_sums(list(own)) for own in zip(*pairs, strict=True))
    return lower, extra, np.repeat(np.arange(len(pairs)), [own.shape[1] for own, _ in pairs])


def _corners(
    bank: Bank, low: _Point, high: _Point, row: int, most: int
) -> list[tuple[_Point, _Point]]:
    """Boxes in which this quantity is at one of its limits, for the detectors that matter most."""
    weights = (high - low)[row] * bank.probabilities[bank.bases]
    chosen = np.argsort(-weights, kind="stable")[: min(most, np.count_nonzero(weights))]
    boxes = []
    for corner in itertools.product(*zip(low[row, chosen], high[row, chosen], strict=True)):
        boxes.append((low.copy(), high.copy()))
        for end in boxes[-1]:
            end[row, chosen] = corner
    return boxes


def _between(bank: Bank, photons: int, low: _Point, high: _Point) -> tuple[Array, Array]:
    """For each label, its least operator in the box, and what its greatest adds."""
    count = len(bank.modes)
    own = np.eye(count, dtype=bool)
    # For each label, which detectors are at their upper limit where it is most likely.
    raised = [*own, np.zeros(count, bool), np.ones(count, bool)][
        : count + 1 + (bank.model == "flags")
    ]

    def effect(label: int, at_high: Array) -> Array:
        responses = _at(bank, np.where(at_high, high, low)).on_photons()
        return np.asarray(next(itertools.islice(responses, photons, None))[label])

    if photons == 0:
        low = np.array([high[_EFFICIENCY], low[_DARK]])
    if np.array_equal(low, high):
        exact = next(itertools.islice(_at(bank, low).on_photons(), photons, None))
        return exact, 0 * exact
    lower = np.array([effect(label, ~own) for label, own in enumerate(raised)])
    upper = np.array([effect(label, own) for label, own in enumerate(raised)])
    return lower, linalg.add(upper, -lower)


def _at(bank: Bank, point: _Point) -> Bank:
    return replace(bank, efficiencies=point[_EFFICIENCY], dark_counts=point[_DARK])
