"""Draw twin-field and decoy MDI beside their usual yardsticks, into the folder given."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linprog
from scipy.stats import entropy, poisson

import qkdrate

MEANS = np.array([0.4, 0.05, 0])
DARK_COUNT, ROTATION, EFFICIENCY = 1e-7, np.arcsin(0.1), 1.16
MOST_PHOTONS = 10


def h(p: float) -> float:
    return float(entropy([p, 1 - p], base=2))


def gains(loss_db: float, basis: np.ndarray) -> np.ndarray:
    """The chances of plus and minus in mdi_decoy, by both intensities and both bits."""
    pulses = np.sqrt(MEANS * 10 ** (-loss_db / 20))[:, None, None] * basis
    cos, sin = np.cos(ROTATION), np.sin(ROTATION)
    a = (pulses @ [[cos, sin], [-sin, cos]])[:, None, :, None, None]
    b = pulses[None, :, None, :, None] * np.exp(2j * np.pi * np.arange(32) / 32)[:, None]
    photons = np.abs(np.concatenate([a + b, a - b], axis=-1)) ** 2 / 2 - np.log1p(-DARK_COUNT)
    h1, v1, h2, v2 = np.moveaxis(np.expm1(photons), -1, 0)
    silent = np.exp(-photons.sum(axis=-1))
    return (np.array([h1 * v1 + h2 * v2, h1 * v2 + h2 * v1]) * silent).mean(axis=-1)


def one_photon_each(observed: np.ndarray, sign: int) -> float:
    """The least (sign 1) or greatest (−1) yield of one photon a side that the gains allow."""
    chances = poisson.pmf(np.arange(MOST_PHOTONS + 1), MEANS[:, None])
    weights, unit = np.kron(chances, chances), observed.max()
    rest = np.maximum(1 - weights.sum(axis=1), 0)
    limits = np.concatenate([observed.ravel(), rest - observed.ravel()]) / unit
    wanted = sign * np.eye(weights.shape[1])[MOST_PHOTONS + 2]
    found = linprog(wanted, np.vstack([weights, -weights]), limits, bounds=(0, 1 / unit))
    return float(sign * found.fun * unit)


def linear_program(loss_db: float) -> float:
    """The usual rate, from the gains and error rates of each basis."""
    z = gains(loss_db, np.eye(2)).sum(axis=0) / 4
    plus, minus = gains(loss_db, np.array([[1, 1], [1, -1]]) / np.sqrt(2)) / 4
    x_errors = (plus[..., ::-1] + minus).trace(axis1=2, axis2=3)
    z_yield, x_yield = (one_photon_each(own.sum(axis=(2, 3)), 1) for own in (z, plus + minus))
    secret = poisson.pmf(1, MEANS[0]) ** 2 * z_yield
    secret *= 1 - h(min(one_photon_each(x_errors, -1) / x_yield, 0.5))
    gain = z[0, 0].sum()
    return float(secret - EFFICIENCY * gain * h(z[0, 0].trace() / gain)) / 4


def draw(name: str, losses: range, other: str, others: list[float], folder: str) -> None:
    protocol = qkdrate.load(name)
    rates = [protocol.rate(loss_db=loss).key_rate for loss in losses]
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.semilogy(losses, rates, "o-", label="qkdrate")
    axes.semilogy(losses, others, "--", label=other)
    axes.set(title=protocol.name, xlabel="total loss (dB)", ylabel="key rate (bits per signal)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(Path(folder, f"{name.replace('_', '-')}.png"), dpi=110)
    for row in zip(losses, rates, others, strict=True):
        print("{} at {} dB: {:.4g}, against {:.4g}".format(name, *row))


if __name__ == "__main__":
    near, far = range(0, 61, 10), range(20, 101, 10)
    draw("mdi_decoy", near, "linear program", [*map(linear_program, near)], sys.argv[1])
    bound = [-np.log2(1 - 10 ** (-loss / 10)) for loss in far]
    draw("twin_field", far, "repeaterless bound", bound, sys.argv[1])
