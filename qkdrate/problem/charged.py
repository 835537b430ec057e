"""Classes with afterpulses, as ones without, which the solver can take.

`balanced` serves to find a good order and price. Only `tilted` gives a plan.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.memory import PENDING
from qkdrate.problem.problem import Marginal, Operators, Problem


def balanced(classes: Classes, rounds: float) -> Classes:
    """With a first exact constraint: on average, Eve spends no more charges than she gets.

    Two more basis states of a fixed total hold those that she wastes.
    """
    if (charges := classes.memory.charges) is None:
        return classes
    problem, listed = classes.problem, classes.count - 1
    size, entries = problem.dimension + 2, problem.operators.entries
    kept, most = problem.dimension / size, max(charges.balance.max(), 1e-9)
    balance = _sum(charges.operators.entries, charges.balance, 0 * charges.owner, 1)
    rows = Entries.joined(
        [replace(part, shape=(part.shape[0], size, size)) for part in (entries, balance)]
    ).scaled(1 / kept)
    count, states = len(problem.operators), np.array([size - 2, size - 2, size - 1])
    values = np.array([-most / (1 - kept), 1, 1])
    wasted = Entries((count + 2, size, size), count + np.array([0, 1, 1]), states, states, values)
    order = np.r_[:listed, count, listed:count, count + 1]
    both = Entries.joined([rows, wasted])
    sources = np.r_[: count + 1, : count + 2]
    operators = both.sums(count + 2, np.argsort(order)[sources], np.arange(len(sources)))
    free = charges.chances.max() * charges.dropped + PENDING / rounds
    limits = np.append(problem.lower, [-free, 1 - kept])[order]
    kraus, marginal = problem.kraus_entries.scaled(kept**-0.5), problem.marginal
    wider = Problem(
        replace(kraus, shape=(*kraus.shape[:2], size)),
        problem.key,
        Operators.from_entries(operators),
        limits,
        marginal=marginal and Marginal(marginal.count + 1, np.append(marginal.scale, [1, 1])),
    )
    return Classes(wider, classes.count, classes.owner)


class Tilted(NamedTuple):
    """Classes in which a round counts e^(price·(got − spent)) times, divided by M = e^`offset`.

    They no longer add up to 1, so a filler stands before the last. Its operator is positive. So a
    plan for them, less ln(M)/s and without the filler, is one for the real classes at this price.
    The filler holds each exact constraint with the weight `held`, which the last class then lacks.
    """

    classes: Classes
    offset: float
    held: Array


def tilted(classes: Classes, price: float) -> Tilted:
    problem, listed, charges = classes.problem, classes.count - 1, classes.memory.charges
    assert charges is not None
    count, parts, tilts = len(problem.operators), charges.operators.entries, charges.tilts(price)
    total = _sum(parts, tilts, 0 * charges.owner, 1)
    room, held, average = _above(total, problem, listed)
    # Rounded so that the last class lacks no more than is paid for.
    scale = math.nextafter(1 + average, 2 + average)
    added = _sum(parts, tilts, charges.owner, classes.count)
    stacks = Entries.joined([problem.operators.entries, added, total.scaled(-1), room])
    rows = np.r_[:listed, listed + 1 : count + 1, :listed, listed, listed]
    # The last class has the rest, so its own tilt needs no row.
    operators = stacks.sums(count + 1, rows, np.delete(np.arange(stacks.shape[0]), count + listed))
    operators = operators.scaled(np.where(operators.index <= listed, 1 / scale, 1))
    filled = Problem(
        problem.kraus_entries.scaled(scale**-0.5),
        problem.key,
        Operators.from_entries(operators),
        np.insert(problem.lower, listed, 0),
        marginal=problem.marginal,
    )
    wider = Classes(filled, classes.count + 1, classes.owner, has_filler=True)
    return Tilted(wider, math.log(scale), held)


def _above(operator: Entries, problem: Problem, listed: int) -> tuple[Entries, Array, float]:
    """A diagonal operator above this one, the weight of each exact row in it, and its average.

    A multiple of the identity would do. But the projectors of the marginal give a far smaller
    average, and the solver loses its way where that dwarfs the entropy.
    """
    size, count, rows = problem.dimension, len(problem.operators), problem.operators.entries
    sizes = np.where(operator.row == operator.column, operator.value.real, abs(operator.value))
    highest = 1.1 * np.maximum(np.bincount(operator.row, sizes, size), 0)
    other = rows.index[(rows.row != rows.column) | (rows.value.real < 0)]
    projectors = rows.where((rows.index >= listed) & ~np.isin(rows.index, other))
    held, states = np.zeros(count), np.arange(size)
    np.maximum.at(held, projectors.index, highest[projectors.row] / projectors.value.real)
    everywhere = np.delete(highest, projectors.row).max(initial=0) + 1e-12
    parts = held[projectors.index] * projectors.value.real
    diagonal = everywhere + np.bincount(projectors.row, parts, size)
    above = Entries((1, size, size), 0 * states, states, states, diagonal)
    return above, held[listed:], float(everywhere + held @ problem.lower)


def _sum(operators: Entries, weights: Array, into: Array, count: int) -> Entries:
    return operators.scaled(weights[operators.index]).sums(count, into, np.arange(len(weights)))
