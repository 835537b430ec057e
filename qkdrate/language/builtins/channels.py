"""Built-in channels."""

import math
from collections.abc import Callable

from qkdrate.errors import InputError
from qkdrate.language.builtins.kets import square_dimension
from qkdrate.language.limits import spend
from qkdrate.language.values import (
    Value,
    apply_channel,
    as_channel,
    as_effect,
    as_items,
    as_matrix,
    as_povm,
    as_probability,
    as_projector_or_matrix,
    as_real,
    as_within,
    describe,
    kraus_channel,
    stack,
)
from qkdrate.problem import Array
from qkdrate.quantum import channels, states
from qkdrate.quantum.channels import Channel


def _kraus(operators: Value) -> Channel:
    matrices = [as_matrix(operator) for operator in as_items(operators, "matrices")]
    return kraus_channel(stack(matrices, "Kraus operators"))


def _depolarizing(p: Value, d: Value = 2) -> Channel:
    dimension = square_dimension(d)
    # The map stays completely positive a little beyond p = 1.
    most = dimension**2 / (dimension**2 - 1) if dimension > 1 else math.inf
    return channels.depolarizing(as_within(p, 0, most, "p"), dimension)


def _dephasing(p: Value, d: Value = 2) -> Channel:
    dimension = square_dimension(d, 2)
    most = dimension / (dimension - 1) if dimension > 1 else math.inf
    return channels.dephasing(as_within(p, 0, most, "p"), dimension)


def _loss(t: Value, d: Value = 2) -> Channel:
    return channels.loss(as_within(t, 0, 1, "the transmittance"), square_dimension(d))


def _parallel(first: Value, second: Value, *others: Value) -> Channel:
    total = as_channel(first)
    for part in map(as_channel, (second, *others)):
        square_dimension(max(total.inputs, total.outputs) * max(part.inputs, part.outputs))
        total = channels.parallel(total, part)
    return total


def _measure(effects: Value) -> Channel:
    items = as_items(effects, "effects")
    square_dimension(len(items))
    spend(50 * len(items))
    return channels.measure(as_povm([as_effect(effect) for effect in items]))


def _apply(channel: Value, state: Value) -> Array:
    channel, matrix = as_channel(channel), as_projector_or_matrix(state)
    if len(matrix) != channel.inputs:
        raise InputError(
            f"{describe(channel)} cannot act on {len(matrix)} levels. "
            "To act on one system of two, write parallel(eye(d), channel)."
        )
    return apply_channel(channel, matrix)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "kraus": _kraus,
    "depolarizing": _depolarizing,
    "dephasing": _dephasing,
    "amplitude_damping": lambda g: channels.amplitude_damping(as_probability(g)),
    "rotation": lambda a: states.rotation(as_real(a)),
    "loss": _loss,
    "parallel": _parallel,
    "measure": _measure,
    "apply": _apply,
}
