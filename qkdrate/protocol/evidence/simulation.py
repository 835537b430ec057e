"""The honest state, from `state` or from `channel`."""

import math

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.limits import check_dimension
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope
from qkdrate.language.values import (
    Value,
    apply_channel,
    as_array,
    as_channel,
    as_projector_or_matrix,
    as_state,
    describe,
    is_array,
)
from qkdrate.problem import Array
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.sources import Source
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.document.labelled import read_each
from qkdrate.quantum import linalg
from qkdrate.quantum.channels import Channel


def read_state(formula: Formula, scope: Scope, space: Space) -> Array:
    if space.sources:
        raise formula.place.error("a protocol with a source takes a channel, not a state.")

    def whole_state(value: Value) -> Array:
        if len(state := as_state(value)) != space.dimension:
            raise InputError(
                f"{describe(as_array(value))}, but the systems {space.name} have "
                f"{space.dimension} levels. Give the state of all of them, as in kron(a, b)."
            )
        return state

    return _as_measured(scope.read(formula, whole_state), space, formula.place)


def send_signals(formula: Formula, scope: Scope, space: Space) -> Array:
    """Prepare Σ √p_j |j⟩|signal j⟩ for each source, and pass the signals through the stages."""
    if not space.sources:
        raise formula.place.error("no system has signals to send. Give a state instead.")
    factors = []
    for source in space.sources:
        if source.ensemble is not None:
            amplitudes, signal = source.ensemble
            factors.append(np.sqrt(source.probabilities[signal])[:, None] * amplitudes)
            continue
        if source.kets is None or source.photon_numbers is not None:
            raise formula.place.error(
                "a channel needs signals that are kets. Coherent signals and photon_numbers take "
                "a link or data, and a Gram matrix takes data or constraints."
            )
        factors.append(np.sqrt(source.probabilities)[:, None] * source.kets)
    levels = math.prod(factor.shape[1] for factor in factors)
    with formula.place:
        check_dimension(math.prod(f.size for f in factors), "the dimension of sources and signals")
        state = as_projector_or_matrix(linalg.kron(factors).ravel())
        if any(source.side_channel is not None for source in space.sources):
            state = state * linalg.kron([*map(_coherence, space.sources), np.ones((levels,) * 2)])
    for position, stage in enumerate(read_each(formula, scope, _stages, _trace_preserving)):
        with formula.item_place(position):
            if stage.inputs != levels:
                raise InputError(
                    f"this stage takes {stage.inputs} levels, but gets {levels}. Give it that "
                    "dimension, or act on several signals with parallel(...)."
                )
            state, levels = apply_channel(stage, state), stage.outputs
    receivers = [system for system in space.systems if not system.source]
    wanted = math.prod(system.dimension for system in receivers)
    if len(receivers) == 1 and _begins_with(receivers[0], levels):
        senders = len(state) // levels
        with formula.place:
            state = linalg.sandwich(np.kron(np.eye(senders), np.eye(wanted, levels)), state)
    elif levels != wanted:
        names = "⊗".join(system.name for system in receivers) or "(there is none)"
        raise formula.place.error(
            f"the channel ends with {levels} levels, but the receiving side {names} has {wanted}. "
            "loss(...) adds one level, for the vacuum."
        )
    order = sorted(range(len(space.systems)), key=lambda n: not space.systems[n].source)
    axes = np.argsort(order)
    split = state.reshape([space.dimensions[n] for n in order] * 2)
    state = split.transpose(*axes, *(axes + len(axes))).reshape(state.shape)
    return _as_measured(state, space, formula.place)


def _coherence(source: Source) -> Array:
    """What a side channel leaves of the coherence between the signals."""
    side = np.ones((len(source.labels), 1)) if source.side_channel is None else source.side_channel
    side = side if source.ensemble is None else side[source.ensemble[1]]
    return linalg.product(side, linalg.dagger(side))


def _begins_with(system: System, levels: int) -> bool:
    """Whether these are the states of one photon and the vacuum, in a receiver that has more."""
    if not isinstance(system.receiver, Detectors):
        return False
    return system.receiver.array.size + 1 == levels < system.dimension


def _stages(value: Value) -> list[Value]:
    return value if isinstance(value, list) and not is_array(value) else [value]


def _trace_preserving(value: Value) -> Channel:
    stage = as_channel(value)
    if (miss := linalg.largest(stage.effect - np.eye(stage.inputs))) > linalg.TOLERANCE:
        raise InputError(
            f"this stage does not preserve the trace: Σ K†K misses the identity by {miss:.6g}. "
            "Write loss as loss(t), which keeps a level for the vacuum."
        )
    return stage


def _as_measured(state: Array, space: Space, place: Place) -> Array:
    for axis, system in enumerate(space.systems):
        if isinstance(system.receiver, Detectors) and system.receiver.common_efficiency < 1:
            with place:
                state = _after_common_loss(state, space, axis, system.receiver)
    return _made_public(state, space)


def _after_common_loss(state: Array, space: Space, axis: int, detectors: Detectors) -> Array:
    """A receiver's effects leave out the loss that its detectors share, so the state takes it."""
    ends, kept = (axis, axis + len(space.systems)), detectors.common_efficiency
    split = np.moveaxis(state.reshape(space.dimensions * 2), ends, (-2, -1))
    vacuum = detectors.array.size
    if split[..., vacuum + 1 :, :].any():
        name = space.systems[axis].name
        raise InputError(
            f"this sends {name} several photons or flags, and the loss that its detectors share is "
            f"simulated for one photon. Divide the efficiencies by {kept:g}, and write that loss "
            "here."
        )
    amplitude = np.where(np.arange(split.shape[-1]) < vacuum, math.sqrt(kept), 1)
    lossy = split * np.outer(amplitude, amplitude)
    lossy[..., vacuum, vacuum] += (1 - kept) * np.einsum("...ii", split[..., :vacuum, :vacuum])
    return np.moveaxis(lossy, (-2, -1), ends).reshape(state.shape)


def _made_public(state: Array, space: Space) -> Array:
    """A public register is read by everyone, so it keeps no coherence."""
    if not any(system.public for system in space.systems):
        return state
    masks = (
        np.eye(s.dimension) if s.public else np.ones((s.dimension,) * 2) for s in space.systems
    )
    return state * linalg.kron(masks)
