"""Sources whose signals are laser pulses."""

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.limits import check_size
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
from qkdrate.problem.entries import Array
from qkdrate.problem.graph import distinct
from qkdrate.protocol.devices.sources import (
    DEFAULT_TAGGED_FROM,
    MAX_PHOTONS,
    STEP,
    Source,
    joined_kets,
    number_parts,
    read_photons,
    read_side_channel,
    weights_of,
    with_tags,
)
from qkdrate.protocol.document.labelled import read_by_label, read_labelled, read_probabilities
from qkdrate.quantum import linalg
from qkdrate.quantum.coherent import coherent_kets, poisson_tail
from qkdrate.quantum.states import coherent, poisson

DEFAULT_CUTOFF = 10
DEFAULT_CUTOFF_WITH_DECOYS = 4


def read_coherent(entry: Section, scope: Scope) -> Source:
    scaled = entry.get("intensities", {})
    modes = read_labelled(entry["coherent"], scope, as_list, _unit_modes if scaled else _modes)
    labels = tuple(modes)
    with entry["coherent"].place:
        pulses = stack(list(modes.values()), "signals")
        check_size("these pulses", entries=len(scaled) * pulses.size)
    if "decoys" in entry:
        return _with_decoys(entry, scope, labels, pulses)
    means = {name: read_by_label(own, scope, labels, _mean) for name, own in scaled.items()}
    amplitudes = np.sqrt(list(means.values()) or [np.ones(1)])[:, :, None] * pulses
    phases = entry.get("phases")
    continuous = isinstance(phases, Word)
    count = scope.read(phases, as_dimension) if isinstance(phases, Formula) else 1
    cutoff, tagged_from = (
        read_photons(entry, scope, key, default if continuous else count)
        for key, default in (("cutoff", DEFAULT_CUTOFF), ("tagged_from", DEFAULT_TAGGED_FROM))
    )
    side = read_side_channel(entry, scope, labels)
    with entry.place:
        if continuous:
            parts, tail = _continuous_phase(pulses, amplitudes, side, cutoff, tagged_from)
        else:
            parts, tail = _discrete_phases(amplitudes, side, count, cutoff, tagged_from)
    parts, tagged = with_tags(parts, tagged_from)
    chances = _chances(entry, scope, labels, list(means))
    shares = None
    if "intensity_probabilities" in entry:
        listed = entry["intensity_probabilities"]
        shares = read_probabilities(listed, scope, list(means), "intensities")
    return Source(
        labels,
        chances,
        parts,
        tagged + tail,
        _tails(tail),
        amplitudes=amplitudes,
        phases=(0 if continuous else count,) * len(labels),
        side_channel=side,
        intensities={
            name: float(row @ own if np.ptp(own) else own[0])
            for row, (name, own) in zip(chances, means.items(), strict=False)
        },
        shares=shares,
        key_intensities=_key_intensities(entry, list(means)),
        has_tagged_parts=bool(tagged.any()),
        modes=_directions(pulses) if continuous else None,
        cutoff=cutoff,
        tagged_from=tagged_from,
    )


def _directions(pulses: Array) -> Array:
    """Each pulse's mode. An empty one has none."""
    norms = np.linalg.norm(pulses, axis=1, keepdims=True)
    return np.asarray(pulses / np.where(norms, norms, 1))


def _chances(entry: Section, scope: Scope, labels: tuple[str, ...], names: list[str]) -> Array:
    """How often each signal is chosen at each intensity."""
    common = read_probabilities(entry.get("probabilities"), scope, labels, "signals")
    chances = np.tile(common, (len(names) or 1, 1))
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


def _mean(value: Value) -> float:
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


def _tails(weights: Array) -> list[Array]:
    """A part for each intensity and level that has any of this weight."""
    amplitudes = np.diag(np.sqrt(weights).ravel())
    return [part.reshape(*weights.shape, 1) for part in amplitudes if part.any()]


def _continuous_phase(
    pulses: Array, amplitudes: Array, side: Array | None, cutoff: int, tagged_from: int
) -> tuple[list[Array], Array]:
    """A uniformly random phase leaves a Poisson mixture of photon numbers."""
    means = weights_of(amplitudes)
    check_size("this source", products=STEP * means.size * (cutoff + 21))
    place = (values := distinct(means)).searchsorted(means)
    weights = np.array([poisson(mean, cutoff + 1) for mean in values])[place]
    parts = number_parts(_directions(pulses), weights, side, tagged_from)
    return parts, np.array([poisson_tail(mean, cutoff) for mean in values])[place]


def _discrete_phases(
    amplitudes: Array, side: Array | None, phases: int, cutoff: int, tagged_from: int
) -> tuple[list[Array], Array]:
    """N random phases leave a mixture of the photon numbers modulo N."""
    intensities, signals, modes = amplitudes.shape
    states = intensities * signals
    steps = states * (phases * (8 + states // 4) + modes // 4) + 5 * max(phases - tagged_from, 0)
    check_size("this source", states * (states + phases * signals), STEP * states * steps)
    side = None if side is None else np.tile(side, (intensities, 1))
    parts = [
        linalg.in_principal_axes(joined_kets(kets, side))
        for kets in coherent_kets(amplitudes.reshape(states, -1), phases)
    ]
    parts = [part.reshape(intensities, signals, part.shape[1]) for part in parts]
    beyond = sum(map(weights_of, parts[cutoff + 1 :]), np.zeros((intensities, signals)))
    return parts[: cutoff + 1], beyond


def _with_decoys(entry: Section, scope: Scope, signals: tuple[str, ...], pulses: Array) -> Source:
    """Pulses of fixed phase beside phase-randomised ones, which Eve cannot sort apart.

    They share one part: the Fock levels up to the cut-off, and what remains of the signals. A
    decoy has a level of the source for each of those photon numbers, and one for its tail.
    """
    listed = entry["decoys"]
    if pulses.shape[1] != 1:
        raise listed.place.error(
            "decoys share the one mode of the signals. For several modes, write intensities."
        )
    for label, place in listed.places.items():
        if label in signals:
            raise place.error(f"the label '{shorten(label)}' is taken. Choose another.")
    labels = (*signals, *listed)
    means = np.array([scope.read(formula, _mean) for formula in listed.values()])
    cutoff = read_photons(entry, scope, "cutoff", DEFAULT_CUTOFF_WITH_DECOYS)
    # Beyond this many photons, no amplitude is left in double precision.
    reach = cutoff + 60 + int(3 * linalg.largest(pulses) ** 2)
    levels = len(signals) + len(means) * (cutoff + 2)
    with listed.place:
        check_size("this source", len(labels) * levels**2, 50 * reach * levels**2)
    fock = np.array([coherent(amplitude, reach) for amplitude in pulses[:, 0].tolist()])
    rest = fock[:, cutoff + 1 :]
    rest = linalg.in_principal_axes(linalg.in_own_span(rest)) if rest.any() else rest[:, :0]
    rows, owners = [np.hstack([fock[:, : cutoff + 1], rest])], list(range(len(signals)))
    for decoy, mean in enumerate(means, len(signals)):
        numbers = np.eye(cutoff + 1, rows[0].shape[1]) * np.sqrt(poisson(mean, cutoff + 1))[:, None]
        rows += [numbers[numbers.any(axis=1)], np.zeros((int(mean > 0), numbers.shape[1]))]
        owners += [decoy] * (len(rows[-2]) + len(rows[-1]))
    shared, side = np.concatenate(rows), read_side_channel(entry, scope, labels)
    tagged = np.append(np.zeros(len(signals)), [poisson_tail(mean, cutoff) for mean in means])
    with entry.place:
        part = shared[:, shared.any(axis=0)] if side is None else joined_kets(shared, side[owners])
    return Source(
        labels,
        read_probabilities(entry.get("probabilities"), scope, labels, "signals and decoys")[None],
        [linalg.real_if_exact(part)[None]],
        tagged[None],
        _tails((tagged[owners] * ~shared.any(axis=1))[None]),
        owners=np.array(owners),
        amplitudes=np.append(pulses, np.sqrt(means))[None, :, None],
        phases=(1,) * len(signals) + (0,) * len(means),
        side_channel=side,
    )
