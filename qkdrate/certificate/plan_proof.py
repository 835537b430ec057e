"""A plan's inequality, with every rounding error enclosed.

For any r > 0 and T > 0, with ϑ(X) = Tr Z(X^(1−s))^α,

    Ψ_c(ρ) ≤ s·r^(1−s)·p_c + (1 − s)·r^(−s)·(p_c − Tr (1 − ∇ϑ(T)) G_c(ρ))

So Σ 2^(s·f_c) Ψ_c lies below a linear function of ρ. docs/finite-keys.md derives it.
"""

import numpy as np
from flint import acb_mat, arb, ctx

from qkdrate.certificate import balls
from qkdrate.certificate.images import Image, Images, grouped
from qkdrate.certificate.plan import Plan
from qkdrate.certificate.proof import ACCURACY_BITS, check_work, precision, work_of
from qkdrate.certificate.slack import Slack
from qkdrate.certificate.tail import surcharged
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array


def prove_excess(plan: Plan, classes: Classes) -> float:
    """Bits whose subtraction from every weight is proven to leave a plan for these classes."""
    problem, listed = classes.problem, classes.count - 1
    images, terms, work = Images(problem.kraus_entries, plan.factor), [], 0.0
    for own in grouped(np.arange(len(problem.key)), classes.owner):
        # With one symbol in a block, ∇ϑ is the identity there.
        for rows in (rows for rows in images.blocks(own) if np.ptp(problem.key[rows])):
            terms.append((int(classes.owner[rows[0]]), images.at(rows), problem.key[rows]))
            check_work(work := work + 2 * work_of(terms[-1][1], plan.delta))
    with ctx.workprec(3 * ACCURACY_BITS):
        s = arb(plan.order)
        weights = [(s * f * arb.const_log2()).exp() for f in plan.weights.tolist()]
        weights = surcharged(weights, s, classes)
        pairs = list(zip(weights, plan.ratios.tolist(), strict=True))
        of_theta = [w * (1 - s) * (-s * ratio).exp() for w, ratio in pairs]
        of_p = [w * s * ((1 - s) * ratio).exp() for w, ratio in pairs]
        y = [(of_p[c] + of_theta[c] - weights[-1]) / s for c in range(listed)]
        y += map(arb, plan.multipliers.tolist())
    slack = Slack(problem.operators, np.array([float(v) for v in y]), [term[1] for term in terms])
    check_work(work + slack.work)
    for owner, image, key in terms:
        with ctx.workprec(precision(image, plan.delta)):
            slack.add(image, _shortfall(image, key, s, arb(plan.delta)) * (of_theta[owner] / s))
    with ctx.workprec(3 * ACCURACY_BITS):
        slack.subtract_operators(y)
        fixed = zip(y[listed:], problem.lower[listed:].tolist(), strict=True)
        least = sum((weight * value for weight, value in fixed), slack.least_eigenvalue())
        return -balls.round_down(-(weights[-1] - s * least).log() / (s * arb.const_log2()))


def _shortfall(image: Image, key: Array, s: arb, delta: arb) -> acb_mat:
    """K†(1 − ∇ϑ(T))K. T is defined by a spectrum near that of K F F†K†, so it need not be exact."""
    kraus, power = balls.exact(image.kraus), 1 - s
    root = kraus * balls.exact(image.factor)
    found = balls.spectrum(root * balls.adjoint(root), positive=True)
    values, vectors = [(value + delta).upper() for value in found.values], found.vectors
    raised = [value**power for value in values]
    inner = vectors * balls.diagonal(raised) * balls.adjoint(vectors)
    # Z(T^β) has no eigenvalue below δ^β, so x^(α−1) may be cut off there, and has a bounded slope.
    floor, exponent = (delta**power).lower(), s / power
    outer = acb_mat(len(key), len(key))
    for rows in (own.tolist() for own in grouped(np.arange(len(key)), key)):
        block = balls.apply_function(
            acb_mat([[inner[i, j] for j in rows] for i in rows]),
            lambda x: (x if x > floor else floor) ** exponent,
            exponent * floor ** (exponent - 1),
        )
        for (i, j), entry in zip(np.ndindex(len(rows), len(rows)), block.entries(), strict=True):
            outer[rows[i], rows[j]] = entry
    shortfall = balls.adjoint(vectors) * outer * vectors
    for i, j in np.ndindex(len(key), len(key)):
        if values[i] == values[j]:
            difference = power * raised[i] / values[i]
        else:
            difference = raised[j] * (power * ((values[i] - values[j]) / values[j]).log1p()).expm1()
            difference /= values[i] - values[j]
        shortfall[i, j] = int(i == j) - shortfall[i, j] * difference / power
    rotated = balls.adjoint(vectors) * kraus
    return balls.adjoint(rotated) * shortfall * rotated
