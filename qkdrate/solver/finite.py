"""The best plan for a block of rounds: its weights, and the Rényi order that suits them."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from itertools import islice
from math import exp, log, sqrt

import numpy as np

from qkdrate.problem.charged import balanced, tilted
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array
from qkdrate.problem.memory import MOST_PRICE
from qkdrate.solver.objectives.renyi import Renyi
from qkdrate.solver.objectives.weights import Weights, proven_weights
from qkdrate.solver.path.interior_point import Path
from qkdrate.solver.path.iterate import Iterate, PathPoint
from qkdrate.solver.path.search import attack_entropy, search
from qkdrate.solver.reductions.reduction import Reduction
from qkdrate.solver.reductions.soft_rows import THETA, SoftRows
from qkdrate.solver.solution import OPTIMAL_GAP

LEAST_ORDER, MOST_ORDER = 1e-10, 0.49

_TOLERANCE = 2e-8
# A hundredth of a bit in the whole block is as good as nothing.
_NEGLIGIBLE = 0.01
# The order is judged once the gap is this share of its own cost, and kept if within this share.
_ROUGH, _SETTLED = 0.02, 0.02
# The same for a stored plan. Its own block hardly feels the order, but a shorter block does.
_FINE = 1e-6, 1e-6
# The length hardly feels the price of a charge either.
_FOR_A_PRICE = 1e-3
_MOST_ORDERS, _LARGEST_MOVE = 12, log(30)
_STEEPEST = 3
_MOST_PROOFS = 3


@dataclass(frozen=True, eq=False)
class Planned:
    """`value` is Σ q_c·weight_c in bits, and `gap` how much more any plan of this order may have.

    `multipliers` are those of the soft rows and the marginal, once the classes `pooled` have
    joined the last. With afterpulses, a charge has this `price`, which the `balanced` plan found.
    """

    weights: Weights
    value: float
    gap: float | None
    is_optimal: bool
    multipliers: Array
    pooled: Array
    price: float = 0.0
    balanced: "Planned | None" = None


@dataclass(frozen=True, eq=False)
class Fitted:
    """The frequencies nearest to the given ones that a state has, and the divergence in bits."""

    frequencies: Array
    divergence: float


@dataclass(frozen=True)
class _Wanted:
    rounds: float
    secrecy: float
    steps: int
    near: Planned | None
    tolerance: float
    lasting: bool
    #: An order that is settled already, and the nats by which every weight will be lowered.
    order: float | None = None
    offset: float = 0.0


def find_plan(
    classes: Classes,
    rounds: float,
    secrecy: float,
    max_steps: int = 150,
    *,
    near: Planned | None = None,
    tolerance: float = _TOLERANCE,
    lasting: bool = False,
) -> Planned:
    """The plan that makes rounds·value − secrecy/s largest, with `secrecy` in bits.

    Its weights hold however early the search stops. Raises LinAlgError or MemoryError.
    A search among similar blocks gives the last plan as `near`, and a wider `tolerance`.
    A `lasting` plan gets more digits of its order, so that it is the same on any machine.
    """
    wanted = _Wanted(rounds, secrecy, max_steps, near, tolerance, lasting)
    if classes.memory.charges is not None:
        return _with_charges(classes, wanted)
    found = _on_levels(classes.solvent(rounds), wanted)
    bits, factor = classes.paid(found.weights.bits, found.weights.order)
    if not np.isfinite(bits).all():
        raise np.linalg.LinAlgError("the weights cannot pay for the high photon numbers")
    marginal = factor * found.weights.marginal
    return replace(found, weights=replace(found.weights, bits=bits, marginal=marginal))


def _with_charges(classes: Classes, wanted: _Wanted) -> Planned:
    """The balance of charges gives the order and their price. The exact inequality comes next."""
    near = wanted.near and wanted.near.balanced
    rough = replace(wanted, near=near, tolerance=_FINE[0] if wanted.lasting else _FOR_A_PRICE)
    first = _on_levels(balanced(classes, wanted.rounds), rough)
    order = first.weights.order
    price = min(max(order * float(first.weights.marginal[0]), 0), MOST_PRICE)
    exact, offset, held = tilted(classes, price)
    offset = (offset * (1 + 1e-12) + 1e-14 * held.max(initial=0)) / order
    found = _on_levels(exact, replace(wanted, order=order, offset=offset))
    bits, ratios = (np.delete(own, -2) for own in (found.weights.bits, found.weights.ratios))
    bits = bits - offset / log(2)
    marginal = found.weights.marginal - held * exp(order * bits[-1] * log(2)) / order
    weights = replace(found.weights, bits=bits, ratios=ratios, marginal=marginal)
    return replace(found, weights=weights, price=price, balanced=first)


def _on_levels(classes: Classes, wanted: _Wanted) -> Planned:
    """The plan before any tail is paid for."""
    rounds, secrecy = wanted.rounds, wanted.secrecy
    with np.errstate(all="ignore"):
        # The last class is treated apart, which would hide a symmetry that swaps it with others.
        rivals = classes.rivals()
        pooled = SoftRows.for_classes(classes.pooled(rivals), rounds)
        plans = []
        if (symmetric := pooled.plain.symmetric()) is not None:
            plans.append(found := _unpooled(_plan(pooled, symmetric, wanted), rivals))
            enough = max(symmetric.tolerable_gap, 2 * wanted.tolerance) * found.value
            # Nor does a gap matter within which no plan could pay for its order.
            enough = max(enough, secrecy / (rounds * found.weights.order) - found.value)
            if found.is_optimal or (found.gap is not None and found.gap < enough):
                return found
        # Where this search is too large, an earlier plan stands.
        with suppress(MemoryError) if plans else nullcontext():
            soft = SoftRows.for_classes(classes, rounds) if len(rivals) else pooled
            plans.append(_plan(soft, soft.merged(), wanted))
    return max(plans, key=lambda p: rounds * p.value - secrecy / p.weights.order)


def _unpooled(planned: Planned, rivals: Array) -> Planned:
    """Each of the classes that were pooled with the last gets its weight."""
    weights, places = planned.weights, rivals - np.arange(len(rivals))
    bits, ratios = (np.insert(own, places, own[-1]) for own in (weights.bits, weights.ratios))
    return replace(planned, weights=replace(weights, bits=bits, ratios=ratios), pooled=rivals)


def _plan(soft: SoftRows, reduction: Reduction, wanted: _Wanted) -> Planned:
    rounds, steps, tolerance = wanted.rounds, wanted.steps, wanted.tolerance
    cost = wanted.secrecy * log(2) / rounds
    keyed = soft.frequencies[soft.of[soft.kind == THETA]].sum()
    first = min(max(sqrt(cost / max(keyed, 1 / rounds)) / 4, LEAST_ORDER), MOST_ORDER)
    near = wanted.near
    path = Path(Renyi.on(reduction, soft, wanted.order or (near.weights.order if near else first)))
    if (order := wanted.order) is None:
        settled = max(5 * _SETTLED, 10 * tolerance**0.5) if near else _SETTLED
        order = _settle_order(path, cost, steps, _ROUGH, settled)
        if wanted.lasting:
            order = _settle_order(path, cost, steps, *_FINE)
    found = search(
        path,
        lambda value: max(tolerance * (value - wanted.offset), _NEGLIGIBLE / rounds),
        steps,
        lambda _: False,
    )
    plans = []
    for number in np.argsort(-found.merits())[:_MOST_PROOFS] if found.path else ():
        iterate = found.path[number]
        multipliers = reduction.multipliers(iterate.multipliers)
        weights = proven_weights(soft, order, reduction.factor(iterate.factor), multipliers)
        if np.isfinite(value := float(soft.frequencies @ weights.bits)):
            plans.append((value, weights, multipliers))
            if value * log(2) > iterate.bound - OPTIMAL_GAP / 10 * abs(
                iterate.bound - wanted.offset
            ):
                break
    if not plans:
        raise np.linalg.LinAlgError("the weights overflowed")
    value, weights, multipliers = max(plans, key=lambda plan: plan[0])
    gap = None if found.attack is None else max(attack_entropy(found.attack) / log(2) - value, 0)
    value -= wanted.offset / log(2)
    is_optimal = gap is not None and gap <= max(OPTIMAL_GAP * value, 1 / rounds)
    return Planned(weights, value, gap, is_optimal, multipliers, np.zeros(0, int))


def _settle_order(path: Path, cost: float, steps: int, rough: float, settled: float) -> float:
    """Move the path to the s at which the minimum falls as fast as cost/s does.

    A rough optimum shows that slope, so the path goes back only a little with each new order.
    """
    seen: list[tuple[float, float]] = []
    trail: list[Iterate] = []
    for _ in range(_MOST_ORDERS):
        objective = path.objective
        assert isinstance(objective, Renyi)
        order = objective.order
        if (iterate := _rough_optimum(path, rough * cost / order, steps, trail)) is None:
            path.point = PathPoint.start(objective)
            return order
        decline = objective.decline(iterate.factor, iterate.multipliers)
        miss = log(max(decline * order**2 / cost, exp(-2 * _LARGEST_MOVE)))
        seen.append((log(order), miss))
        better = min(max(exp(_next_order(seen)), LEAST_ORDER), MOST_ORDER)
        if (distance := abs(log(better / order))) < settled / 20:
            return order
        path.objective = objective = replace(objective, order=better)
        while trail and iterate.complementarity < distance**2 * cost / min(order, better) / 4:
            iterate = trail.pop()
        y, slacks = objective.carried(iterate.point.slacks, iterate.point.multipliers)
        path.point = replace(iterate.point, multipliers=y, slacks=slacks)
        if max(distance, abs(miss) / _STEEPEST) < settled:
            break
    return better


def _next_order(seen: list[tuple[float, float]]) -> float:
    """The ln s at which the miss should vanish, from each ln s so far and its miss."""
    here, miss = seen[-1]
    # The miss grows as 2 ln s if the decline is constant, and more slowly where it saturates.
    growth = 1.8
    if len(seen) > 1:
        growth = min(max((miss - seen[-2][1]) / (here - seen[-2][0]), 0.5), _STEEPEST)
    move = min(max(-miss / growth, -_LARGEST_MOVE), _LARGEST_MOVE)
    # It leaps where a rare class can no longer check the attack, so keep short of the other side.
    across = [there - here for there, other in seen if other * miss < 0 < (there - here) * move]
    room = min(across, key=abs, default=np.inf)
    return here + (move if abs(move) < 0.9 * abs(room) else room / 2)


def _rough_optimum(path: Path, wanted: float, steps: int, trail: list[Iterate]) -> Iterate | None:
    """Walk until the gap is as `wanted`, and add the points before that to the `trail`."""
    for iterate in islice(path.walk(lambda _: wanted), steps):
        if not np.isfinite(iterate.bound):
            break
        if abs(attack_entropy(iterate) - iterate.bound) < max(wanted, 10 * iterate.allowance):
            return iterate
        trail.append(iterate)
    return None


def fit_frequencies(classes: Classes, rounds: float, within: float = _NEGLIGIBLE) -> Fitted:
    """The most likely state, to `within` so many bits. Raises LinAlgError or MemoryError."""
    classes = balanced(classes, rounds)
    keyless = Classes(classes.problem.without_key(), classes.count, np.zeros(1, int))
    order = min(rounds**-0.5, MOST_ORDER)
    with np.errstate(all="ignore"):
        soft = SoftRows.for_classes(keyless, rounds)
        reduction = soft.plain.symmetric() or soft.merged()
        aim = within / (rounds * order)
        path = Path(Renyi.on(reduction, soft, order))
        found = search(path, lambda value: max(aim, 1e-9 * value), 150, lambda _: False)
    if found.attack is None:
        raise np.linalg.LinAlgError("no state was found near the frequencies")
    pattern = soft.plain.pattern
    layout, averages = pattern.reduced.layout, np.zeros(pattern.constraint_count)
    state = layout.pack(layout.square(reduction.factor(found.attack.factor)))
    averages[pattern.kept] = (
        pattern.reduced.rows.averages(state)[: len(pattern.kept)] * pattern.norms
    )
    # A class that no state reaches has no row, and only a count of 0 fits it.
    impossible = np.isinf(soft.plain.problem.lower[: classes.count - 1]) & (classes.frequencies > 0)
    divergence = np.inf if impossible.any() else found.attack.objective * order / log(2)
    return Fitted(np.maximum(averages[: classes.count - 1], 0), divergence)
