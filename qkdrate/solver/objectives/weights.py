"""A plan's weights from any state and multipliers, less an allowance for rounding.

docs/finite-keys.md derives them. This is the only source of a reported key length.
"""

from dataclasses import dataclass
from math import fsum, log

import numpy as np

from qkdrate.problem.entries import Array, Entries
from qkdrate.solver.eigenvalues import ROUNDING
from qkdrate.solver.objectives.bound import SPECTRAL_ROUNDING, least_slack, levelled
from qkdrate.solver.objectives.renyi import collected, pulled_back
from qkdrate.solver.objectives.sandwiched import Sandwiched
from qkdrate.solver.reductions.soft_rows import KEY, REST, THETA, SoftRows
from qkdrate.solver.terms import Spectra


@dataclass(frozen=True, eq=False)
class Weights:
    """The order s, each class's weight in `bits`, and the tangent that proves them a plan.

    That is taken at ρ = F F† and at ln(θ/p) = `ratios`. `marginal` has the multipliers of the
    marginal, over s.
    """

    order: float
    bits: Array
    ratios: Array
    factor: Entries
    marginal: Array


def proven_weights(soft: SoftRows, order: float, factor: Array, multipliers: Array) -> Weights:
    """For a flat F on the pattern's blocks, and the multipliers of the problem's own rows."""
    problem, pattern, count = soft.plain.problem, soft.plain.pattern, len(soft.kind)
    y, classes = multipliers[:count], soft.of[-1] + 1
    logarithms = np.log1p(soft.softness(order) * y)
    by_row = logarithms / soft.softness(order)
    of_theta = np.bincount(soft.of, y * (soft.kind == THETA), classes)
    parts = [
        (terms, _gradient_from_below(Sandwiched(Spectra.at(terms, factor), order), factor, order))
        for terms in pattern.reduced.terms
    ]
    below = collected(pattern.reduced.layout, parts, 1 - order + order * of_theta)
    # The last class has the rest of the probability, so its multiplier comes off all the others.
    # A little more on a positive operator pays for the rounding of the weights.
    net = y - y[-1] * (soft.kind != THETA) + SPECTRAL_ROUNDING * (np.abs(y) + abs(y[-1]))
    net = levelled(
        problem, pattern, below, np.append(net * (soft.kind != REST), multipliers[count:])
    )
    sums = np.append(
        -net[count:] * problem.lower[count:],
        [y[-1], -least_slack(problem, pattern, below, net)],
    )
    excess = fsum(sums) + 4 * ROUNDING * float(np.abs(sums).sum())
    shift = np.log1p(order * excess) / order
    sizes = np.bincount(soft.of, np.abs(by_row), classes) + abs(shift)
    nats = np.bincount(soft.of, by_row, classes) - shift - SPECTRAL_ROUNDING * sizes
    signs = (soft.kind == KEY) * 1.0 - (soft.kind == THETA)
    return Weights(
        order,
        nats / log(2),
        np.bincount(soft.of, signs * logarithms, classes),
        pattern.full_matrix(factor),
        net[count:] / (1 + order * excess),
    )


def _gradient_from_below(part: Sandwiched, factor: Array, order: float) -> Array:
    """K†∇g K on each slot, lowered by its possible error."""
    spectra, terms = part.spectra, part.spectra.terms
    entries, gradient = np.abs(terms.adjoint), part.gradient.copy()
    # An error e in K F moves a spectrum by about e/σ_i along its i-th singular vector.
    reach = np.sqrt((terms.pulled_back(np.abs(factor), entries) ** 2).sum(axis=(1, 2)))
    error = 4 * SPECTRAL_ROUNDING * reach / np.sqrt(part.scale)
    growth = part.values**-order
    own = np.minimum(error[:, None] / np.sqrt(part.values), 1 / order) * growth
    pinched = np.minimum(error[:, None, None] / np.sqrt(part.pinched), 1 / order)
    gradient -= part.differences * part.spread(pinched * (1 + order * part.raised))
    # The two parts of the gradient are each this large before they cancel.
    sizes = growth * (1 + np.abs(part.raised).max(axis=(1, 2)))[:, None]
    np.einsum("tii->ti", gradient)[...] -= own + 4 * SPECTRAL_ROUNDING * sizes
    below = pulled_back(spectra, gradient)
    largest = 1 + np.abs(gradient).max(axis=(1, 2))
    products = (entries**2).sum(axis=(3, 4)) * largest[:, None, None]
    np.einsum("tsii->tsi", below)[...] -= SPECTRAL_ROUNDING * products
    return below
