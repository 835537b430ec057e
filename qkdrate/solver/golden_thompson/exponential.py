"""Divided differences of exp, which give a matrix exponential's derivatives in its eigenbasis."""

import numpy as np

from qkdrate.problem import Array


def first_differences(values: Array) -> Array:
    """e[a, b] = (e^a − e^b)/(a − b) for all pairs along the last axis."""
    a, b = values[..., :, None], values[..., None, :]
    gap = np.maximum(np.abs(a - b), 1e-100)
    return np.exp(np.maximum(a, b)) * -np.expm1(-gap) / gap


def second_differences(values: Array) -> Array:
    """e[a, b, c] for all triples along the last axis, whose values must be ascending."""
    # The difference is symmetric, so divide by the widest gap of the three.
    low, middle, high = np.sort(np.indices((values.shape[-1],) * 3), axis=0)
    first = first_differences(values)
    above, below = first[..., high, middle], first[..., middle, low]
    gap = values[..., high] - values[..., low]
    close = gap < 1e-5
    return np.where(close, (above + below) / 4, (above - below) / np.where(close, 1, gap))
