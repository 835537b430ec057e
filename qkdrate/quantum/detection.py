"""Heterodyne and homodyne detection of one mode."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from qkdrate.problem import Array
from qkdrate.quantum.linalg import real_if_exact, without_dust
from qkdrate.quantum.states import destroy, phase

MOMENTS = ("q", "p", "n", "d")


def moment_operators(dimension: int) -> Array:
    """q = (a + a†)/√2, p = i(a† − a)/√2, n = a†a and d = a² + a†², on d Fock levels."""
    a = destroy(dimension)
    q, p = (a + a.T) / math.sqrt(2), 1j * (a.T - a) / math.sqrt(2)
    squared = np.roll(a, 1, axis=1) * np.sqrt(np.arange(dimension))
    return np.array([q, p, np.diag(np.arange(dimension)), squared + squared.T])


def thermal_moments(centres: Array, noise: float) -> Array:
    """⟨q⟩, ⟨p⟩, ⟨n⟩ and ⟨d⟩, on a new last axis, of displaced states with `noise` photons."""
    squares = np.abs(centres) ** 2
    q, p = math.sqrt(2) * centres.real, math.sqrt(2) * centres.imag
    d = without_dust(np.array(2 * (centres**2).real), 2 * squares)
    return np.stack([q, p, squares + noise, d], axis=-1)


def weights_above(mean: float, noise: float) -> Iterator[float]:
    """P(more than n photons) for n = 0, 1, ..., in a displaced state with `noise` thermal photons.

    `mean` is the displacement's own. Each chance is a Laguerre polynomial, found by its recurrence.
    """
    ratio, pull = noise / (1 + noise), mean / (1 + noise) ** 2
    before, chance, rest = 0.0, math.exp(-mean / (1 + noise)) / (1 + noise), 1.0
    for n in itertools.count():
        yield max(rest := rest - chance, 0)
        step = ((2 * n + 1) * ratio + pull) * chance - n * ratio**2 * before
        before, chance = chance, step / (n + 1)


def sector_operators(dimension: int, sectors: int, radius: float = 0.0) -> Array:
    """∫|γ⟩⟨γ| d²γ/π over each sector of the plane, outside the disc |γ| < `radius`.

    Sector j is centred on the angle 2πj/`sectors`. The last operator is that of the disc.
    """
    levels, orders = np.arange(dimension), np.arange(2 * dimension - 1) / 2 + 1
    outside, disc = np.ones(len(orders)), np.zeros(dimension)
    if radius > 0:
        from scipy.special import gammainc, gammaincc

        outside, disc = gammaincc(orders, radius**2), gammainc(levels + 1, radius**2)
    regions = turned(_first_sector(outside, sectors), sectors) / sectors
    return real_if_exact(np.array([*regions, np.diag(disc)]))


def ring_operator(dimension: int, sectors: int, inner: float, outer: float) -> Array:
    """The same integral over the part of sector 0 between two radii, which may be 0 and ∞.

    Every entry keeps its relative digits, however small it is.
    """
    from scipy.special import gammainc, gammaincc

    orders, ends = np.arange(2 * dimension - 1) / 2 + 1, np.array([[inner], [outer]]) ** 2
    below, above = gammainc(orders, ends), gammaincc(orders, ends)
    between = np.where(below[1] < above[0], below[1] - below[0], above[0] - above[1])
    return _first_sector(between, sectors) / sectors


def _first_sector(shares: Array, sectors: int) -> Array:
    """`sectors` times its operator, from the share of each radial integral that it covers."""
    levels = np.arange((len(shares) + 1) // 2)
    log_gamma = np.array([math.lgamma(order / 2 + 1) for order in range(len(shares))])
    log_norms = log_gamma[::2] / 2
    total, difference = levels[:, None] + levels, levels[:, None] - levels
    radial = np.exp(log_gamma[total] - log_norms[:, None] - log_norms) * shares[total]
    angular = np.sinc(difference / sectors) * ((difference % sectors != 0) | (difference == 0))
    return radial * angular


def turned(first: Array, sectors: int) -> Array:
    """Operators of sector 0, turned to each sector on a new first axis."""
    difference = np.subtract.outer(*[np.arange(first.shape[-1])] * 2)
    turns = np.array([phase(2 * math.pi * step / sectors) for step in range(sectors)])
    return np.array([first * turns[difference * j % sectors] for j in range(sectors)])


def sector_probabilities(centres: Array, noise: float, sectors: int, radius: float) -> Array:
    """The chance of each sector, then of the disc, for displaced states with `noise` photons.

    The heterodyne outcome is Gaussian. Its radial integral has a closed form, and the angle
    is integrated by Gauss–Legendre panels narrower than the Gaussian.
    """
    width = math.sqrt(1 + noise)
    centres, radius = centres[..., None, None] / width, radius / width
    panels = math.ceil((1 + np.abs(centres).max()) * 8 / sectors)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    steps = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels - 0.5).ravel()
    angles = 2 * math.pi * (np.arange(sectors)[:, None] + steps) / sectors
    aligned = centres * np.exp(-1j * angles)
    erfc = np.vectorize(math.erfc)

    def beyond(radius: float) -> Array:
        along, offset = aligned.real, radius - aligned.real
        radial = np.exp(-(offset**2)) + math.sqrt(math.pi) * along * erfc(offset)
        density = np.exp(-(aligned.imag**2)) * np.maximum(radial, 0)
        return density @ np.tile(weights, panels) / (2 * panels * sectors)

    kept = beyond(radius)
    disc = np.maximum(1 - kept.sum(axis=-1, keepdims=True), 0) * (radius > 0)
    return np.concatenate([kept, disc], axis=-1)


def half_line_operators(dimension: int, threshold: float) -> Array:
    """The projectors on q > t, q < −t, p > t and p < −t for the threshold t, on d Fock levels."""
    levels = np.arange(dimension)
    # The wave functions at the threshold, after a 0 for the level below the vacuum.
    waves = [0.0, math.pi**-0.25 * math.exp(-(threshold**2) / 2)]
    for n in range(1, dimension):
        waves.append(math.sqrt(2 / n) * threshold * waves[-1] - math.sqrt(1 - 1 / n) * waves[-2])
    wave, lowered = np.array(waves[1:]), np.sqrt(2 * levels) * waves[:-1]
    # The integral of two different wave functions is their Wronskian over their energy gap.
    difference = levels[:, None] - levels
    wronskian = np.outer(lowered, wave) - np.outer(wave, lowered)
    above = wronskian / (2 * difference + (difference == 0))
    steps = wave * lowered / np.maximum(2 * levels, 1)
    np.fill_diagonal(above, math.erfc(threshold) / 2 + np.cumsum(steps))
    quarter_turns = np.array([1, 1j, -1, -1j])
    return np.array([above * quarter_turns[difference * turn % 4] for turn in (0, 2, 1, 3)])


def half_line_probabilities(centres: Array, noise: float, threshold: float) -> Array:
    """The chance of those four, on a new last axis, for displaced states with `noise` photons."""
    means = math.sqrt(2) * np.stack([centres.real, -centres.real, centres.imag, -centres.imag], -1)
    return np.vectorize(math.erfc)((threshold - means) / math.sqrt(1 + 2 * noise)) / 2


def behind_loss(effects: Array, transmittance: float) -> Array:
    """What effects on Fock levels measure if the light is attenuated first.

    Loss never adds a photon, so the levels up to a cut-off need none beyond it.
    """
    if transmittance == 1:
        return effects
    size = effects.shape[-1]
    log_factorials = np.array([math.lgamma(n + 1) for n in range(size)])
    total = np.zeros_like(effects)
    for lost in range(size):
        kept = np.arange(size - lost)
        log_ways = log_factorials[lost:] - log_factorials[kept] - log_factorials[lost]
        logs = log_ways + kept * math.log(transmittance) + lost * math.log1p(-transmittance)
        amplitudes = np.exp(logs / 2)
        total[:, lost:, lost:] += np.outer(amplitudes, amplitudes) * effects[:, kept[:, None], kept]
    return total
