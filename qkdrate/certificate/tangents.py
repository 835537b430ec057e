"""The gradients of both objectives, bounded with matrix products alone.

A proof may take its tangent at any T > 0, so T is *defined* by a guess at the spectrum of G(F F†).
A function f of Z(T) is then needed only from above. The logarithm and the powers below 1 are
operator concave, so for any D > 0, f(H) ⪯ f(D) + f′(D)[H − D]. A second guess gives D. A bad guess
loosens the bound, to second order, and cannot make it false.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from flint import acb_mat, arb, ctx

from qkdrate.certificate import balls
from qkdrate.certificate.images import Image, grouped
from qkdrate.problem.entries import Array

#: The precision that goes with guesses in double precision.
QUICK_BITS = 256
# Such guesses say nothing of eigenvalues that are this far below the largest.
_UNRESOLVED = 2.0**-120


@dataclass(frozen=True)
class _Function:
    """An operator concave function, and its derivative."""

    value: Callable[[arb], arb]
    slope: Callable[[arb], arb]

    @classmethod
    def power(cls, exponent: arb) -> "_Function":
        return cls(lambda x: x**exponent, lambda x: exponent * x ** (exponent - 1))

    def derivative(self, points: list[arb], step: acb_mat) -> acb_mat:
        """f′(D)[step], for the diagonal D with these exact entries."""
        values, slopes = ([own(x) for x in points] for own in (self.value, self.slope))
        near, result = [x * arb(2) ** -(ctx.prec // 2) for x in points], acb_mat(step)
        for i, x in enumerate(points):
            for j, y in enumerate(points):
                # The slope falls, so a quotient lies between the slopes at its ends.
                apart = abs(gap := x - y) > near[i]
                result[i, j] *= (
                    (values[i] - values[j]) / gap if apart else slopes[i].union(slopes[j])
                )
        return result


@dataclass(frozen=True)
class Tangent:
    """T has the orthonormal `vectors` with their `values`, and is `floor` on all other vectors.

    With `quick`, spectra are guessed in double precision.
    """

    kraus: acb_mat
    key: Array
    values: list[arb]
    vectors: acb_mat
    floor: arb
    quick: bool

    @classmethod
    def at(cls, image: Image, key: Array, delta: float, *, quick: bool) -> "Tangent":
        kraus = balls.exact(image.kraus)
        values, vectors = _guess(kraus * balls.exact(image.factor), quick=quick, whole=False)
        floor = max(arb(delta), (max(values) * _UNRESOLVED * quick).upper())
        return cls(kraus, key, [(x + floor).upper() for x in values], vectors, floor, quick)

    def entropy_gradient(self) -> acb_mat:
        """K†(log₂ T − log₂ Z(T))K, from below."""
        values, vectors, coordinates = self._resolved()
        logarithms = vectors * (balls.diagonal([x.log() for x in values]) * coordinates)
        pinched = self._pinched(arb(1), _Function(arb.log, lambda x: 1 / x), self.kraus)
        return (balls.adjoint(self.kraus) * logarithms - pinched) / arb.const_log2()

    def shortfall(self, order: arb) -> acb_mat:
        """K†(1 − ∇ϑ(T))K, from below.

        With β = 1 − s, ∇ϑ(T) is the derivative of x^β at T along Z(T^β)^(s/β), over β. That
        derivative is a positive map, so it keeps a bound from above.
        """
        values, vectors, coordinates = self._resolved()
        power = 1 - order
        pinched = self._pinched(power, _Function.power(order / power), vectors)
        gradient = _Function.power(power).derivative(values, pinched) / power
        gram = balls.adjoint(self.kraus) * self.kraus
        return gram - balls.adjoint(coordinates) * gradient * coordinates

    def _resolved(self) -> tuple[list[arb], acb_mat, acb_mat]:
        """Eigenvalues of T, eigenvectors W of any length, and C with K = W·C."""
        vectors, count = self.vectors, self.kraus.ncols()
        along = balls.adjoint(vectors) * self.kraus
        if vectors.nrows() == vectors.ncols():
            return self.values, vectors, along
        sides = zip(vectors.tolist(), (self.kraus - vectors * along).tolist(), strict=True)
        return (
            self.values + [self.floor] * count,
            acb_mat([left + right for left, right in sides]),
            acb_mat(along.tolist() + np.eye(count).tolist()),
        )

    def _pinched(self, power: arb, function: _Function, sides: acb_mat) -> acb_mat:
        """S†·f(Z(T^power))·S for S = `sides`, from above."""
        floor, total = self.floor**power, acb_mat(sides.ncols(), sides.ncols())
        excess = balls.diagonal([x**power - floor for x in self.values])
        roots = balls.diagonal([(x ** (power / 2)).mid() for x in self.values])
        for vectors, side in zip(self._parts(self.vectors), self._parts(sides), strict=True):
            inverse = balls.adjoint(_guess(vectors * roots, quick=self.quick, whole=True)[1])
            vectors, side, size = inverse * vectors, inverse * side, inverse.nrows()
            block = vectors * excess * balls.adjoint(vectors) + balls.diagonal([floor] * size)
            points = [block[i, i].real.upper() for i in range(size)]
            above = function.derivative(points, block - balls.diagonal(points))
            above += balls.diagonal([function.value(x) for x in points])
            total += balls.adjoint(side) * (above * side)
        return total

    def _parts(self, matrix: acb_mat) -> Iterator[acb_mat]:
        """The rows of each key symbol."""
        rows = matrix.tolist()
        for own in grouped(np.arange(len(rows)), self.key):
            yield acb_mat([rows[row] for row in own.tolist()])


def quick_work(image: Image) -> float:
    """In the unit of `work_of`."""
    rows, width = len(image.kraus), sum(image.factor.shape)
    return rows * max(width, rows / 2) ** 2 / 8 + 200


def _guess(root: acb_mat, *, quick: bool, whole: bool) -> tuple[list[arb], acb_mat]:
    """Exact numbers ≥ 0 near the spectrum of R·R†, and a ball around orthonormal vectors for them.

    Unless a `whole` basis is wanted, vectors of the null space may be left out.
    """
    if not quick:
        found = balls.spectrum(root * balls.adjoint(root), positive=True)
        return found.values, found.vectors
    scale, scaled = balls.rounded(root)
    vectors, singular, _ = np.linalg.svd(scaled, full_matrices=whole)
    return [((scale * x) ** 2).upper() for x in singular.tolist()], balls.polished(vectors)
