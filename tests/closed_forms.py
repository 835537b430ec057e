"""Formulas from the literature, which owe nothing to qkdrate."""

import math

import numpy as np


def h(p):
    return -sum(q * math.log2(q) for q in (p, 1 - p) if q > 0)


def bb84(error_rate):
    return 1 - 2 * h(error_rate)


def sandwiched_theta(states, s):
    """Σ_z Tr (σ^(−s/2) σ_z σ^(−s/2))^α, for Eve's unnormalised state given each key symbol."""
    values, vectors = np.linalg.eigh(sum(states))
    kept = values > 1e-14 * values.max()
    root = vectors[:, kept] * values[kept] ** (-s / 2)
    spectra = [np.linalg.eigvalsh(root.conj().T @ state @ root) for state in states]
    return float((np.maximum(spectra, 0) ** (1 / (1 - s))).sum())
