"""Threshold detectors and heterodyne detection."""

import math

import numpy as np

from qkdrate.problem import Array
from qkdrate.quantum.linalg import real_if_exact, without_dust
from qkdrate.quantum.states import destroy, phase

MOMENTS = ("q", "p", "n", "d")


def pulse_clicks(photons: Array, dark_count: float) -> Array:
    """The probabilities of outcomes 0, 1 and "no click" of a pair of threshold detectors.

    The last axis of `photons` holds the mean photon numbers of the coherent light that they
    register. A double click gives a random outcome.
    """
    log_silent = math.log1p(-dark_count) - photons
    return _assign(-np.expm1(log_silent), np.exp(log_silent))


def photon_clicks(arrival: Array, dark_count: float) -> Array:
    """The same for one photon, given the probability that each detector registers it."""
    clicks = np.array([[1, dark_count], [dark_count, 1], [dark_count, dark_count]])
    lost = np.maximum(1 - arrival.sum(axis=-1, keepdims=True), 0)
    return np.concatenate([arrival, lost], axis=-1) @ _assign(clicks, 1 - clicks)


def _assign(click: Array, silent: Array) -> Array:
    outcomes = click * (silent + click / 2)[..., ::-1]
    return np.concatenate([outcomes, silent.prod(axis=-1, keepdims=True)], axis=-1)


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


def sector_operators(dimension: int, sectors: int, radius: float = 0.0) -> Array:
    """∫|γ⟩⟨γ| d²γ/π over each sector of the plane, outside the disc |γ| < `radius`.

    Sector j is centred on the angle 2πj/`sectors`. The last operator is that of the disc.
    """
    levels = np.arange(dimension)
    orders = np.arange(2 * dimension - 1) / 2 + 1
    log_gamma = np.array([math.lgamma(order) for order in orders])
    log_norms = log_gamma[::2] / 2
    total, difference = levels[:, None] + levels, levels[:, None] - levels
    radial = np.exp(log_gamma[total] - log_norms[:, None] - log_norms)
    disc = np.zeros(dimension)
    if radius > 0:
        from scipy.special import gammainc, gammaincc

        radial *= gammaincc(orders, radius**2)[total]
        disc = gammainc(levels + 1, radius**2)
    radial *= np.sinc(difference / sectors) * ((difference % sectors != 0) | (difference == 0))
    turns = np.array([phase(2 * math.pi * step / sectors) for step in range(sectors)])
    regions = [radial * turns[difference * j % sectors] / sectors for j in range(sectors)]
    return real_if_exact(np.array([*regions, np.diag(disc)]))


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
    turned = centres * np.exp(-1j * angles)
    erfc = np.vectorize(math.erfc)

    def beyond(radius: float) -> Array:
        along, offset = turned.real, radius - turned.real
        radial = np.exp(-(offset**2)) + math.sqrt(math.pi) * along * erfc(offset)
        density = np.exp(-(turned.imag**2)) * np.maximum(radial, 0)
        return density @ np.tile(weights, panels) / (2 * panels * sectors)

    kept = beyond(radius)
    disc = np.maximum(1 - kept.sum(axis=-1, keepdims=True), 0) * (radius > 0)
    return np.concatenate([kept, disc], axis=-1)
