"""A passive receiver's rate against a linear program that shares no code with qkdrate.

Bit and phase flips leave everything as it is, so a round has one of five results: the right or the
wrong detector of its basis, one of the other basis, several, or none.
"""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar

from tests.closed_forms import h

MEANS, MOST, DARK, ERROR, CHOSEN = (0.5, 0.1, 0), 10, 1e-6, 0.01, (0.9, 0.1)


def results(photons):
    """The first four results, from the mean photon numbers at the four detectors."""
    click = 1 - (1 - DARK) * np.exp(-np.array(photons))
    alone = click / (1 - click) * np.prod(1 - click)
    patterns = (p for p in itertools.product([0, 1], repeat=4) if sum(p) > 1)
    several = sum(np.prod(np.where(p, click, 1 - click)) for p in patterns)
    return np.array([alone[0], alone[1], alone[2] + alone[3], several])


def moves(own):
    """What Eve can send: a right photon, a wrong one, four flags, a flag for none, the vacuum."""
    quiet, floor = (1 - DARK) ** 3, 2 * 0.9 * 0.1
    photon = np.array([own * quiet, 0, (1 - own) * quiet, 1 - quiet])
    flags = (1 - floor) * np.diag([1, 1, 1, 1, 0])[:, :4] + [0, 0, 0, floor]
    return np.array([photon, photon[[1, 0, 2, 3]], *flags, results([0] * 4)])


def least_entropy(transmittance, tangent):
    """The entropy is convex, so its tangent at any phase error rate gives a lower bound."""
    shape = (MOST + 1, 2, 8)
    unit = np.eye(np.prod(shape)).reshape(*shape, -1)
    seen = np.einsum("nbmv,bmr->nbrv", unit, [moves(own) for own in CHOSEN])
    rows, values = [*unit.sum(axis=2).reshape(-1, unit.shape[-1])], [1.0] * 2 * (MOST + 1)
    # With at most one photon, Eve cannot tell the basis before she chooses what Bob gets.
    alike = [([0, 1], [0, 1]), ([2, 3], [4]), ([4], [2, 3]), ([5], [5]), ([6], [6])]
    for n, (in_z, in_x) in itertools.product((0, 1), alike):
        rows.append((unit[n, 0, in_z].sum(axis=0) - unit[n, 1, in_x].sum(axis=0)) / transmittance)
        values.append(0)
    for mean, (basis, own) in itertools.product(MEANS, enumerate(CHOSEN)):
        poisson = [math.exp(-mean) * mean**n / math.factorial(n) for n in range(MOST + 1)]
        shares = np.array([own * (1 - ERROR), own * ERROR, (1 - own) / 2, (1 - own) / 2])
        observed = results(mean * transmittance * shares)
        rows += [*(np.tensordot(poisson, seen[:, basis], 1) / observed[:, None])]
        values += [1] * 4
    passed, flipped = unit[1, 1, :2].sum(axis=0), unit[1, 1, 1]
    slope = math.log2((1 - tangent) / tangent)
    secret = (1 - h(tangent)) * passed - slope * (flipped - tangent * passed)
    cost = 0.9 * math.exp(-0.5) * (seen[0, 0, :2].sum(axis=0) + 0.5 * 0.9 * secret)
    # Only the vacuum is likely, so the other moves are counted in units of the transmittance.
    scale = np.tile([transmittance] * 7 + [1], 2 * (MOST + 1))
    found = linprog(cost * scale / transmittance, A_eq=np.array(rows) * scale, b_eq=values)
    return found.fun * transmittance


@pytest.mark.parametrize("loss", [10, 35])
def test_a_passive_receiver_meets_the_linear_program(read, rate, edited, loss):
    text, settings = edited("bb84_passive"), {"loss_db": loss, "eta_V": 1, "eta_D": 1, "eta_A": 1}
    best = minimize_scalar(lambda e: -least_entropy(10 ** (-loss / 10), e), bounds=(0.005, 0.05))
    proven = -best.fun - read(text).compile(settings).leak
    assert rate(text, **settings) == pytest.approx(proven, rel=1e-5)
