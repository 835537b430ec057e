"""The certificate's bound, with every rounding error enclosed. docs/certificates.md derives it.

    f(ρ) ≥ Σ y_i·(lower_i if y_i > 0 else upper_i) + λ_min(W − Σ y_i Γ_i)
    W = G†(log₂ T − log₂ Z(T)),   T = G(F F†) + δ

Matrices are split only along entries that are exactly zero, so no rank is ever decided.
"""

import math
from dataclasses import dataclass

import numpy as np
from flint import acb_mat, arb, ctx

from qkdrate.certificate import balls
from qkdrate.certificate.images import Image, Images, TooLargeError, grouped
from qkdrate.certificate.slack import Slack
from qkdrate.certificate.tail import lost_entropy
from qkdrate.certificate.tangents import QUICK_BITS, Tangent, quick_work
from qkdrate.problem import Problem
from qkdrate.problem.entries import Array, Entries

# Each function of a matrix is enclosed to about 2^-ACCURACY_BITS.
ACCURACY_BITS = 100
_MAX_BITS = 4096
# Work counts n³ for a dense n × n eigenproblem; the limit is several minutes of one core.
_MAX_WORK = 6e7
# A few seconds.
_LONG = 1e6


@dataclass
class Costs:
    """The work of a proof with spectra guessed in double precision, and with precise ones."""

    quick: float = 0
    precise: float = 0

    def add(self, quick: float, precise: float) -> None:
        self.quick, self.precise = self.quick + quick, self.precise + precise
        check_work(min(self.quick, self.precise))

    def attempts(self) -> list[tuple[bool, float]]:
        """Whether each is quick, and its work. A long proof is first tried the quick way."""
        quick = [(True, self.quick)] * (self.precise > max(_LONG, self.quick))
        return quick + [(False, self.precise)] * (not quick or self.precise < _MAX_WORK / 2)


def prove_bound(
    problem: Problem,
    factor: Array | Entries,
    multipliers: Array,
    delta: float,
    enough: float = math.inf,
) -> float:
    """A double that the problem's minimum is proven not to lie below; −∞ if nothing follows.

    A quick proof will do if it reaches `enough`.
    """
    limits = np.where(multipliers > 0, problem.lower, problem.upper)
    if not np.isfinite(limits[multipliers != 0]).all():
        return -math.inf
    sparse = factor if isinstance(factor, Entries) else Entries.of(factor[None])
    images, key, blocks, costs = Images(problem.kraus_entries, sparse), problem.key, [], Costs()
    # Z leaves a block with one symbol alone, so its logarithms cancel.
    for rows in (rows for rows in images.blocks(np.arange(len(key))) if np.ptp(key[rows])):
        parts = [images.at(own) for own in (rows, *grouped(rows, key[rows]))]
        blocks.append((parts, key[rows]))
        costs.add(quick_work(parts[0]), sum(work_of(p, delta, tall=_is_tall(p)) for p in parts))
    for quick, work in costs.attempts():
        slack = Slack(
            problem.operators, multipliers, [parts[0] for parts, _ in blocks], quick=quick
        )
        check_work(work + slack.work)
        for parts, symbols in blocks:
            _add_gradient(slack, parts, symbols, delta, quick=quick)
        with ctx.workprec(3 * ACCURACY_BITS):
            slack.subtract_operators([arb(y) for y in multipliers.tolist()])
            pairs = zip(multipliers.tolist(), limits.tolist(), strict=True)
            total = sum((arb(y) * end for y, end in pairs if y), slack.least_eigenvalue())
            if (bound := balls.round_down(total - lost_entropy(problem.tail))) >= enough:
                break
    return bound


def _add_gradient(
    slack: Slack, parts: list[Image], key: Array, delta: float, *, quick: bool
) -> None:
    """The `parts` are a block of T, and then those of Z(T) within it."""
    if quick:
        with ctx.workprec(QUICK_BITS):
            slack.add(parts[0], Tangent.at(parts[0], key, delta, quick=True).entropy_gradient())
        return
    for image in parts:
        with ctx.workprec(precision(image, delta, tall=_is_tall(image))):
            slack.add(image, _logarithm(image, arb(delta)) * (1 if image is parts[0] else -1))


def _is_tall(image: Image) -> bool:
    return len(image.kraus) > 1.5 * image.factor.shape[1]


def precision(image: Image, delta: float, *, tall: bool = False) -> int:
    """Enough bits for the error of a spectrum to stay small when multiplied by the slope."""
    condition = max(image.magnitude - math.frexp(delta)[1], 0)
    bits = 2 * (ACCURACY_BITS + condition * (2 if tall else 1))
    if bits > _MAX_BITS:
        raise TooLargeError(f"delta is too small beside the factor for {_MAX_BITS} bits")
    return bits


def work_of(image: Image, delta: float, *, tall: bool = False) -> float:
    rows, (levels, columns) = len(image.kraus), image.factor.shape
    size, bits = columns if tall else rows, precision(image, delta, tall=tall)
    products = (rows + 10) * levels * (levels + columns) / 20
    return (size**3 + products + rows * levels + 200) * max(bits / 500, 1) ** 2


def check_work(work: float) -> None:
    if work > _MAX_WORK:
        raise TooLargeError(
            f"it is more work than a dense block of {_MAX_WORK ** (1 / 3):.0f} levels"
        )


def _logarithm(image: Image, delta: arb) -> acb_mat:
    """K† log₂(K F F† K† + δ) K, less a log δ·K†K that T and Z(T) have in common."""
    kraus = balls.exact(image.kraus)
    root = kraus * balls.exact(image.factor)
    if _is_tall(image):
        # log(1 + B B†/δ) = B·g(B†B)·B† with g(x) = log(1 + x/δ)/x, and |g'| ≤ 1/(2δ²).
        outer = balls.adjoint(root) * kraus
        inner = balls.apply_function(
            balls.adjoint(root) * root,
            lambda x: 1 / delta if x.is_zero() else (x / delta).log1p() / x,
            1 / (2 * delta * delta),
        )
    else:
        outer = kraus
        inner = balls.apply_function(
            root * balls.adjoint(root), lambda x: (x / delta).log1p(), 1 / delta
        )
    return balls.adjoint(outer) * inner * outer / arb.const_log2()
