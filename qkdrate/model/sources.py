"""The mixtures that kets, photons and lasers send, within the limits to which they are known.

Every source may have a `side` channel: for each signal, a ket that Eve gets beside it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.model.mixture import Mixture, blur, leak, padded, tag, tilt, truncate, weights_of
from qkdrate.problem.entries import Array
from qkdrate.problem.graph import distinct
from qkdrate.problem.size import STEP, check_size
from qkdrate.quantum import linalg
from qkdrate.quantum.coherent import coherent_kets, poisson_tail
from qkdrate.quantum.states import coherent, poisson

# From this angle on, Eve is simply told the signal.
_ANY_ANGLE = 1.2
# Phases that are not uniform join photon numbers in one component. It takes no further number whose
# weight is below this.
_NEGLIGIBLE = 2e-4
# A pulse's error takes in photon numbers that have at most this share of the error's own weight.
_FAINT = 0.01


@dataclass(frozen=True, eq=False)
class Limits:
    """A source's tolerances, as docs/tolerances.md defines them. By default it is exact.

    `means` has the least and the greatest mean photon numbers, by intensity and signal.
    """

    means: tuple[Array, Array] | None = None
    angle: float = 0.0
    leakage: float = 0.0
    side_channel: float = 0.0
    phase_uniformity: float = 1.0


def of_kets(kets: Array, side: Array | None) -> Mixture:
    """Pure signals, of which only the overlaps are known."""
    ones = np.ones((1, len(kets)))
    return Mixture.of(_beside(kets, side), ones, ones)


def of_density_matrices(amplitudes: Array, signal: Array, side: Array | None) -> Mixture:
    """Signal j is Σ |a⟩⟨a| over the `amplitudes` a whose `signal` is j.

    Lemma. Eve's channel acts on the density matrix alone, so any ensemble of it gives her the same
    state beside each signal. Its rows share one component, so she is not told which was sent: the
    sender keeps the purification, and the key ignores it. Nothing is relaxed.
    """
    beside = np.ones((len(signal), 1)) if side is None else side[signal]
    mixture = Mixture.weighted(_beside(amplitudes, beside)[None], signal)
    return replace(mixture, register=np.arange(len(signal)))


def of_photons(
    modes: Array, side: Array | None, numbers: Array, tagged_from: int, limits: Limits
) -> Mixture:
    """Each signal has n photons in its mode with the chance `numbers[n]`."""
    weights = np.tile(numbers, (1, len(modes), 1))
    light = _Photons(modes, side, tagged_from, limits.angle)
    return Mixture.joined(light.components(weights, weights, 0))


def of_random_phases(
    amplitudes: Array,
    modes: Array,
    side: Array | None,
    cutoff: int,
    tagged_from: int,
    limits: Limits,
    coherent_states: int,
) -> Mixture:
    """Laser pulses whose continuous random phase leaves a Poisson mixture of photon numbers.

    Where the phase is not quite uniform, the lowest numbers stay coherent: those below
    `tagged_from`, and more while they take at most `coherent_states` basis states. Eve is told
    whether any other number comes from the uniform share.
    """
    means, light = weights_of(amplitudes), _Photons(modes, side, tagged_from, limits.angle)
    weights = poisson_limits(*limits.means or (means, means), cutoff)
    low, high = (limits.phase_uniformity * limit for limit in weights)
    joint, count = [], 0
    if limits.phase_uniformity < 1:
        count, has_errors = (
            min(max(tagged_from, 1), cutoff + 1),
            limits.leakage or limits.side_channel,
        )
        joint = [light.with_known_phase(means, limits, low[..., :count], high[..., :count])]
        while count <= cutoff and joint[0].sizes[0] < coherent_states:
            if high[..., count].max() <= _NEGLIGIBLE:
                break
            wider = light.with_known_phase(
                means, limits, low[..., : count + 1], high[..., : count + 1]
            )
            if wider.sizes[0] + bool(has_errors) * np.count_nonzero(wider.high) > coherent_states:
                break
            joint, count = [wider], count + 1
    apart = light.components(low[..., :-1], high[..., :-1], count)
    return truncate([*joint, *apart], low[..., -1], high[..., -1])


def of_discrete_phases(
    amplitudes: Array,
    side: Array | None,
    phases: int,
    cutoff: int,
    tagged_from: int,
    limits: Limits,
) -> Mixture:
    """N random phases leave a mixture of the photon numbers modulo N. N = 1 is a fixed phase."""
    intensities, signals, modes = amplitudes.shape
    pulses = intensities * signals
    steps = pulses * (phases * (8 + pulses // 4) + modes // 4) + 5 * max(phases - tagged_from, 0)
    check_size("this source", pulses * (pulses + phases * signals), STEP * pulses * steps)
    side = None if side is None else np.tile(side, (intensities, 1))
    kept, beyond = [], np.zeros((intensities, signals))
    for photons, kets in enumerate(coherent_kets(amplitudes.reshape(pulses, -1), phases)):
        kets = linalg.in_principal_axes(_beside(kets, side))
        component = Mixture.weighted(kets.reshape(intensities, signals, kets.shape[1]))
        component = replace(component, photons=np.full(signals, photons if phases > 1 else -1))
        if photons > cutoff:
            beyond += component.high
        else:
            kept.append(tag(component) if photons >= tagged_from else component)
    return leak(truncate(kept, beyond, beyond), _pulse_angles(weights_of(amplitudes), limits))


def with_decoys(
    amplitudes: Array, decoys: Array, side: Array | None, cutoff: int, limits: Limits
) -> Mixture:
    """One-mode pulses of fixed phase, and then phase-randomised ones of the means `decoys`.

    Eve cannot sort them apart, so they share one component: the Fock states up to the cut-off, and
    what remains of the fixed pulses. A decoy's register counts its photons, up to the rest.

    Lemma. A decoy's mean changes only its Poisson weights, so those are bounded one by one. Any
    other error of a pulse counts as leakage. That may take in the fixed pulses' faint photon
    numbers, and Eve is then told when a decoy has such a number.
    """
    # Beyond this many photons, no amplitude is left in double precision.
    reach = cutoff + 60 + int(3 * linalg.largest(amplitudes) ** 2)
    most = len(amplitudes) + len(decoys) * (cutoff + 2)
    check_size("this source", (len(amplitudes) + len(decoys)) * most**2, 50 * reach * most**2)
    fock = np.array([coherent(amplitude, reach) for amplitude in amplitudes.tolist()])
    fixed, means = len(amplitudes), np.append(np.abs(amplitudes) ** 2, decoys)[None]
    least, brightest = (ends[0] for ends in limits.means or (means, means))
    angles = _pulse_angles(means, limits)
    angles[0, fixed:] = _pulse_angles(brightest[fixed:], replace(limits, means=None))
    kets = np.hstack([fock[:, : cutoff + 1], _in_few_states(fock[:, cutoff + 1 :])])
    shared = width = kets.shape[1]
    if shortened := _without_faint_numbers(fock[:, :width], brightest[:fixed], angles[0, :fixed]):
        kets, angles[0, :fixed] = shortened
        shared = kets.shape[1]
    rows = [padded(kets, width)]
    signal, shares, beyond = list(range(fixed)), [1.0] * fixed, [(0.0, 0.0)] * fixed
    for decoy, (low, high) in enumerate(
        zip(*poisson_limits(least[fixed:], brightest[fixed:], cutoff), strict=True), fixed
    ):
        numbers = np.eye(cutoff + 2, width) * np.sqrt(np.append(high[:-1], 0))[:, None]
        occurs = np.append(high[:-1] > 0, brightest[decoy] > 0)
        rows.append(numbers[occurs])
        signal += [decoy] * len(rows[-1])
        shares += (low / np.where(high, high, 1))[occurs].tolist()
        beyond += [(0.0, 0.0)] * (len(rows[-1]) - 1) + [(low[-1], high[-1])]
    kets, signals, rest = np.concatenate(rows), np.array(signal), np.transpose(beyond)[:, None]

    def component(registers: Array) -> Mixture:
        light, owners = kets[registers], signals[registers]
        light = light[:, light.any(axis=0)] if side is None else _beside(light, side[owners])
        mixture = Mixture.weighted(linalg.real_if_exact(light)[None], owners)
        return replace(mixture, low=mixture.low * np.array(shares)[registers], register=registers)

    told = kets[:, shared:] != 0
    members = [~told.any(axis=1), *told.T]
    kept = [component(np.flatnonzero(rows)) for rows in members if rows.any()]
    return leak(truncate(kept, rest[0], rest[1], signals), angles)


def _without_faint_numbers(
    fock: Array, brightest: Array, angles: Array
) -> tuple[Array, Array] | None:
    """Coherent states on fewer of these Fock states, and their angles, if those hardly grow.

    Lemma. Let P project on the Fock states that stay. A real pulse is cos·ψ + sin·e, so its
    distance from cos·Pψ is at most the sine within P, and the root of its Poisson tail outside. The
    squared sine of its angle to Pψ is thus at most sin² plus the tail of the `brightest` mean.
    """
    errors = np.sin(angles) ** 2
    for count in range(1, fock.shape[1] * bool(errors.any())):
        tails = np.array([poisson_tail(mean, count - 1) for mean in brightest])
        if (tails <= _FAINT * errors).all():
            kets = fock[:, :count] / np.linalg.norm(fock[:, :count], axis=1, keepdims=True)
            return kets, np.arcsin(np.sqrt(np.minimum(errors + tails, 1)))
    return None


def as_sent(mixture: Mixture, chances: Array) -> Mixture:
    """Without the signals that are never sent, which then need no basis states for errors."""
    is_sent = chances[:, mixture.signal] > 0
    return replace(mixture, low=mixture.low * is_sent, high=mixture.high * is_sent).occurring()


def with_leaks(mixture: Mixture, limits: Limits) -> Mixture:
    """With the two tolerances that any source can have."""
    pulse, pulses = math.asin(math.sqrt(limits.leakage)), mixture.by_signal(mixture.low).shape
    if limits.leakage and limits.phase_uniformity < 1:
        # One more error on every row of the largest component would be too many.
        return leak(mixture, np.full(pulses, pulse + math.asin(math.sqrt(limits.side_channel))))
    return leak(with_side_channel(mixture, limits.side_channel), np.full(pulses, pulse))


def with_side_channel(mixture: Mixture, infidelity: float) -> Mixture:
    """Where Eve knows the intensity and the signal, it has nothing more to tell her."""
    kets = np.bincount(mixture.component, (mixture.high > 0).sum(axis=0))[mixture.component]
    angle = math.asin(math.sqrt(min(infidelity, 1)))
    return blur(mixture, np.tile(angle * (kets > 1), (len(mixture.low), 1)))


def _beside(first: Array, second: Array | None) -> Array:
    """Each row's tensor product with the same row of `second`, in the span of those products."""
    if second is None or not first.any():
        return first
    size = first.size * second.shape[1]
    check_size("this source", size, 50 * size * min(len(first), size / len(first)))
    return linalg.in_own_span((first[:, :, None] * second[:, None]).reshape(len(first), -1))


def _in_few_states(kets: Array) -> Array:
    return linalg.in_principal_axes(linalg.in_own_span(kets)) if kets.any() else kets[:, :0]


def _pulse_angles(means: Array, limits: Limits) -> Array:
    """How far a coherent state within the limits can be from the nominal one.

    The fidelity is exp(−|α − β|²), and that distance is convex in the amplitude, so it is greatest
    at one end of the means and at the full angle.
    """
    turned = 4 * math.sin(limits.angle / 2) ** 2
    distances = [
        (np.sqrt(end) - np.sqrt(means)) ** 2 + turned * np.sqrt(end * means)
        for end in limits.means or (means, means)
    ]
    return np.asarray(np.arcsin(np.sqrt(-np.expm1(-np.maximum(*distances)))))


def poisson_limits(least: Array, most: Array, cutoff: int) -> tuple[Array, Array]:
    """The least and greatest weight of each photon number, and then of all beyond the cut-off.

    The weight of n photons rises until the mean is n, and then falls. That of the rest only rises.
    """
    means = distinct(np.array([least, most]))
    check_size("this source", products=STEP * max(least.size, len(means)) * (cutoff + 21))
    weights = np.array([[*poisson(mean, cutoff + 1), poisson_tail(mean, cutoff)] for mean in means])
    ends = weights[means.searchsorted([least, most])]
    low, high = ends.min(axis=0), ends.max(axis=0)
    for photons in range(1, min(int(means[-1]), cutoff) + 1):
        has_peak = (least < photons) & (photons < most)
        high[has_peak, photons] = poisson(photons, photons + 1)[-1]
    return low, high


class _Photons:
    """The kets of n photons in each signal's mode, which may be turned by an `angle`."""

    def __init__(self, modes: Array, side: Array | None, tagged_from: int, angle: float) -> None:
        self.modes, self.tagged_from, self.angle = modes, tagged_from, angle
        self.side = np.ones((len(modes), 1)) if side is None else side
        self._kets = [self.side]

    def kets(self, photons: int) -> Array:
        if photons == 1 and self.angle:
            # An error may lead out of the signals' span, so all the modes are basis states.
            size = len(self.modes) * self.modes.shape[1] ** 2 * self.side.shape[1] ** 2
            check_size("this source with its angle", size)
            return (self.modes[:, :, None] * self.side[:, None]).reshape(len(self.modes), -1)
        while len(self._kets) <= photons:
            self._kets.append(_beside(self._kets[-1], self.modes))
        return self._kets[photons]

    def components(self, low: Array, high: Array, first: int) -> list[Mixture]:
        """For the photon numbers from `first` on. Weights are by intensity, signal and number."""
        count, signals, numbers = low.shape
        untagged = min(self.tagged_from, 1 if self.angle >= _ANY_ANGLE else numbers, numbers)
        several = max(untagged - 2, 0)
        check_size("this source", products=several * 50 * signals**3 * self.modes.shape[1])
        components = [
            self._turned(
                Mixture.of(self.kets(n), low[..., n], high[..., n]), np.full(signals, n), 0
            )
            for n in range(first, untagged)
            if high[..., n].any()
        ]
        if (start := max(first, untagged)) < numbers:
            # A row's ket is the same at each intensity, so a tag leaves one state, whatever it was.
            low, high = (w[..., start:].swapaxes(1, 2).reshape(count, -1) for w in (low, high))
            signal = np.tile(np.arange(signals), numbers - start)
            tagged = tag(Mixture.of(np.ones(1), low, high, signal))
            components.append(replace(tagged, photons=np.arange(start, numbers).repeat(signals)))
        return components

    def with_known_phase(self, means: Array, limits: Limits, low: Array, high: Array) -> Mixture:
        """One component: the photon numbers that have these weights, and a coherent state.

        Lemma (Currás-Lorenzo et al., arXiv:2210.08183). A phase whose density is at least q/2π is
        uniform with the chance q. Otherwise it is a fixed one, shifted by a random amount that Eve
        can apply herself. She cannot tell the two terms apart, so they share their basis states.
        """
        (count, signals, numbers), share = low.shape, 1 - limits.phase_uniformity
        # Beyond this many photons, no amplitude is left in double precision.
        reach = numbers + 40 + int(3 * means.max())
        check_size("this source", products=50 * reach * signals * means.size**2 + STEP * reach * 20)
        weights = np.array([[poisson(mean, reach) for mean in row] for row in means])
        pieces = [np.sqrt(weights[..., n, None]) * self.kets(n) for n in range(reach)]
        rest = _in_few_states(np.concatenate(pieces[numbers:], axis=2).reshape(means.size, -1))
        fixed = np.concatenate([*pieces[:numbers], rest.reshape(count, signals, -1)], axis=2)
        check_size("this source", (numbers + 1) * fixed.size)
        fock = linalg.direct_sum([self.kets(n) for n in range(numbers)])
        fock = np.tile(np.pad(fock, ((0, 0), (0, rest.shape[1]))), (count, 1, 1))
        photons = np.repeat([*range(numbers), -1], signals)
        # An empty pulse has no phase, so it needs no second row.
        empty = share * ((limits.means or (means, means))[1] == 0)
        lowest, highest = (
            np.hstack([limit[..., 0] + empty, *np.moveaxis(limit[..., 1:], 2, 0), share - empty])
            for limit in (low, high)
        )
        kets = linalg.real_if_exact(np.concatenate([fock, fixed], axis=1))
        mixture = Mixture.of(kets, lowest, highest, np.tile(np.arange(signals), numbers + 1))
        mixture = replace(mixture, keyed=photons < self.tagged_from)
        mixture = self._turned(mixture, photons, self.side.shape[1])
        return blur(mixture, _pulse_angles(means, limits)[:, mixture.signal] * (photons < 0))

    def _turned(self, mixture: Mixture, photons: Array, start: int) -> Mixture:
        """With the error of each row's mode. One photon's basis states begin at `start`."""
        mixture = replace(mixture, photons=photons)
        if not self.angle:
            return mixture
        tilts, spans = (photons == 1) & (self.angle < _ANY_ANGLE), {}
        for row in np.flatnonzero(tilts).tolist():
            mode, side = (kets[mixture.signal[row]].conj() for kets in (self.modes, self.side))
            if (across := linalg.add(np.eye(len(mode)), -linalg.projector(mode))).any():
                spans[row] = np.pad(linalg.kron([across, linalg.projector(side)]), (start, 0))
        # n photons overlap by cosⁿ(angle).
        log_overlap = math.log1p(-min(2 * math.sin(self.angle / 2) ** 2, 1 - linalg.EPSILON))
        angles = np.arcsin(np.sqrt(-np.expm1(2 * np.maximum(photons, 0) * log_overlap))) * ~tilts
        mixture = tilt(mixture, self.angle, spans)
        return blur(mixture, np.tile(angles, (len(mixture.low), 1)), shared=True)
