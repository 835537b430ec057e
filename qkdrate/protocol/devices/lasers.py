"""Sources whose signals are laser pulses."""

from functools import partial

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.place import shorten, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section, Word
from qkdrate.language.values import (
    NUMBER,
    Value,
    as_dimension,
    as_ket,
    as_list,
    as_unit_ket,
    as_within,
    stack,
)
from qkdrate.model import sources
from qkdrate.problem.entries import Array
from qkdrate.problem.size import check_size
from qkdrate.protocol.devices.sources import (
    DEFAULT_TAGGED_FROM,
    MAX_PHOTONS,
    Source,
    read_chances,
    read_photons,
    read_side_channel,
)
from qkdrate.protocol.document.labelled import read_by_label, read_labelled, read_probabilities
from qkdrate.quantum import linalg

DEFAULT_CUTOFF = 10
DEFAULT_CUTOFF_WITH_DECOYS = 4
# With phases that are not uniform, a lone source keeps photon numbers coherent in so many states.
_COHERENT_STATES = 20


def read_coherent(entry: Section, scope: Scope, *, alone: bool) -> Source:
    scaled = entry.get("intensities", {})
    modes = read_labelled(entry["coherent"], scope, as_list, _unit_modes if scaled else _modes)
    labels = tuple(modes)
    with entry["coherent"].place:
        pulses = stack(list(modes.values()), "signals")
        check_size("these pulses", entries=len(scaled) * pulses.size)
    if "decoys" in entry:
        return _with_decoys(entry, scope, labels, pulses)
    means = {name: read_by_label(own, scope, labels, as_mean) for name, own in scaled.items()}
    amplitudes = np.sqrt(list(means.values()) or [np.ones(1)])[:, :, None] * pulses
    phases = entry.get("phases")
    continuous = isinstance(phases, Word)
    count = scope.read(phases, as_dimension) if isinstance(phases, Formula) else 1
    cutoff, tagged_from = (
        read_photons(entry, scope, key, default if continuous else count)
        for key, default in (("cutoff", DEFAULT_CUTOFF), ("tagged_from", DEFAULT_TAGGED_FROM))
    )
    side = read_side_channel(entry, scope, labels)
    if continuous:
        light = amplitudes, _directions(pulses), side, cutoff, tagged_from
        within = partial(sources.of_random_phases, *light, coherent_states=_COHERENT_STATES * alone)
    else:
        within = partial(sources.of_discrete_phases, amplitudes, side, count, cutoff, tagged_from)
    chances = _chances(entry, scope, labels, list(means))
    shares = None
    if "intensity_probabilities" in entry:
        listed = entry["intensity_probabilities"]
        shares = read_probabilities(listed, scope, list(means), "intensities")
    return Source(
        labels,
        chances,
        within,
        amplitudes=amplitudes,
        modes=_directions(pulses),
        phases=(0 if continuous else count,) * len(labels),
        side_channel=side,
        intensities={
            name: float(row @ own if np.ptp(own) else own[0])
            for row, (name, own) in zip(chances, means.items(), strict=False)
        },
        shares=shares,
        key_intensities=_key_intensities(entry, list(means)),
    )


def _directions(pulses: Array) -> Array:
    """Each pulse's mode. An empty one has none."""
    norms = np.linalg.norm(pulses, axis=1, keepdims=True)
    return np.asarray(pulses / np.where(norms, norms, 1))


def _chances(entry: Section, scope: Scope, labels: tuple[str, ...], names: list[str]) -> Array:
    """How often each signal is chosen at each intensity."""
    chances = np.tile(read_chances(entry, scope, labels), (len(names) or 1, 1))
    listed = entry.get("probabilities_by_intensity", {})
    for name, own in listed.items():
        if name not in names:
            raise listed.places[name].error(unknown("intensity", name, names))
        chances[names.index(name)] = read_probabilities(own, scope, labels, "signals")
    if "probabilities" in entry and len(listed) == len(chances):
        raise entry.places["probabilities"].error(
            "probabilities_by_intensity replaces these at every intensity. Remove this line."
        )
    return chances


def _key_intensities(entry: Section, names: list[str]) -> tuple[int, ...]:
    if (listed := entry.get("key_intensities")) is None:
        return (0,)
    for word in listed:
        if word.text not in names:
            raise word.place.error(unknown("intensity", word.text, names))
    if len(chosen := {names.index(word.text) for word in listed}) < len(listed):
        raise listed.place.error("an intensity is listed twice.")
    if len(chosen) > 1 and "intensity_probabilities" not in entry:
        raise listed.place.error(
            "key from several intensities depends on how often each is sent. "
            "Add intensity_probabilities."
        )
    return tuple(sorted(chosen))


def as_mean(value: Value) -> float:
    return as_within(value, 0, MAX_PHOTONS, "the intensity")


def _modes(value: Value) -> Array:
    amplitudes = as_ket([value] if isinstance(value, NUMBER) else value)
    if linalg.largest(amplitudes) > MAX_PHOTONS or np.linalg.norm(amplitudes) ** 2 > MAX_PHOTONS:
        raise InputError(f"the pulse has more than {MAX_PHOTONS} photons on average, the limit.")
    return amplitudes


def _unit_modes(value: Value) -> Array:
    try:
        return as_unit_ket(_modes(value))
    except InputError as error:
        raise InputError(f"{error.message} The intensities set the pulse's strength.") from None


def _with_decoys(entry: Section, scope: Scope, signals: tuple[str, ...], pulses: Array) -> Source:
    listed = entry["decoys"]
    if pulses.shape[1] != 1:
        raise listed.place.error(
            "decoys share the one mode of the signals. For several modes, write intensities."
        )
    for label, place in listed.places.items():
        if label in signals:
            raise place.error(f"the label '{shorten(label)}' is taken. Choose another.")
    labels = (*signals, *listed)
    means = np.array([scope.read(formula, as_mean) for formula in listed.values()])
    cutoff = read_photons(entry, scope, "cutoff", DEFAULT_CUTOFF_WITH_DECOYS)
    side = read_side_channel(entry, scope, labels)
    return Source(
        labels,
        read_chances(entry, scope, labels, "signals and decoys"),
        partial(sources.with_decoys, pulses[:, 0], means, side, cutoff),
        amplitudes=np.append(pulses, np.sqrt(means))[None, :, None],
        phases=(1,) * len(signals) + (0,) * len(means),
        side_channel=side,
    )
