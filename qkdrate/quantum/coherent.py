"""Coherent states of several modes, as kets in the finite space that they span."""

import math
import threading
from typing import Any

import numpy as np

from qkdrate.problem import Array
from qkdrate.quantum.linalg import choose_pivot, real_if_exact, without_dust
from qkdrate.quantum.states import poisson

# Gram matrices of coherent states have eigenvalues far below double precision, and a direction
# that is dropped is one that Eve cannot use. At this precision, all that is dropped is too
# small to change a double-precision amplitude.
_BITS = 400
_NEGLIGIBLE_WEIGHT = 1e-36
_BELOW_PRECISION = 1e-90
# FLINT's working precision is shared by all threads.
_PRECISION_LOCK = threading.Lock()


def coherent_kets(amplitudes: Array, phases: int = 1) -> list[Array]:
    """Kets with the inner products of the coherent states whose amplitudes are the rows.

    A global phase drawn from `phases` even steps leaves a mixture over the photon number modulo
    `phases`. The result has the unnormalised kets of each such part, one row for each state.
    Part k has the Gram matrix e^(−(|a|² + |b|²)/2) Σ (a†b)ⁿ/n! over n ≡ k.
    """
    from flint import acb, acb_mat, ctx

    with _PRECISION_LOCK, ctx.workprec(_BITS):
        states = acb_mat(amplitudes.astype(complex).tolist())
        overlaps = (states * states.conjugate().transpose()).tolist()
        count = len(overlaps)
        vacuum = [(-overlaps[j][j] / 2).exp() for j in range(count)]
        turns = [(acb(2 * step) / phases).exp_pi_i() for step in range(phases)]
        # The sum over n ≡ k is a discrete Fourier transform over the phases.
        parts = [
            [
                acb.dft([(overlap * turn).exp() * left * right / phases for turn in turns])
                for overlap, right in zip(row, vacuum, strict=True)
            ]
            for row, left in zip(overlaps, vacuum, strict=True)
        ]
        return [
            _cholesky(acb_mat([[entry[k] for entry in row] for row in parts]))
            for k in range(phases)
        ]


def _cholesky(gram: Any) -> Array:
    """L with L L† = `gram`, rounded to double precision."""
    from flint import acb_mat

    count = gram.nrows()
    weights = np.array([float(gram[j, j].real) for j in range(count)])
    floor = np.maximum(_NEGLIGIBLE_WEIGHT * weights, _BELOW_PRECISION)
    columns = []
    while True:
        remainder = np.array([float(gram[j, j].real) for j in range(count)])
        live = remainder > floor
        if not live.any():
            break
        pivot = choose_pivot(remainder, live)
        scale = gram[pivot, pivot].real.sqrt()
        column = acb_mat([[(gram[j, pivot] / scale).mid()] for j in range(count)])
        gram = (gram - column * column.conjugate().transpose()).mid()
        columns.append([complex(entry) for entry in column.entries()])
    factor = np.array(columns, complex).reshape(-1, count).T * (weights > floor)[:, None]
    # Only this precision's own rounding is dust here, so the threshold is far below ε.
    return real_if_exact(without_dust(factor, 1e-10 * np.sqrt(np.abs(weights))[:, None]))


def poisson_tail(mean: float, cutoff: int) -> float:
    """The probability of more than `cutoff` photons, to a few rounding errors of itself."""
    terms = poisson(mean, cutoff + 60 + int(2 * mean))
    return math.fsum(terms[cutoff + 1 :])
