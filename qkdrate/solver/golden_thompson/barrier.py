"""Newton's method along the central path of −objective/μ − log det of both conditions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qkdrate.problem import Array
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.golden_thompson.program import Program
from qkdrate.solver.path.exponential import logarithmic_means

_SHRINK = 0.1
_STAGES = 17
_STEPS_PER_STAGE = 60
_CENTRED = 0.1
# Each variable also costs μ·|x|/_REACH, which keeps it finite where the supremum is not attained.
_REACH = 100.0


@dataclass(frozen=True, eq=False)
class PathPoint:
    """`shortfall` estimates how much of the objective is still to be gained."""

    position: Array
    shortfall: float
    steps: int


def central_path(program: Program) -> Iterator[PathPoint]:
    """Yield a point near the path for each μ, as μ shrinks."""
    stacks = program.slacks + [povm for _, povm in program.exponentials]
    degree = sum(stack.shape[1] * stack.shape[2] for stack in stacks) + len(program.norms)
    position, mu, steps = program.start, 1 / degree, 0
    for stage in range(_STAGES):
        for attempt in range(_STEPS_PER_STAGE):
            direction, decrement = _newton_step(program, position, mu)
            # Just after μ shrinks, this fraction of the step follows the path's tangent.
            length = _SHRINK if stage and not attempt else 1.0
            moved = _line_search(program, position, mu, length * direction, length * decrement)
            if moved is None:
                break
            position, steps = moved, steps + 1
            if decrement < _CENTRED:
                break
        yield PathPoint(position, mu * (degree + np.abs(position).sum() / _REACH), steps)
        mu *= _SHRINK


def _line_search(
    program: Program, position: Array, mu: float, step: Array, descent: float
) -> Array | None:
    current = _barrier(program, position, mu)
    for length in 0.5 ** np.arange(30):
        trial = position + length * step
        change = _barrier(program, trial, mu) - current - program.middles @ (trial - position) / mu
        if change <= -0.1 * length * descent:
            return trial
    return None


def _barrier(program: Program, position: Array, mu: float) -> float:
    """All of the merit function but its linear part; infinite outside the domain."""
    root = np.hypot(1, position * _steepness(program, mu))
    total = np.sum(root - np.log1p(root))
    try:
        factors = [_slack_factor(slack, position) for slack in program.slacks]
        factors += [_Exponential(h, povm, position).factor for h, povm in program.exponentials]
    except np.linalg.LinAlgError:
        return np.inf
    logarithms = (np.log(factor.diagonal(axis1=1, axis2=2).real).sum() for factor in factors)
    return float(total - 2 * sum(logarithms))


def _steepness(program: Program, mu: float) -> Array:
    """|x|·half_width/μ is smoothed as √(1 + z²) − log(1 + √(1 + z²)), at z = x·steepness."""
    return program.half_widths / mu + 1 / _REACH


def _newton_step(program: Program, position: Array, mu: float) -> tuple[Array, float]:
    """The direction, and the merit function's rate of descent along it."""
    steepness = _steepness(program, mu)
    root = np.hypot(1, position * steepness)
    gradient = steepness**2 * position / (1 + root) - program.middles / mu
    jacobians = [np.diag(steepness / np.sqrt(root * (1 + root)))]
    for slack in program.slacks:
        inverse = np.linalg.inv(_slack_factor(slack, position))
        whitened = inverse @ slack @ dagger(inverse)
        gradient -= _traces(whitened)
        jacobians.append(_flattened(whitened))
    size = len(program.basis[0])
    curvature = np.zeros((size, size))
    for basis, povm in program.exponentials:
        whitened, bend = _Exponential(basis, povm, position).derivatives()
        gradient[:size] += _traces(whitened)
        flat = _flattened(whitened)
        jacobians.append(np.vstack([flat, np.zeros((len(position) - size, flat.shape[1]))]))
        curvature += bend
    # The Hessian is J Jᵀ + curvature. Factoring J avoids squaring its condition number.
    frame = np.linalg.inv(np.linalg.qr(np.hstack(jacobians).T, mode="r"))
    values, vectors = np.linalg.eigh(frame[:size].T @ curvature @ frame[:size])
    frame = frame @ vectors
    # The exponential is not operator convex, so the curvature can be negative.
    stiffness = np.maximum(np.abs(1 + values), 0.1)
    slopes = gradient @ frame
    return -frame @ (slopes / stiffness), float(slopes @ (slopes / stiffness))


def _slack_factor(slack: Array, position: Array) -> Array:
    return np.linalg.cholesky(_combined(slack, position))


def _combined(stack: Array, position: Array) -> Array:
    return (position[: len(stack)] @ stack.reshape(len(stack), -1)).reshape(stack.shape[1:])


def _traces(stack: Array) -> Array:
    return np.einsum("pbii->p", stack).real


def _flattened(stack: Array) -> Array:
    """Real rows with the inner products of the Hermitian matrices."""
    return (stack.real + stack.imag).reshape(len(stack), -1)


class _Exponential:
    """The condition 1 − Σ P_j e^H P_j ≻ 0 at one point, for a stack of outputs."""

    def __init__(self, basis: Array, povm: Array, position: Array) -> None:
        self._basis = basis
        self._values, self._vectors = np.linalg.eigh(_combined(basis, position))
        if self._values.max() > np.log(len(povm)):  # outside, and e^H might overflow
            raise np.linalg.LinAlgError
        self._povm = povm @ self._vectors
        pinched = self._povm * np.exp(self._values)[:, None] @ dagger(self._povm)
        self.factor = np.linalg.cholesky(np.eye(povm.shape[-1]) - pinched.sum(axis=0))

    def derivatives(self) -> tuple[Array, Array]:
        """The pinched exponential's whitened slopes, and its curvature's part of the Hessian."""
        directions = dagger(self._vectors) @ self._basis @ self._vectors
        slopes = logarithmic_means(self._values) * directions
        whitened = np.linalg.inv(self.factor) @ self._povm
        weight = (dagger(whitened) @ whitened).sum(axis=0)
        # Tr(weight·∂²e^H) = 2 Re Σ_abc X_ab·e[a, b, c]·weight_ca·Y_bc, with b as a stack axis.
        kernel = second_differences(self._values) * weight.swapaxes(1, 2)[:, None]
        left = (directions.transpose(1, 3, 0, 2) @ kernel).transpose(2, 0, 1, 3)
        bend = left.reshape(len(left), -1) @ directions.reshape(len(left), -1).T
        pinched = np.zeros_like(slopes)
        for part in whitened:
            pinched += part @ slopes @ dagger(part)
        return pinched, 2 * bend.real


def second_differences(values: Array) -> Array:
    """The exponential's divided differences, for all triples of ascending values."""
    # The difference is symmetric, so divide by the widest gap of the three.
    low, middle, high = np.sort(np.indices((values.shape[-1],) * 3), axis=0)
    first = logarithmic_means(values)
    above, below = first[..., high, middle], first[..., middle, low]
    gap = values[..., high] - values[..., low]
    close = gap < 1e-5
    return np.where(close, (above + below) / 4, (above - below) / np.where(close, 1, gap))
