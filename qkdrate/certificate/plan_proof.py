"""A plan's inequality, with every rounding error enclosed.

For any r > 0 and T > 0, with ϑ(X) = Tr Z(X^(1−s))^α,

    Ψ_c(ρ) ≤ s·r^(1−s)·p_c + (1 − s)·r^(−s)·(p_c − Tr (1 − ∇ϑ(T)) G_c(ρ))

So Σ 2^(s·f_c) Ψ_c lies below a linear function of ρ. docs/finite-keys.md derives it.
"""

import numpy as np
from flint import arb, ctx

from qkdrate.certificate import balls
from qkdrate.certificate.images import Image, Images, grouped
from qkdrate.certificate.memory import tilts
from qkdrate.certificate.plan import Plan
from qkdrate.certificate.proof import ACCURACY_BITS, Costs, check_work, precision, work_of
from qkdrate.certificate.slack import Slack
from qkdrate.certificate.tail import surcharged
from qkdrate.certificate.tangents import QUICK_BITS, Tangent, quick_work
from qkdrate.problem import Operators
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array


def prove_excess(plan: Plan, classes: Classes) -> float:
    """About how many bits the weights are too high by. They are proven if that is at most 0."""
    problem = classes.problem
    images, terms, costs = Images(problem.kraus_entries, plan.factor), [], Costs()
    for own in grouped(np.arange(len(problem.key)), classes.owner):
        # With one symbol in a block, ∇ϑ is the identity there.
        for rows in (rows for rows in images.blocks(own) if np.ptp(problem.key[rows])):
            terms.append((int(classes.owner[rows[0]]), image := images.at(rows), problem.key[rows]))
            costs.add(quick_work(image), 2 * work_of(image, plan.delta))
    for quick, work in costs.attempts():
        if (excess := _excess(plan, classes, terms, work, quick=quick)) <= 0:
            break
    return excess


def _excess(
    plan: Plan, classes: Classes, terms: list[tuple[int, Image, Array]], work: float, *, quick: bool
) -> float:
    problem, listed = classes.problem, classes.count - 1
    with ctx.workprec(3 * ACCURACY_BITS):
        s = arb(plan.order)
        weights = [(s * f * arb.const_log2()).exp() for f in plan.weights.tolist()]
        weights = surcharged(weights, s, classes)
        pairs = list(zip(weights, plan.ratios.tolist(), strict=True))
        of_theta = [w * (1 - s) * (-s * ratio).exp() for w, ratio in pairs]
        of_p = [w * s * ((1 - s) * ratio).exp() for w, ratio in pairs]
        y = [(of_p[c] + of_theta[c] - weights[-1]) / s for c in range(listed)]
        y += map(arb, plan.multipliers.tolist())
        fixed = list(zip(y[listed:], problem.lower[listed:].tolist(), strict=True))
        operators = problem.operators
        if (charges := classes.memory.charges) is not None:
            # The tilts add to the probability of their class, in the part that gives no key.
            slopes = [*(of_p[c] + of_theta[c] for c in range(listed)), weights[-1]]
            owned = zip(charges.owner.tolist(), tilts(charges, plan.price), strict=True)
            y += [slopes[owner] * tilt / s for owner, tilt in owned]
            operators = Operators.from_entries(operators.entries, charges.operators.entries)
    rough = np.array([float(v) for v in y])
    slack = Slack(operators, rough, [term[1] for term in terms], quick=quick)
    check_work(work + slack.work)
    for owner, image, key in terms:
        with ctx.workprec(QUICK_BITS if quick else precision(image, plan.delta)):
            tangent = Tangent.at(image, key, plan.delta, quick=quick)
            slack.add(image, tangent.shortfall(s) * (of_theta[owner] / s))
    with ctx.workprec(3 * ACCURACY_BITS):
        slack.subtract_operators(y)
        least = sum((weight * value for weight, value in fixed), slack.least_eigenvalue())
        return -balls.round_down(-(weights[-1] - s * least).log() / (s * arb.const_log2()))
