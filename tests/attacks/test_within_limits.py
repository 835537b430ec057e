"""Devices within their limits, under explicit attacks, with no code from qkdrate.protocol.

A party is an array of operators, by intensity and label. An attack is a matrix J on all parties
whose marginal on the sources is 1, so that a cell has the probability Tr (its operators)·J.
"""

import copy
import itertools
import math
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import poisson

import qkdrate
from tests.attacks.conftest import Lab, Receiver, occupations, photons_in, secrecy

BB84 = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]])
MEANS = {"signal": 0.2, "decoy": 0.05, "vacuum": 0}
SOURCE = {
    "intensities": 0.03,
    "angle": 0.03,
    "leakage": 1e-5,
    "side_channel": 1e-4,
    "phase_uniformity": 0.9,
}


@dataclass
class Party:
    """`text` has the nominal device with its limits, and `exact` the real one, if a file can."""

    text: str
    exact: str | None
    labels: list
    operators: np.ndarray
    #: For a source, the photons on each of its levels, or −1 where Eve has erased the pulse.
    photons: np.ndarray | None = None


def within(random, *shape):
    """Numbers from −1 to 1: corners in half of the draws."""
    drawn = random.uniform(-1, 1, shape)
    return np.sign(drawn) if random.random() < 0.5 else drawn


def turned(random, ket, angle):
    """A ket, or a purification, at this angle in a random direction."""
    error = Lab.gaussian(random, *ket.shape) * (random.random(ket.shape) < 0.7) + 1e-3
    error -= ket * np.vdot(ket, error)
    return math.cos(angle) * ket + math.sin(angle) * error / np.linalg.norm(error)


def sender(random, modes, keys, laser, most=3):
    """`laser` is None for single photons, or else its `phases`."""
    limits = {key: SOURCE[key] for key in keys}
    count, chances = len(modes), Lab.probabilities(random, len(modes), len(modes))
    errors = abs(within(random, count)) * limits.get("angle", 0)
    real = np.array([turned(random, *pair) for pair in zip(modes, errors, strict=True)])
    spread, stated = limits.get("intensities", 0), dict(limits)
    nominal = np.array([*MEANS.values()] if laser else [1.0])
    means = nominal[:, None] * (1 + spread * within(random, len(nominal), count))
    if spread:
        stated["intensities"] = f"{{signal: {spread}, decoy: {spread}, vacuum: [0, 1e-4]}}"
        means[-1] = 5e-5 * (1 + within(random, count))
    numbers = range(most + 1) if laser else [1]
    beside = 1 + bool({"leakage", "side_channel"} & {*keys})
    photons = np.repeat([n for n in numbers for _ in occupations(2, n)], beside)
    photons = np.append(photons, -1) if laser else photons
    uniform = {"continuous": limits.get("phase_uniformity", 1)}.get(laser, float(not laser))
    phase, states = np.exp(2j * np.pi * random.random() * (laser != 1)), []
    for (_, j), mean in np.ndenumerate(means):
        side = np.eye(beside)[0]
        if "side_channel" in keys:
            side = turned(random, side + 0j, math.asin(limits["side_channel"] ** 0.5))
        weights = poisson.pmf(numbers, mean) if laser else [1]
        kets = [
            w**0.5 * np.kron(photons_in(real[j], n), side)
            for n, w in zip(numbers, weights, strict=True)
        ]
        fock = block_diag(*(ket[:, None] for ket in kets))
        fixed = fock @ phase ** np.array(numbers)
        # The columns purify the pulse.
        pulse = np.column_stack([uniform**0.5 * fock, (1 - uniform) ** 0.5 * fixed])
        if laser:
            pulse = block_diag(pulse, poisson.sf(most, mean) ** 0.5)
        if "leakage" in keys:
            pulse = turned(random, pulse, math.asin(limits["leakage"] ** 0.5))
        states.append(chances[j] * (pulse @ pulse.conj().T).T)

    def text(kets, intensities):
        if not laser:
            return f"signals: {Lab.text(kets)}, probabilities: {Lab.text(chances)}"
        named = ", ".join(f"{n}: {Lab.text(v)}" for n, v in zip(MEANS, intensities, strict=True))
        return (
            f"coherent: {Lab.text(kets)}, probabilities: {Lab.text(chances)}, "
            f"intensities: {{{named}}}, phases: {laser}, cutoff: {most - 1}"
        )

    tolerances = ", ".join(f"{key}: {value}" for key, value in stated.items())
    return Party(
        "{" + text(modes, nominal) + f", tolerances: {{{tolerances}}}}}",
        "{" + text(real, means) + "}" if {*keys} <= {"angle", "intensities"} else None,
        list(map(str, range(count))),
        np.reshape(states, (*means.shape, len(photons), -1)),
        photons,
    )


def receiver(random, nominal, keys, most=2):
    """Its levels are those of 0 to `most` photons."""
    nominal.efficiencies *= random.choice([0.7, 1])
    real, limits = copy.copy(nominal), []
    real.effects = cache(real._effects)
    if "efficiencies" in keys:
        real.efficiencies = np.minimum(nominal.efficiencies * (1 + 0.1 * within(random, 2, 2)), 1)
        limits.append("efficiencies: 10%")
    if "dark_count" in keys:
        real.dark = 1e-3 * (1 + within(random, 2, 2))
        limits.append("dark_count: [0, 2e-3]")
    effects = [block_diag(*own) for own in zip(*map(real.effects, range(most + 1)), strict=True)]
    text = f"{nominal.text()[:-1]}, tolerances: {{{', '.join(limits)}}}}}"
    return Party(text, real.text(), nominal.labels, np.array([effects]))


def over_a_link(random, source, most):
    """Eve counts the photons, disturbs them, and keeps whatever came beside them."""
    starts, size = [0, 1, 3, 6], len(source.photons)
    loss, attack = random.uniform(0.1, 0.9), 0
    for photons in set(source.photons):
        levels = np.flatnonzero(source.photons == photons)
        maps = (
            {0: np.ones((1, 1, 1))}
            if photons < 0
            else Lab.eve(random, photons, loss, 0.03, most=most)
        )
        for arriving, own in maps.items():
            for beside in levels.reshape(own.shape[2], -1).T:
                kets = np.zeros((own.shape[1], size, starts[most + 1]), complex)
                kets[:, beside, starts[arriving] : starts[arriving + 1]] = own.transpose(1, 2, 0)
                kets = kets.reshape(len(kets), -1)
                attack = attack + kets.T @ kets.conj()
    return attack


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-15 * values.max()
    return (vectors[:, kept] * np.sqrt(values[kept])).conj().T


def cells(parties):
    """Each cell's intensities, labels and operator."""
    for setting in itertools.product(*(range(len(p.operators)) for p in parties)):
        for labels in itertools.product(*(range(len(p.labels)) for p in parties)):
            own = zip(parties, setting, labels, strict=True)
            yield setting, labels, reduce(np.kron, [p.operators[i, y] for p, i, y in own])


def key_effects(parties, holder):
    """The operator of each symbol. Everyone keeps their first two labels, and a relay its first."""
    kept = [p.operators[0, : 1 if p.labels[0] == "bell" else 2] for p in parties]
    return [
        reduce(np.kron, [k[symbol] if n == holder else k.sum(axis=0) for n, k in enumerate(kept)])
        for symbol in range(2)
    ]


def best_attack(parties, holder, attack):
    """The least entropy of any attack on these levels with the same statistics, from above."""
    sent = math.prod(len(p.photons) for p in parties if p.photons is not None)
    operators = [sent * operator for _, _, operator in cells(parties)]
    for a, b in itertools.product(np.eye(sent), repeat=2):
        unit = np.outer(a, b) * (1 if a.argmax() <= b.argmax() else 1j)
        operators.append(np.kron(unit + unit.conj().T, np.eye(len(attack) // sent)))
    values = [np.vdot(operator, attack).real / sent for operator in operators]
    roots = [root(sent * effect) for effect in key_effects(parties, holder)]
    key = np.repeat([0, 1], [len(own) for own in roots])
    found = qkdrate.solve(qkdrate.Problem(np.vstack(roots), key, operators, values), tolerance=1e-5)
    return found.entropy + found.gap


def bounds(lab, parties, holder, attack):
    """The entropy with tolerances, that of the exact devices if known, and that of the attack."""
    names = "ABC"[: len(parties)]
    lasers = [n for n, p in enumerate(parties) if len(p.operators) > 1]
    columns = ["intensity"] if len(lasers) == 1 else [f"intensity_{names[n]}" for n in lasers]
    rows = {}
    for setting, labels, operator in cells(parties):
        where = [[*MEANS][setting[n]] for n in lasers]
        where += [p.labels[y] for p, y in zip(parties, labels, strict=True)]
        rows[tuple(where)] = np.vdot(operator, attack).real / 3 ** len(lasers)
    lab.write_counts([*columns, *names], rows, 1e16)
    kept = ", ".join(
        f"{name}: [{', '.join(p.labels[: 1 if p.labels[0] == 'bell' else 2])}]"
        for name, p in zip(names, parties, strict=True)
    )

    def entropy(texts):
        systems = "".join(f"  {name}: {text}\n" for name, text in zip(names, texts, strict=True))
        text = f"systems:\n{systems}data: counts.csv\nsifting: [{{{kept}}}]\nkey: {names[holder]}"
        result = lab.result(text.replace(", tolerances: {}", ""))
        assert result.entropy is not None, result.message
        return 3 ** len(lasers) * result.entropy

    exact = [p.exact for p in parties]
    purifier = root(attack)
    explicit = secrecy([purifier @ e @ purifier.conj().T for e in key_effects(parties, holder)])
    return entropy([p.text for p in parties]), entropy(exact) if all(exact) else None, explicit


def check(lab, parties, holder, attack, *, optimise):
    tolerant, exact, explicit = bounds(lab, parties, holder, attack)
    limits = [explicit, *([exact] if exact is not None else [])]
    limits += [best_attack(parties, holder, attack)] if optimise else []
    assert tolerant <= min(limits) * (1 + 1e-6), (tolerant, limits)
    return tolerant, limits


def one_link(lab, seed, laser, keys, *, optimise=False):
    random = np.random.default_rng(seed)
    nominal = Receiver(random, 2, passive=seed % 2 == 0, assume_one_photon=seed % 4 == 3)
    most = 1 if optimise or nominal.one_photon else 2
    source = sender(random, nominal.bases.reshape(4, 2), [k for k in keys if k in SOURCE], laser)
    parties = [source, receiver(random, nominal, keys, most)]
    return check(
        lab, parties, random.integers(2), over_a_link(random, source, most), optimise=optimise
    )


def through_a_relay(lab, seed, laser, keys, *, optimise=False):
    """Eve projects one photon from each side on a Bell state, and announces others at random."""
    random = np.random.default_rng(seed)
    sources = [sender(random, BB84, own, laser, most=2) for own in keys]
    first, second = (source.photons for source in sources)
    bell = np.diag(random.uniform(0, 0.01, len(first) * len(second)) + 0j)
    singlet = Lab.unitary(random, 4, 0.03) @ [0, 0.5**0.5, -(0.5**0.5), 0]
    for a, b in itertools.product(
        *(np.flatnonzero(n == 1).reshape(2, -1).T for n in (first, second))
    ):
        levels = np.add.outer(a * len(second), b).ravel()
        bell[np.ix_(levels, levels)] += 0.6 * np.outer(singlet, singlet.conj())
    outcomes = np.array([[np.diag([1, 0]), np.diag([0, 1])]])
    relay = Party(*["{outcomes: [bell, none]}"] * 2, ["bell", "none"], outcomes)
    attack = np.kron(bell, outcomes[0, 0]) + np.kron(np.eye(len(bell)) - bell, outcomes[0, 1])
    return check(lab, [*sources, relay], 0, attack, optimise=optimise)


def from_pairs(lab, seed, keys, *, optimise=False):
    """Eve sends a noisy pair, with some of any other light."""
    random = np.random.default_rng(seed)
    nominal = Receiver(random, 2, passive=True)
    other = copy.copy(nominal)
    other.efficiencies, other.bases = random.uniform(0.8, 1, (2, 2)), nominal.bases.conj()
    parties = [receiver(random, own, k) for own, k in zip((nominal, other), keys, strict=True)]
    pair = np.diag([0, 1, 1, 0, 0, 0]).ravel() / 2**0.5
    noise = Lab.gaussian(random, 36, 3) * 0.005
    state = 0.3 * np.outer(pair, pair) + noise @ noise.conj().T + np.diag(np.eye(36)[0])
    return check(lab, parties, 0, state / state.trace(), optimise=optimise)


@pytest.mark.parametrize(
    ("seed", "laser", "keys"),
    [
        (0, None, ["angle"]),
        (1, None, ["leakage", "dark_count"]),
        (3, None, ["angle", "side_channel"]),
        (2, None, ["efficiencies", "dark_count"]),
    ],
)
def test_single_photons_stay_below_the_best_attack(lab, seed, laser, keys):
    tolerant, limits = one_link(lab, seed, laser, keys, optimise=True)
    assert tolerant > 0.5 * min(limits)


@pytest.mark.parametrize(
    ("seed", "laser", "keys"),
    [
        (4, "continuous", ["intensities", "angle"]),
        (7, "continuous", ["intensities", "leakage"]),
        (11, "continuous", ["phase_uniformity"]),
    ],
)
def test_lasers_stay_below_an_attack(lab, seed, laser, keys):
    assert one_link(lab, seed, laser, keys)[0] > 0


def test_two_sources_stay_below_the_best_attack(lab):
    tolerant, limits = through_a_relay(lab, 0, None, (["angle"], ["leakage"]), optimise=True)
    assert tolerant > 0.5 * min(limits)


def test_two_receivers_stay_below_an_attack(lab):
    assert from_pairs(lab, 0, (["efficiencies"], ["dark_count"]))[0] > 0
