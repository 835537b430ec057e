"""The parts of a source whose signals are photons in a mode, with limits on both."""

import math

import numpy as np

from qkdrate.language.limits import check_size
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.sources import STEP, Source, joined_kets, weights_of
from qkdrate.protocol.devices.tolerances import find
from qkdrate.protocol.devices.tolerant.parts import Part
from qkdrate.quantum import linalg
from qkdrate.quantum.coherent import poisson_tail
from qkdrate.quantum.states import poisson

# From this angle on, Eve is simply told the signal.
_ANY_ANGLE = 1.2
# Phases that are not uniform join photon numbers in one block. That has at most so many levels, and
# no number whose weight is negligible.
_JOINT_LEVELS, _NEGLIGIBLE = 20, 2e-4


def angle_of(source: Source) -> float:
    return 0.0 if (found := find(source.tolerances, "angle")) is None else found.value


def mean_limits(source: Source) -> tuple[Array, Array, Array]:
    """A laser's nominal, least and greatest mean photon numbers, by intensity and signal."""
    assert source.amplitudes is not None
    means, found = weights_of(source.amplitudes), find(source.tolerances, "intensities")
    return (means, means, means) if found is None else (means, found.low, found.high)


def pulse_angles(source: Source) -> Array:
    """How far a coherent state within the limits can be from the nominal one, as an angle."""
    means, *ends = mean_limits(source)
    turned = 4 * math.sin(angle_of(source) / 2) ** 2
    distances = [
        (np.sqrt(end) - np.sqrt(means)) ** 2 + turned * np.sqrt(end * means) for end in ends
    ]
    # The fidelity is exp(−distance), and the distance is convex in the amplitude.
    return np.asarray(np.arcsin(np.sqrt(-np.expm1(-np.maximum(*distances)))))


def photon_parts(source: Source, *, alone: bool) -> list[Part]:
    """Of single photons, `photon_numbers`, or a laser with continuous phases."""
    light, joint, tails, first = _Light(source), [], [], 0
    if source.amplitudes is None:
        numbers = np.array([0.0, 1.0]) if source.photon_numbers is None else source.photon_numbers
        low = high = np.tile(numbers, (1, len(source.labels), 1))
    else:
        uniformity = find(source.tolerances, "phase_uniformity")
        share = 1.0 if uniformity is None else uniformity.value
        low, high = (share * w for w in _poisson_limits(*mean_limits(source)[1:], source.cutoff))
        tails = [_alone(low[..., -1], high[..., -1], place) for place in np.ndindex(low.shape[:2])]
        low, high = low[..., :-1], high[..., :-1]
        if uniformity is not None:
            first, part = _joint_part(light, low, high, 1 - share, _JOINT_LEVELS * alone)
            joint = [part]
    apart = range(first, low.shape[2])
    return [*joint, *(p for n in apart for p in light.parts(n, low[..., n], high[..., n])), *tails]


def _joint_part(
    light: "_Light", low: Array, high: Array, share: float, levels: int
) -> tuple[int, Part]:
    """How many photon numbers share a part with the pulses of known phase, and that part.

    Eve is told which term the other numbers came from. There are as many as fit in so many
    `levels`, but at least those that are not tagged.
    """
    source = light.source
    leaks = any(own.key in ("leakage", "side_channel") for own in source.tolerances)
    count = min(max(source.tagged_from, 1), low.shape[2])
    part = light.with_known_phase(low[..., :count], high[..., :count], share)
    while count < low.shape[2] and part.size < levels and high[..., count].max() > _NEGLIGIBLE:
        wider = light.with_known_phase(low[..., : count + 1], high[..., : count + 1], share)
        if wider.size + leaks * np.count_nonzero(wider.high) > levels:
            break
        count, part = count + 1, wider
    return count, part


def _poisson_limits(least: Array, most: Array, cutoff: int) -> tuple[Array, Array]:
    """The least and greatest weight of each photon number, and then of all beyond the cut-off."""
    check_size("this source", products=3 * STEP * least.size * (cutoff + 21))
    low, high = np.zeros((2, *least.shape, cutoff + 2))
    for place in np.ndindex(least.shape):
        a, b = float(least[place]), float(most[place])
        ends = [np.append(poisson(mean, cutoff + 1), poisson_tail(mean, cutoff)) for mean in (a, b)]
        low[place], high[place] = np.minimum(*ends), np.maximum(*ends)
        # The weight of n photons peaks at the mean n.
        for photons in range(math.ceil(a), min(math.floor(b), cutoff) + 1):
            high[(*place, photons)] = max(
                poisson(photons, photons + 1)[-1], high[(*place, photons)]
            )
    return low, high


def _alone(low: Array, high: Array, place: tuple[int, ...]) -> Part:
    """A part in which Eve is told both intensity and signal."""
    (intensity, signal), count = place, len(low)
    own = (np.arange(count) == intensity)[:, None]
    weights = own * low[:, [signal]], own * high[:, [signal]]
    return Part(np.ones((count, 1, 1)), np.array([signal]), *weights, np.zeros(1, bool))


class _Light:
    """The kets of n photons in each signal's mode, beside its side channel."""

    def __init__(self, source: Source) -> None:
        self.source, self.angle, count = source, angle_of(source), len(source.labels)
        assert source.modes is not None
        self.modes = source.modes
        self.side = np.ones((count, 1)) if source.side_channel is None else source.side_channel
        self._kets = [self.side]

    def kets(self, photons: int) -> Array:
        if photons == 1 and self.angle:
            # An error may lead out of the signals' span, so all the modes are levels.
            size = len(self.modes) * self.modes.shape[1] ** 2 * self.side.shape[1] ** 2
            check_size("this source with its angle", size)
            return (self.modes[:, :, None] * self.side[:, None]).reshape(len(self.modes), -1)
        while len(self._kets) <= photons:
            self._kets.append(joined_kets(self._kets[-1], self.modes))
        return self._kets[photons]

    def parts(self, photons: int, low: Array, high: Array) -> list[Part]:
        count, signals = low.shape
        if not high.any():
            return []
        if photons >= self.source.tagged_from or (photons and self.angle >= _ANY_ANGLE):
            one, keyed = np.ones((count, 1, 1)), np.ones(1, bool)
            return [
                Part(one, np.array([j]), low[:, [j]], high[:, [j]], keyed) for j in range(signals)
            ]
        kets = np.tile(self.kets(photons), (count, 1, 1))
        part = Part(kets, np.arange(signals), low, high, np.ones(signals, bool))
        return [self._turned(part, np.full(signals, photons), 0)]

    def with_known_phase(self, low: Array, high: Array, share: float) -> Part:
        """The photon numbers up to a cut-off, and in a `share` of the rounds a coherent state.

        Any density of at least q/2π is a random shift of q·(uniform) + (1 − q)·(fixed), which Eve
        can apply herself. She cannot tell the two terms apart, so they share their levels.
        """
        (count, signals, numbers), means = low.shape, mean_limits(self.source)[0]
        # Beyond this many photons, no amplitude is left in double precision.
        reach = numbers + 40 + int(3 * means.max())
        check_size("this source", products=50 * reach * signals * means.size**2 + STEP * reach * 20)
        weights = np.array([[poisson(mean, reach) for mean in row] for row in means])
        pieces = [np.sqrt(weights[..., n, None]) * self.kets(n) for n in range(reach)]
        rest = np.concatenate(pieces[numbers:], axis=2).reshape(means.size, -1)
        rest = linalg.in_principal_axes(linalg.in_own_span(rest)) if rest.any() else rest[:, :0]
        coherent = np.concatenate([*pieces[:numbers], rest.reshape(count, signals, -1)], axis=2)
        fock = linalg.direct_sum([self.kets(n) for n in range(numbers)])
        fock = np.tile(np.pad(fock, ((0, 0), (0, rest.shape[1]))), (count, 1, 1))
        photons = np.repeat([*range(numbers), -1], signals)
        # An empty pulse has no phase, so it needs no second row.
        empty = share * (mean_limits(self.source)[2] == 0)
        lowest, highest = (
            np.hstack([own[..., 0] + empty, *np.moveaxis(own[..., 1:], 2, 0), share - empty])
            for own in (low, high)
        )
        kets = linalg.real_if_exact(np.concatenate([fock, coherent], axis=1))
        owners, keyed = np.tile(np.arange(signals), numbers + 1), photons < self.source.tagged_from
        part = Part(kets, owners, lowest, highest, keyed)
        part = self._turned(part, photons, self.kets(0).shape[1])
        return part.blurred(pulse_angles(self.source)[:, owners] * (photons < 0))

    def _turned(self, part: Part, photons: Array, start: int) -> Part:
        """With the error of each signal's mode. One photon's levels begin at `start`."""
        if not self.angle:
            return part
        tilts = (photons == 1) & (self.angle < _ANY_ANGLE)
        spans = {}
        for row in np.flatnonzero(tilts):
            mode, side = (own[part.owners[row]].conj() for own in (self.modes, self.side))
            across = linalg.add(np.eye(len(mode)), -linalg.projector(mode))
            if across.any():
                spans[int(row)] = np.pad(linalg.kron([across, linalg.projector(side)]), (start, 0))
        part = part.tilted(self.angle, spans) if spans else part
        # n photons overlap by cosⁿ(angle).
        log_overlap = math.log1p(-min(2 * math.sin(self.angle / 2) ** 2, 1 - linalg.EPSILON))
        spread = -np.expm1(2 * np.maximum(photons, 0) * log_overlap)
        angles = np.arcsin(np.sqrt(spread)) * ~tilts
        return part.blurred(np.tile(angles, (len(part.low), 1)), shared=True)
