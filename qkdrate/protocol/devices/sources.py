"""What a source is to the analysis, and sources whose signals are kets or a Gram matrix."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import (
    Value,
    as_integer,
    as_items,
    as_ket,
    as_list,
    as_probability,
    as_square,
    as_state,
    as_unit_ket,
    as_within,
    check_positive,
    is_array,
    is_row,
    stack,
)
from qkdrate.model import sources
from qkdrate.model.memory import Correlations
from qkdrate.model.mixture import Mixture
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.problem.size import check_size
from qkdrate.protocol.devices.tolerances import Tolerance
from qkdrate.protocol.document.labelled import (
    normalised,
    read_each,
    read_for_each,
    read_labelled,
    read_probabilities,
)
from qkdrate.quantum import linalg

DEFAULT_TAGGED_FROM = 2
MAX_PHOTONS = 500


@dataclass(frozen=True, eq=False)
class Source:
    """`within` gives what it sends, within some limits. `chances[i, j]` is how often it chooses
    signal j at intensity i, and `shares` how often it sends each intensity, if the file says.

    The rest is there for simulations, where it is known: the signals' `kets`, which are modes if
    there are `photon_numbers`, or else the pulses' `amplitudes[i, j]`, their `modes`, and the
    number of random `phases` of each signal, with 0 for a continuum.
    """

    labels: tuple[str, ...]
    chances: Array
    within: Callable[[sources.Limits], Mixture]
    kets: Array | None = None
    photon_numbers: Array | None = None
    amplitudes: Array | None = None
    modes: Array | None = None
    phases: tuple[int, ...] = ()
    side_channel: Array | None = None
    intensities: dict[str, float] = field(default_factory=dict)
    shares: Array | None = None
    key_intensities: tuple[int, ...] = (0,)
    premises: tuple[Premise, ...] = ()
    tolerances: tuple[Tolerance, ...] = ()
    correlations: Correlations | None = None
    #: In place of `kets`, for density matrices: weighted kets that mix to them, and their signals.
    ensemble: tuple[Array, Array] | None = None

    @property
    def probabilities(self) -> Array:
        """Of the signals at the first intensity, to which operators in a file refer."""
        return np.asarray(self.chances[0])


def read_signals(entry: Section, scope: Scope) -> Source:
    signals = read_labelled(entry["signals"], scope, lambda v: as_items(v, "kets"), _as_signal)
    if any(signal.ndim == 2 for signal in signals.values()):
        return _mixed_source(signals, entry, scope)
    with entry["signals"].place:
        kets = stack(list(signals.values()), "signals")
        check_size("these signals", products=50 * kets.size * min(kets.shape))
    labels, numbers, premises = tuple(signals), None, tuple[Premise, ...]()
    if (listed := entry.get("photon_numbers")) is not None:
        chances = read_each(listed, scope, as_list, as_probability)
        if len(chances) > MAX_PHOTONS + 1:
            raise listed.place.error(f"this goes beyond {MAX_PHOTONS} photons, the limit.")
        advice = (
            "List the chances of 0, 1, 2, … photons, and write the first as 1 minus the others."
        )
        numbers = normalised(chances, listed.place, advice)
        note = "The rate trusts the photon_numbers, and that different numbers have no coherence."
        premises = (Premise("photon_numbers", note),)
    side = read_side_channel(entry, scope, labels)
    tagged_from = read_photons(entry, scope, "tagged_from", DEFAULT_TAGGED_FROM)
    weights = np.array([0.0, 1.0]) if numbers is None else numbers
    return Source(
        labels,
        read_chances(entry, scope, labels),
        partial(sources.of_photons, kets, side, weights, tagged_from),
        kets,
        numbers,
        side_channel=side,
        premises=premises,
    )


def _as_signal(value: Value) -> Array:
    return as_state(value) if is_array(value) and not is_row(value) else as_unit_ket(value)


def _mixed_source(signals: dict[str, Array], entry: Section, scope: Scope) -> Source:
    """Whatever their rank, so that a sweep of the noise does not change what a file may say."""
    for key in ("photon_numbers", "tolerances", "correlations"):
        if key in entry:
            raise entry.places[key].error(
                "this needs signals that are kets, and cannot be combined with density matrices."
            )
    with entry["signals"].place:
        states = [linalg.projector(s) if s.ndim == 1 else s for s in signals.values()]
        check_size("these signals", products=50 * len(states) * len(states[0]) ** 3)
        roots = [linalg.root(state).conj() for state in stack(states, "signals")]
    amplitudes = np.concatenate([root / np.linalg.norm(root) for root in roots])
    signal = np.repeat(np.arange(len(roots)), [len(root) for root in roots])
    labels = tuple(signals)
    side = read_side_channel(entry, scope, labels)
    note = (
        "The rate trusts that the noise in the signals' density matrices is private: Eve holds no "
        "part of their purification."
    )
    return Source(
        labels,
        read_chances(entry, scope, labels),
        lambda _: sources.of_density_matrices(amplitudes, signal, side),
        side_channel=side,
        premises=(Premise("purification", note),),
        ensemble=(amplitudes, signal),
    )


def read_gram(entry: Section, scope: Scope) -> Source:
    rows = read_labelled(entry["gram"], scope, as_list, as_ket)
    with entry["gram"].place:
        gram = check_positive(as_square(list(rows.values())))
        if linalg.largest(gram.diagonal() - 1) > linalg.TOLERANCE:
            raise InputError("signals have norm 1, so the diagonal must be 1.")
        check_size("this Gram matrix", products=80 * len(gram) ** 3)
    kets, labels = linalg.root(gram).T, tuple(rows)
    chances, side = read_chances(entry, scope, labels), read_side_channel(entry, scope, labels)
    note = (
        f"The Gram matrix has rank {kets.shape[1]} to within rounding, so the signals are taken "
        "to be exactly dependent."
    )
    premises = (Premise("rank", note),) * (kets.shape[1] < len(kets))
    return Source(
        labels, chances, lambda _: sources.of_kets(kets, side), side_channel=side, premises=premises
    )


def read_chances(
    entry: Section, scope: Scope, labels: tuple[str, ...], kind: str = "signals"
) -> Array:
    return read_probabilities(entry.get("probabilities"), scope, labels, kind)[None]


def read_photons(entry: Section, scope: Scope, key: str, default: int) -> int:
    def photons(value: Value) -> int:
        return as_integer(as_within(value, 0, 2 * MAX_PHOTONS, "the photon number"))

    return scope.read(entry[key], photons) if key in entry else default


def read_side_channel(entry: Section, scope: Scope, labels: tuple[str, ...]) -> Array | None:
    """The ket that Eve gets beside each signal."""
    if (listed := entry.get("side_channel")) is None:
        return None
    kets = read_for_each(listed, scope, labels, "signals", ("ket", "kets"), as_unit_ket)
    with listed.place:
        side = stack(kets, "kets")
        check_size("this side channel", products=50 * side.size * min(side.shape))
    return linalg.in_own_span(side)
