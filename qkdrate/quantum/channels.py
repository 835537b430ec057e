"""Completely positive maps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qkdrate.problem import Array
from qkdrate.quantum.linalg import add, dagger, kron, product, sandwich


@dataclass(frozen=True, eq=False)
class Channel:
    """A map from `inputs` levels to `outputs` levels.

    `act` maps the last two axes of an array. It stands in for the Kraus operators, of which a
    qudit's depolarising channel has d². `effect` is Σ K†K. For one input matrix, `act` takes
    `work` multiplications in `calls` array operations. Only a channel that was given by its Kraus
    operators has `kraus`.
    """

    inputs: int
    outputs: int
    act: Callable[[Array], Array]
    effect: Array
    work: int
    calls: int = 1
    kraus: Array | None = None

    def on_last(self, state: Array) -> Array:
        """Apply the channel to the last tensor factor of a matrix."""
        rest = len(state) // self.inputs
        blocks = state.reshape(rest, self.inputs, rest, self.inputs).swapaxes(1, 2)
        return self.act(blocks).swapaxes(1, 2).reshape(rest * self.outputs, -1)


def from_kraus(operators: Array) -> Channel:
    count, outputs, inputs = operators.shape

    def act(state: Array) -> Array:
        total = sandwich(operators[0], state)
        for operator in operators[1:]:
            total = add(total, sandwich(operator, state))
        return total

    stacked = operators.reshape(-1, inputs)
    work = count * inputs * outputs * (inputs + outputs)
    return Channel(inputs, outputs, act, product(dagger(stacked), stacked), work, count, operators)


def depolarizing(p: float, dimension: int) -> Channel:
    """(1 − p)ρ + p·1/d."""
    identity = np.eye(dimension)

    def act(state: Array) -> Array:
        return (1 - p) * state + p / dimension * _traces(state)[..., None, None] * identity

    return Channel(dimension, dimension, act, identity, dimension**2)


def dephasing(p: float, dimension: int) -> Channel:
    """(1 − p)ρ + p·diag ρ."""
    identity = np.eye(dimension)
    kept = np.where(identity, 1, 1 - p)
    return Channel(dimension, dimension, lambda state: kept * state, identity, dimension**2)


def amplitude_damping(gamma: float) -> Channel:
    stays, decays = np.diag([1, np.sqrt(1 - gamma)]), np.diag([np.sqrt(gamma)], 1)
    return from_kraus(np.array([stays, decays]))


def loss(transmittance: float, dimension: int) -> Channel:
    """To d + 1 levels, of which the last is the vacuum."""

    def act(state: Array) -> Array:
        output = np.zeros((*state.shape[:-2], dimension + 1, dimension + 1), state.dtype)
        output[..., :-1, :-1] = transmittance * state
        output[..., -1, -1] = (1 - transmittance) * _traces(state)
        return output

    return Channel(dimension, dimension + 1, act, np.eye(dimension), dimension**2)


def measure(effects: Array) -> Channel:
    """To a classical register with one level for each effect."""
    count, dimension, _ = effects.shape
    readout = effects.swapaxes(1, 2).reshape(count, -1).T

    def act(state: Array) -> Array:
        outcomes = product(state.reshape(*state.shape[:-2], -1), readout)
        return outcomes[..., None] * np.eye(count)

    return Channel(dimension, count, act, effects.sum(axis=0), effects.size + count**2)


def parallel(first: Channel, second: Channel) -> Channel:
    inputs, outputs = first.inputs * second.inputs, first.outputs * second.outputs

    def act(state: Array) -> Array:
        split = state.reshape(-1, first.inputs, second.inputs, first.inputs, second.inputs)
        half = second.act(split.transpose(0, 1, 3, 2, 4))
        whole = first.act(half.transpose(0, 3, 4, 1, 2))
        return whole.transpose(0, 3, 1, 4, 2).reshape(*state.shape[:-2], outputs, outputs)

    work = first.inputs**2 * second.work + second.outputs**2 * first.work
    effect = kron([first.effect, second.effect])
    return Channel(inputs, outputs, act, effect, work, first.calls + second.calls)


def _traces(matrices: Array) -> Array:
    return np.asarray(np.trace(matrices, axis1=-2, axis2=-1))
