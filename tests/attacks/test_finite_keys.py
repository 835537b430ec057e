"""A plan's inequality on explicit attacks, with each class worked out from Eve's own states."""

from collections import defaultdict
from math import exp, factorial

import numpy as np
import pytest

import qkdrate
from tests.closed_forms import sandwiched_theta

KETS = {"H": [1, 0], "V": [0, 1], "D": [0.5**0.5, 0.5**0.5], "A": [0.5**0.5, -(0.5**0.5)]}
SENT = dict(zip(KETS, [0.4, 0.3, 0.2, 0.1], strict=True))
CHOSEN = dict(zip(KETS, [0.7, 0.7, 0.3, 0.3], strict=True))
PULSES = {"signal": (0.5, 0.6), "decoy": (0.1, 0.3), "vacuum": (0, 0.1)}
TEST = 0.2
FILE = """
systems:
  A:
    coherent: {{H: zero, V: one, D: plus, A: minus}}
    probabilities: [0.4, 0.3, 0.2, 0.1]
    intensities: {{signal: 0.5, decoy: 0.1, vacuum: 0}}
    intensity_probabilities: [0.6, 0.3, 0.1]
    key_intensities: [signal, decoy]
    phases: continuous
    cutoff: {cutoff}
  B: {{detectors: [{{H: zero, V: one}}, {{D: plus, A: minus}}], probabilities: [0.7, 0.3]}}
link: {{loss_db: {loss}, misalignment: 2%, dark_count: 1e-3}}
sifting: [{{A: [H, V], B: [H, V]}}, {{A: [D, A], B: [D, A]}}]
key: {holder}
finite: {{rounds: {rounds}, test: 0.2}}
"""


def psi(channels, holder, s):
    """Eve counts the photons. `channels[n][signal]` is her ket beside each of Bob's levels."""
    found = defaultdict(float)
    for name, (mean, share) in PULSES.items():
        for entry, basis in enumerate(("HV", "DA")):
            kept = theta = 0
            for photons, channel in enumerate(channels):
                chance = exp(-mean) * mean**photons / factorial(photons)
                if photons == len(channels) - 1:
                    chance = 1 - sum(exp(-mean) * mean**n / factorial(n) for n in range(photons))
                states = defaultdict(float)
                for a in basis:
                    weight = share * chance * SENT[a]
                    found[f"A={a}, B=none | {name}"] += weight * np.linalg.norm(channel[a][2]) ** 2
                    for b in KETS:
                        ket = (weight * CHOSEN[b]) ** 0.5 * (KETS[b] @ channel[a][:2])
                        secret = (1 - TEST) * (b in basis and name != "vacuum")
                        found[f"A={a}, B={b} | {name}"] += (1 - secret) * np.linalg.norm(ket) ** 2
                        states[a if holder == "A" else b] += secret * np.outer(ket, ket.conj())
                if (trace := sum(states.values()).trace().real) > 0:
                    kept, theta = kept + trace, theta + sandwiched_theta([*states.values()], s)
            found[f"key of sifting[{entry}] | {name}"] = kept**s * theta ** (1 - s)
    return found


def attack(numbers, honest=0.0):
    """One ket for the vacuum, an isometry for one photon, and signals that she knows for more.

    With `honest`, Eve moves towards blocking the vacuum and passing on the rest.
    """
    vacuum, single, several = (
        part.reshape(shape)
        for part, shape in zip(np.split(numbers, [9, 27]), [(3, 3), (9, 2), (4, 3)], strict=True)
    )
    vacuum = vacuum + honest * np.diag([0, 0, 1])
    single = np.linalg.qr(single + honest * np.eye(9)[:, [0, 3]])[0]
    several = several + honest * np.array([[*ket, 0] for ket in KETS.values()])
    channels = [
        dict.fromkeys(KETS, vacuum / np.linalg.norm(vacuum)),
        {a: (single @ KETS[a]).reshape(3, 3) for a in KETS},
    ]
    known = zip(KETS, several, np.eye(4), strict=True)
    return [*channels, {a: np.outer(ket / np.linalg.norm(ket), tag) for a, ket, tag in known}]


@pytest.mark.parametrize(
    ("holder", "loss", "rounds", "cutoff"),
    [("A", 3, 1e6, 10), ("B", 0, 1e5, 1), ("A", 10, 1e10, 3)],
)
def test_no_attack_beats_a_plan(tmp_path, holder, loss, rounds, cutoff):
    path = tmp_path / "decoy.yaml"
    path.write_text(FILE.format(holder=holder, loss=loss, rounds=rounds, cutoff=cutoff))
    plan = qkdrate.plan(qkdrate.load(path))

    def shortfall(numbers, honest):
        """1 − Σ 2^(s·f) Ψ, over s."""
        found = psi(attack(numbers, honest), holder, plan.order)
        return (1 - 2 ** (plan.order * plan.weights) @ [found[n] for n in plan.names]) / plan.order

    random = np.random.default_rng(loss)
    found = [
        shortfall(random.normal(size=(39, 2)) @ [1, 1j], honest)
        for honest in np.geomspace(0.1, 100, 100)
    ]
    # The best attack comes close, so the inequality is tested where it could fail.
    assert -1e-10 < min(found) < np.median(found) / 3
