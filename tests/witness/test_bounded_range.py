"""A receiver with a range, in light above the photons that its model tracks.

The model's statistics differ from the real ones here. The claims are those of docs/heterodyne.md:
the widened limits hold the model's state, and each payment covers what its entropy gains.
"""

import math
from functools import cache

import numpy as np
import pytest

from tests.closed_forms import h
from tests.witness import adapter, attacks
from tests.witness.experiment import Experiment
from tests.witness.links import generator, place
from tests.witness.receivers import Heterodyne
from tests.witness.sources import Source
from tests.witness.witness import ORDER, ROUNDING, Secrecy, Witness, draws

RECEIVERS = {"ideal": (2, 1, 0), "noisy": (3, 0.8, 0.1)}
#: u of the derivation.
MIXING = 2.0**-26
heterodyne = cache(Heterodyne)


def experiment_with(random, source, receiver, attack, key):
    signals, rings = list(range(source.signals)), list(range(len(receiver.names)))
    sifting = [(signals, rings[:4])] if key == "A" else [(signals, rings[:3:2])]
    return Experiment([source], [receiver], attack, sifting, key, random.uniform(0.1, 0.5))


def model_effects(receiver, tracked):
    """Those of a receiver that says `beyond` whenever it gets more photons."""
    low = np.arange(receiver.most + 1) <= tracked
    effects = receiver.effects * np.outer(low, low)
    effects[-1] += np.diag(~low)
    return effects


def worst_light(receiver, tracked, label, sign):
    """The ket whose chance of this label is furthest from the model's, per round that is beyond."""
    scale = receiver.effects[-1].diagonal().real ** -0.5
    difference = (receiver.effects - model_effects(receiver, tracked))[label]
    ket = scale * np.linalg.eigh(sign * difference * np.outer(scale, scale))[1][:, -1]
    return ket / np.linalg.norm(ket)


@pytest.fixture(params=[(name, few) for name in RECEIVERS for few in (True, False)], ids=str)
def witness(request, monkeypatch, tmp_path, seed):
    """Eve taps the light, or she replaces it with the worst for one label and keeps the signal."""
    name, few = request.param
    if few:
        adapter.track_few_photons(monkeypatch)
    random, receiver = generator(seed, name), heterodyne(*RECEIVERS[name])
    source = Source(random, "discrete", signals=2, modes=1, means=(0.3, 0.1), key_intensities=2)
    attack, key = attacks.tapping(random, source, receiver, noise=0.2), "BA"[seed // 2 % 2]
    if seed % 3:
        model = adapter.compiled(
            experiment_with(random, source, receiver, attack, key).write(tmp_path)
        )
        tracked, label = len(model.devices[1].blocks) - 2, random.integers(len(receiver.labels))
        light = worst_light(receiver, tracked, label * (seed > 2), (-1) ** seed)
        attack = light[:, None, None] * np.eye(source.size)
    return Witness(experiment_with(random, source, receiver, attack, key), tmp_path)


@draws(3)
def test_the_payments_cover_the_light_that_is_left_out(witness):
    witness.check_state()
    check_rate(witness)
    check_plans(witness)


@draws(2)
@pytest.mark.parametrize(
    "limits",
    [{"kind": "discrete", "leakage": 0.01}, {"kind": "continuous", "intensities": 0.1}],
    ids=lambda limits: limits["kind"],
)
def test_a_source_within_limits_before_a_range(monkeypatch, tmp_path, limits, seed):
    adapter.track_few_photons(monkeypatch)
    random, receiver = generator(seed, limits), heterodyne(*RECEIVERS["ideal"])
    source = Source(random, where=place(seed), signals=2, modes=1, means=(0.3,), **limits)
    attack = attacks.tapping(random, source, receiver, noise=0.2)
    experiment = experiment_with(random, source, receiver, attack, "BA"[seed % 2])
    witness = Witness(experiment, tmp_path)
    witness.check_state()
    problem, real = witness.model.problem, experiment.eves_states.values()
    entropy = sum(Secrecy.of_eve(states).von_neumann for states in real)
    model = Secrecy.of_model(problem, witness.state, 2)
    assert model.von_neumann - problem.tail.bits <= entropy + ROUNDING
    model, real = witness.class_probabilities()
    reach = np.asarray(witness.model.classes.tail.reach)[0]
    assert (abs(model - real) <= reach @ model + 1e-13).all()


def check_rate(witness):
    """The model's key state is below the real one plus a part of the weight that is paid for."""
    experiment, problem = witness.experiment, witness.model.problem
    tracked = len(witness.model.devices[1].blocks) - 2
    real = experiment.eves_states
    cut = experiment.eves_states_with([model_effects(experiment.receivers[0], tracked)])
    gained = np.linalg.eigvalsh([np.subtract(cut[name], real[name]) for name in real])
    assert gained[gained > 0].sum() <= problem.tail.weight + 1e-14
    symbols = gained.shape[1]
    # A part of weight t adds its own entropy, and that of the mixture's weights.
    t = problem.tail.weight
    assert problem.tail.bits >= t * math.log2(symbols) + (1 + t) * h(t / (1 + t))
    model = Secrecy.of_model(problem, witness.state, symbols)
    expected = sum(Secrecy.of_eve(states).von_neumann for states in cut.values())
    assert model.von_neumann == pytest.approx(expected, abs=10 * ROUNDING)
    entropy = sum(Secrecy.of_eve(states).von_neumann for states in real.values())
    assert model.von_neumann - problem.tail.bits <= entropy + ROUNDING


def check_plans(witness):
    """Σ 2^(s·f)·Φ of the real devices, for the paid weights, is at most the model's Σ 2^(s·f)·Ψ."""
    classes, names, experiment = (
        witness.model.classes,
        witness.model.class_names,
        witness.experiment,
    )
    model, real = witness.class_probabilities()
    reach, keyed = np.asarray(classes.tail.reach)[0], classes.keyed
    assert (abs(model - real) <= reach @ model + 1e-13).all()
    symbols = len(experiment.sifting[0][experiment.holder])
    # The weights that favour the real devices most.
    directions = np.sign(real - model)
    for name, states in experiment.eves_states.items():
        number, states = names.index(name), np.array(states) * (1 - experiment.test)
        theta = model[number] - witness.of_class(name, len(states)).renyi
        model[number] = model[number] ** ORDER * theta ** (1 - ORDER)
        real[number] = optimised_sandwiched(states)
    for bits in (directions, 3 * directions, 1.0 * keyed, 0 * directions):
        paid = classes.paid(bits, ORDER)[0]
        assert np.isfinite(paid).all()
        assert 2 ** (ORDER * paid) @ real <= 2 ** (ORDER * bits) @ model + 1e-12
        # No attack attains every step of the derivation, so its factors are checked too.
        v = 2 ** (ORDER * paid) / (1 - MIXING) ** (ORDER * keyed)
        factors = v + (abs(v - 1) + keyed * v * (1 - (MIXING / symbols) ** ORDER)) @ reach
        assert (factors <= 2 ** (ORDER * bits) + 1e-14).all()


def optimised_sandwiched(states):
    """At least Φ = min over σ of ‖σ^(−s/2) ω σ^(−s/2)‖_α, by iterating its stationary condition."""
    sigma, least = states.sum(axis=0), math.inf
    for _ in range(8):
        side = power(sigma / sigma.trace().real, -ORDER / 2)
        sigma = sum(power(side @ state @ side, 1 / (1 - ORDER)) for state in states)
        least = min(least, sigma.trace().real ** (1 - ORDER))
    return least


def power(positive, exponent):
    values, vectors = np.linalg.eigh(positive)
    kept = values > 1e-15 * values.max()
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].conj().T
