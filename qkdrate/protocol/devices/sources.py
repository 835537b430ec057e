"""What a source is to the analysis, and sources whose signals are kets or a Gram matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.limits import check_size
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
    as_unit_ket,
    as_within,
    check_positive,
    stack,
)
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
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
#: A step of Python, or one of 400-bit arithmetic, takes as long as this many products.
STEP = 15_000


@dataclass(frozen=True, eq=False)
class Source:
    """What is sent is a mixture of `parts`, and Eve may know which part it is.

    A part's entry [i, j] is the unnormalised ket of level j at intensity i. A source without
    `intensities` has one index i. A pure signal has one level, and a mixed one has several:
    `owners` then has the signal of each. What lies beyond the cut-off is in `tails`: parts that
    give no key, and in which Eve is told both signal and intensity. `tagged[i, j]` is the weight of
    all parts in which she is told that the signal is j, and `chances[i, j]` is how often j is
    chosen at intensity i.

    The rest is there for simulations, where it is known: the signals' `kets`, which are modes if
    there are `photon_numbers`, or else the pulses' `amplitudes[i, j]` and the number of random
    `phases` of each signal, with 0 for a continuum. `shares` says how often each intensity is sent,
    if the file does.

    Tolerances need the `modes` of signals that are photons in one, the `cutoff` and `tagged_from`.
    """

    labels: tuple[str, ...]
    chances: Array
    parts: list[Array]
    tagged: Array
    tails: list[Array] = field(default_factory=list)
    owners: Array | None = None
    kets: Array | None = None
    photon_numbers: Array | None = None
    amplitudes: Array | None = None
    phases: tuple[int, ...] = ()
    side_channel: Array | None = None
    intensities: dict[str, float] = field(default_factory=dict)
    shares: Array | None = None
    key_intensities: tuple[int, ...] = (0,)
    has_tagged_parts: bool = False
    premises: tuple[Premise, ...] = ()
    tolerances: tuple[Tolerance, ...] = ()
    modes: Array | None = None
    cutoff: int = 1
    tagged_from: int = DEFAULT_TAGGED_FROM

    @property
    def probabilities(self) -> Array:
        """Of the signals at the first intensity, to which operators in a file refer."""
        return np.asarray(self.chances[0])

    @property
    def signal_of_level(self) -> Array:
        return np.arange(len(self.labels)) if self.owners is None else self.owners


def read_signals(entry: Section, scope: Scope) -> Source:
    signals = read_labelled(entry["signals"], scope, lambda v: as_items(v, "kets"), as_unit_ket)
    with entry["signals"].place:
        kets = stack(list(signals.values()), "signals")
        check_size("these signals", products=50 * kets.size * min(kets.shape))
    if "photon_numbers" in entry:
        return _number_source(entry, scope, tuple(signals), kets)
    source = _pure_source(entry, scope, tuple(signals), linalg.in_own_span(kets))
    return replace(source, kets=kets, modes=kets)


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
    return replace(source, premises=(Premise("rank", note),))


def _pure_source(entry: Section, scope: Scope, labels: tuple[str, ...], kets: Array) -> Source:
    probabilities = read_probabilities(entry.get("probabilities"), scope, labels, "signals")
    side = read_side_channel(entry, scope, labels)
    with entry.place:
        parts = [joined_kets(kets, side)[None]]
    return Source(labels, probabilities[None], parts, np.zeros((1, len(labels))), side_channel=side)


def _number_source(entry: Section, scope: Scope, labels: tuple[str, ...], modes: Array) -> Source:
    """A mixture of photon numbers in each signal's mode."""
    listed = entry["photon_numbers"]
    chances = read_each(listed, scope, as_list, as_probability)
    if len(chances) > MAX_PHOTONS + 1:
        raise listed.place.error(f"this goes beyond {MAX_PHOTONS} photons, the limit.")
    advice = "List the chances of 0, 1, 2, … photons, and write the first as 1 minus the others."
    numbers = normalised(chances, listed.place, advice)
    side = read_side_channel(entry, scope, labels)
    tagged_from = read_photons(entry, scope, "tagged_from", DEFAULT_TAGGED_FROM)
    weights = np.tile(numbers, (1, len(labels), 1))
    with entry.place:
        parts, tagged = with_tags(number_parts(modes, weights, side, tagged_from), tagged_from)
    note = "The rate trusts the photon_numbers, and that different numbers have no coherence."
    return Source(
        labels,
        read_probabilities(entry.get("probabilities"), scope, labels, "signals")[None],
        parts,
        tagged,
        kets=modes,
        photon_numbers=numbers,
        side_channel=side,
        has_tagged_parts=bool(tagged.any()),
        premises=(Premise("photon_numbers", note),),
        modes=modes,
        tagged_from=tagged_from,
    )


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


def joined_kets(first: Array, second: Array | None) -> Array:
    """Each row's tensor product with the same row of `second`, in the span of those products."""
    if second is None or not first.any():
        return first
    size = first.size * second.shape[1]
    check_size("this source", size, 50 * size * min(len(first), size / len(first)))
    return linalg.in_own_span((first[:, :, None] * second[:, None]).reshape(len(first), -1))


def number_parts(modes: Array, weights: Array, side: Array | None, tagged_from: int) -> list[Array]:
    """A part for each photon number n, which signal j has with the chance `weights[i, j, n]`."""
    intensities, signals, count = weights.shape
    states, untagged = intensities * signals, min(count, tagged_from)
    work = untagged * 50 * signals**3 * modes.shape[1] + 5 * STEP * states * (count - untagged)
    check_size("this source", states * (states + count * signals), work)
    kets = np.ones((signals, 1)) if side is None else side
    parts = []
    for photons in range(count):
        if photons >= tagged_from:
            # A tag makes the signals orthogonal, whatever their kets were.
            kets = np.ones((signals, 1))
        elif photons > 0 and modes.any():
            kets = joined_kets(kets, modes)
        parts.append(np.sqrt(weights[:, :, photons, None]) * kets)
    return parts


def with_tags(parts: list[Array], tagged_from: int) -> tuple[list[Array], Array]:
    """The parts that occur, once the later ones are tagged, and the weight of those."""
    tagged = sum(map(weights_of, parts[tagged_from:]), np.zeros(parts[0].shape[:2]))
    split = [each for part in parts[tagged_from:] for each in _tagged(part)]
    return [part for part in parts[:tagged_from] + split if part.any()], tagged


def weights_of(part: Array) -> Array:
    return np.asarray((np.abs(part) ** 2).sum(axis=2))


def _tagged(part: Array) -> Iterator[Array]:
    """Tell Eve which signal was sent, though not its intensity: each becomes a part of its own."""
    intensities, signals, _ = part.shape
    for signal in np.flatnonzero(part.any(axis=(0, 2))):
        kets = linalg.in_own_span(part[:, signal])
        alone = np.zeros((intensities, signals, kets.shape[1]), kets.dtype)
        alone[:, signal] = kets
        yield alone
