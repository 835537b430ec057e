"""Sources: signals given as kets, as a Gram matrix, or as laser pulses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.limits import check_size
from qkdrate.language.place import unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section, Word
from qkdrate.language.values import (
    NUMBER,
    Value,
    as_dimension,
    as_integer,
    as_items,
    as_ket,
    as_list,
    as_square,
    as_unit_ket,
    as_within,
    check_positive,
    stack,
)
from qkdrate.problem import Array
from qkdrate.protocol.document.labelled import read_labelled, read_probabilities
from qkdrate.quantum import linalg
from qkdrate.quantum.coherent import coherent_kets, poisson_tail
from qkdrate.quantum.states import poisson

DEFAULT_CUTOFF = 10
DEFAULT_TAGGED_FROM = 2
MAX_PHOTONS = 500


@dataclass(frozen=True, eq=False)
class Source:
    """What is sent is a mixture of `parts`, and Eve may know which part it is.

    A part's entry [i, j] is the unnormalised ket of signal j at intensity i. A source without
    `intensities` has one index i. What lies beyond the cut-off is in `tails`: parts that give no
    key, and in which Eve is told both signal and intensity. `tagged[i, j]` is the weight of all
    parts in which she is told the signal.

    `kets` and the pulses' `amplitudes[i, j]` are there for simulations, where they are known.
    `shares` says how often each intensity is sent, if the file does.
    """

    labels: tuple[str, ...]
    probabilities: Array
    parts: list[Array]
    tagged: Array
    tails: list[Array] = field(default_factory=list)
    kets: Array | None = None
    amplitudes: Array | None = None
    intensities: dict[str, float] = field(default_factory=dict)
    shares: Array | None = None
    key_intensities: tuple[int, ...] = (0,)
    random_phase: bool = False
    has_tagged_parts: bool = False
    notes: tuple[str, ...] = ()


def _pure_source(entry: Section, scope: Scope, labels: tuple[str, ...], kets: Array) -> Source:
    probabilities = read_probabilities(entry.get("probabilities"), scope, labels, "signals")
    return Source(labels, probabilities, [kets[None]], np.zeros((1, len(labels))))


def read_signals(entry: Section, scope: Scope) -> Source:
    signals = read_labelled(entry["signals"], scope, lambda v: as_items(v, "kets"), as_unit_ket)
    with entry["signals"].place:
        kets = stack(list(signals.values()), "signals")
        check_size("these signals", products=50 * kets.size * min(kets.shape))
    return replace(_pure_source(entry, scope, tuple(signals), linalg.in_own_span(kets)), kets=kets)


def read_gram(entry: Section, scope: Scope) -> Source:
    rows = read_labelled(entry["gram"], scope, as_list, as_ket)
    with entry["gram"].place:
        gram = check_positive(as_square(list(rows.values())))
        if linalg.largest(gram.diagonal() - 1) > linalg.TOLERANCE:
            raise InputError("signals have norm 1, so the diagonal must be 1.")
        check_size("this Gram matrix", products=80 * len(gram) ** 3)
    kets = linalg.root(gram).T
    source = _pure_source(entry, scope, tuple(rows), kets)
    if kets.shape[1] == len(kets):
        return source
    note = (
        f"The Gram matrix has rank {kets.shape[1]} to within rounding, so the signals are taken "
        "to be exactly dependent."
    )
    return replace(source, notes=(note,))


def read_coherent(entry: Section, scope: Scope) -> Source:
    intensities = {
        name: scope.read(formula, lambda v: as_within(v, 0, MAX_PHOTONS, "the intensity"))
        for name, formula in entry.get("intensities", {}).items()
    }
    modes = read_labelled(entry["coherent"], scope, as_list, _unit_modes if intensities else _modes)
    labels = tuple(modes)
    with entry["coherent"].place:
        pulses = stack(list(modes.values()), "signals")
        check_size("these pulses", entries=len(intensities) * pulses.size)
    amplitudes = np.sqrt(list(intensities.values()) or [1.0])[:, None, None] * pulses
    phases = entry.get("phases")
    continuous = isinstance(phases, Word)
    count = scope.read(phases, as_dimension) if isinstance(phases, Formula) else 1
    cutoff, tagged_from = (
        scope.read(entry[key], _photons) if key in entry else default if continuous else count
        for key, default in (("cutoff", DEFAULT_CUTOFF), ("tagged_from", DEFAULT_TAGGED_FROM))
    )
    with entry.place:
        _check_parts(amplitudes.shape, continuous, count, cutoff, tagged_from)
    if continuous:
        parts, tail = _photon_numbers(pulses, amplitudes, cutoff, tagged_from)
    else:
        parts, tail = _discrete_phases(amplitudes, count, cutoff)
    tagged = sum(map(_weights, parts[tagged_from:]), tail)
    parts[tagged_from:] = [each for part in parts[tagged_from:] for each in _tagged(part)]
    shares = None
    if "intensity_probabilities" in entry:
        listed = entry["intensity_probabilities"]
        shares = read_probabilities(listed, scope, list(intensities), "intensities")
    return Source(
        labels,
        read_probabilities(entry.get("probabilities"), scope, labels, "signals"),
        [part for part in parts if part.any()],
        tagged,
        [part.reshape(*tail.shape, 1) for part in np.diag(np.sqrt(tail).ravel()) if part.any()],
        amplitudes=amplitudes,
        intensities=intensities,
        shares=shares,
        key_intensities=_key_intensities(entry, list(intensities)),
        random_phase=continuous or count > 1,
        has_tagged_parts=bool((tagged > tail).any()),
    )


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


def _check_parts(
    shape: tuple[int, ...], continuous: bool, phases: int, cutoff: int, tagged_from: int
) -> None:
    """Refuse a source that would take too long to split into its parts."""
    intensities, signals, modes = shape
    states, parts = intensities * signals, cutoff + 1 if continuous else phases
    # A step of Python, or one of 400-bit arithmetic, takes as long as this many products.
    step = 15_000
    if continuous:
        work = min(parts, tagged_from) * 50 * signals**3 * modes + step * states * (parts + 20)
    else:
        work = step * states**2 * (phases * (8 + states // 4) + modes // 4)
    work += 5 * step * states * max(parts - tagged_from, 0)
    check_size("this source", states * (states + parts * states / intensities), work)


def _weights(part: Array) -> Array:
    return np.asarray((np.abs(part) ** 2).sum(axis=2))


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


def _photons(value: Value) -> int:
    return as_integer(as_within(value, 0, 2 * MAX_PHOTONS, "the photon number"))


def _photon_numbers(
    pulses: Array, amplitudes: Array, cutoff: int, tagged_from: int
) -> tuple[list[Array], Array]:
    """A uniformly random phase leaves a Poisson mixture of photon numbers."""
    means = (np.abs(amplitudes) ** 2).sum(axis=2)
    weights = np.sqrt([[poisson(mean, cutoff + 1) for mean in row] for row in means])
    norms = np.linalg.norm(pulses, axis=1, keepdims=True)
    photon = pulses / np.where(norms, norms, 1)
    kets = np.ones((len(pulses), 1))
    parts = []
    for photons in range(cutoff + 1):
        if photons >= tagged_from:
            # A tag makes the signals orthogonal, whatever their kets were.
            kets = np.ones((len(pulses), 1))
        elif photons > 0 and photon.any():
            kets = linalg.in_own_span((kets[:, :, None] * photon[:, None]).reshape(len(kets), -1))
        parts.append(weights[:, :, photons, None] * kets)
    return parts, np.array([[poisson_tail(mean, cutoff) for mean in row] for row in means])


def _discrete_phases(amplitudes: Array, phases: int, cutoff: int) -> tuple[list[Array], Array]:
    """N random phases leave a mixture of the photon numbers modulo N."""
    shape = amplitudes.shape[:2]
    states = math.prod(shape)
    kets = coherent_kets(amplitudes.reshape(states, -1), phases)
    parts = [linalg.in_principal_axes(part).reshape(*shape, part.shape[1]) for part in kets]
    return parts[: cutoff + 1], sum(map(_weights, parts[cutoff + 1 :]), np.zeros(shape))


def _tagged(part: Array) -> Iterator[Array]:
    """Tell Eve which signal was sent, though not its intensity: each becomes a part of its own."""
    intensities, signals, _ = part.shape
    for signal in np.flatnonzero(part.any(axis=(0, 2))):
        kets = linalg.in_own_span(part[:, signal])
        alone = np.zeros((intensities, signals, kets.shape[1]), kets.dtype)
        alone[:, signal] = kets
        yield alone
