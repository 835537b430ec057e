"""A round of devices with memory, under any attack, is a state of the model that has none."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import poisson

from qkdrate.certificate.memory import tilts
from qkdrate.problem.charged import tilted
from qkdrate.problem.memory import History, Memory
from qkdrate.problem.tail import Tail
from tests.witness import adapter, attacks
from tests.witness.experiment import Experiment
from tests.witness.links import ATTACKS, generator, place
from tests.witness.memory import Correlated, PublicErrors, Remembering, Round, overlap_of_photons
from tests.witness.receivers import Detectors
from tests.witness.sources import Source
from tests.witness.witness import ORDER, ROUNDING, Secrecy, Witness, averages, draws

PHOTON = {"kind": "signals"}
LASER = {"kind": "continuous", "signals": 2, "cutoff": 1}
FLAGS = {"model": "flags", "passive": True}
ONE_BASIS = {"model": "one photon", "bases": 1, "dark": 0.2}
SIFTING = [([0, 1], [0, 1])]
PRICE = 0.7


def link(seed, source, receiver, attack, **memory):
    random = generator(seed, source, receiver, memory)
    source = Source(random, where=place(seed), **source)
    detectors = Detectors(random, where=place(seed), **receiver)
    attack = attack(random, source, detectors)
    return Round(
        [source], [Remembering(detectors, **memory)], attack, SIFTING, "AB"[seed % 2], 0.25
    )


def check_charges(witness):
    """Eve has at least her real charges, on average and in the plan's inequality."""
    problem, classes, state = witness.model.problem, witness.model.classes, witness.state
    (balance,) = averages(problem, state)[np.isinf(problem.upper)]
    assert balance >= witness.experiment.balance - ROUNDING, "too few charges"
    real = witness.experiment.tilted_classes(PRICE)
    real = np.array([real[name] for name in witness.model.class_names])
    # First as `verify` has it, and then as the solver does.
    charges = classes.memory.charges
    parts = np.array([float(t) for t in tilts(charges, PRICE)]) * averages(charges, state)
    proven = witness.class_probabilities()[0] + np.bincount(charges.owner, parts, classes.count)
    assert (proven >= real - ROUNDING).all(), "a class counts too few times"
    filled, log_scale, _ = tilted(classes, PRICE)
    *listed, filler = averages(filled.problem, state)[: classes.count]
    solved = np.append(listed, 1 - sum(listed) - filler) * math.exp(log_scale)
    assert filler >= 0
    assert solved == pytest.approx(proven, abs=ROUNDING)
    entropies = [Secrecy.of_model(own.problem, state, 2).renyi for own in (classes, filled)]
    assert entropies[1] * math.exp(log_scale) == pytest.approx(entropies[0], abs=ROUNDING)
    return balance, proven - real


@draws(2)
@pytest.mark.parametrize("receiver", [{"model": "flags"}, ONE_BASIS | {"dark_count": 0.5}])
def test_a_blind_round_has_not_even_a_dark_count(tmp_path, receiver, seed):
    Witness(link(seed, PHOTON, receiver, attacks.at_random, hold_off=5), tmp_path).check()


AFTERPULSES = {
    "squashed": (PHOTON, {"model": "exact", "dark": 0.2}, {}),
    "one photon assumed": (PHOTON, {"model": "one photon", "passive": True, "dark": 0.2}, {}),
    "flags, unequal chances": (PHOTON, FLAGS, {"shares": [1, 0.3, 0, 1]}),
    "flags, active, a hold-off": (PHOTON, {"model": "flags"}, {"hold_off": 5}),
    "tolerances of detectors": (PHOTON, {"model": "flags", "dark": 0.1, "dark_count": 0.5}, {}),
    "tolerances of a laser": (LASER | {"intensities": 0.2}, {"model": "one photon"}, {}),
}


@draws(1)
@pytest.mark.parametrize("case", AFTERPULSES)
def test_eve_may_know_and_spend_every_charge(tmp_path, case, seed):
    source, receiver, memory = AFTERPULSES[case]
    seed += list(AFTERPULSES).index(case)
    experiment = link(seed, source, receiver, ATTACKS[2 - seed % 2], afterpulse=0.2, **memory)
    (witness := Witness(experiment, tmp_path)).check()
    check_charges(witness)


def test_two_flagged_detectors_toss_no_spare_coin(tmp_path):
    """So the model has just the real charges, and any that it lacked would show."""
    receiver = {"model": "flags", "best": 1}
    witness = Witness(link(0, PHOTON, receiver, attacks.splitting, afterpulse=0.2), tmp_path)
    witness.check(tight=True)
    balance, excess = check_charges(witness)
    assert abs(balance) < 1e-8
    assert excess.max() < ROUNDING


def test_a_key_that_hides_a_double_click_pays_for_both_coins(tmp_path):
    """A round that is kept may be `multi`, and is then charged more often."""
    experiment = link(0, PHOTON, {"model": "flags", "best": 1}, attacks.splitting, afterpulse=0.2)
    experiment.sifting = [([0, 1], [0, 1, 5])]
    (witness := Witness(experiment, tmp_path)).check()
    check_charges(witness)


@draws(1)
def test_two_receivers_pool_their_charges(tmp_path, seed):
    random = generator(seed, "pairs")
    detectors = [Detectors(random, "one photon", bases=1, dark=0.5, best=1) for _ in range(2)]
    receivers = [
        Remembering(detectors[0], afterpulse=0.1, hold_off=3),
        Remembering(detectors[1], afterpulse=0.2),
    ]
    attack = attacks.entangling(random, *detectors)
    (witness := Witness(Round([], receivers, attack, SIFTING, "A", 0.25), tmp_path)).check()
    check_charges(witness)


def test_a_dropped_firing_pays_for_its_charge(tmp_path):
    experiment = link(0, PHOTON, {"model": "exact"}, attacks.splitting, afterpulse=0.2)
    memory = adapter.compiled(experiment.write(tmp_path)).classes.memory
    idle, dropped = (memory.cost(History(dropped=n), 0, ORDER, PRICE) for n in (0, 1))
    assert (0.8 + 0.2 * math.exp(PRICE)) * 2 ** (ORDER * (idle - dropped)) == pytest.approx(1)
    # If every pending charge is spent, the finer weights add up to so much less.
    assert 2 ** (ORDER * idle / 1000) == pytest.approx(math.exp(PRICE))


@draws(4)
@pytest.mark.parametrize("symbols", [2, 8])
def test_a_crowded_round_pays_for_what_the_others_show(symbols, seed):
    """Eve has a guess of the key, and probes a detector. She then hears whether it fired.

    The first draw is her best case: the round is crowded just if her guess is wrong.
    """
    random = generator(seed, symbols)
    wrong = 1 - np.eye(symbols)
    table = np.eye(symbols) + wrong * 0.2 / (symbols - 1) * (
        random.random(wrong.shape) if seed else 1
    )
    table /= table.sum()
    crowding = random.random(table.shape) ** (4 * wrong) / 2 if seed else wrong
    clear, crowded = table * (1 - crowding), (table * crowding).sum()
    share = random.uniform(0.01, 0.5) if seed else crowded

    def entropy(table):
        return Secrecy.of_eve([np.diag(row) for row in table]).von_neumann

    def phi(table):
        """At the best σ, which has a closed form for a classical Eve."""
        return np.linalg.norm(table, 1 / (1 - ORDER), axis=0).sum()

    surplus = entropy(clear) - entropy(table) + Tail(crowded, symbols, share, 1 - crowded).bits
    memory = Memory(crowded_share=share, symbols=symbols)
    factors = [2 ** (-ORDER * memory.cost(History(crowded=n), 1)) for n in (0, 1)]
    renyi_surplus = math.log2(phi(table) / (factors @ np.array([phi(clear), crowded]))) / ORDER
    assert min(surplus, renyi_surplus) >= 0
    if not seed:
        # Only the one symbol that she guessed is paid for in vain.
        assert surplus == pytest.approx(crowded * math.log2(symbols / (symbols - 1)), rel=1e-6)
        assert renyi_surplus < 2 * surplus


TURNED = {
    "a photon": PHOTON,
    "photon numbers": {"kind": "photon_numbers", "signals": 2},
    "a laser within limits": LASER | {"intensities": 0.1},
}


@draws(2)
@pytest.mark.parametrize("case", TURNED)
def test_later_pulses_that_turn_are_a_side_channel(tmp_path, case, seed):
    random = generator(seed, case)
    source = Correlated(random, angles=(0.1, 0.05), where=place(seed + 1), **TURNED[case])
    receiver = Detectors(random, "one photon", best=1)
    attack = ATTACKS[seed % 3](random, source, receiver)
    Witness(Experiment([source], [receiver], attack, SIFTING), tmp_path).check()


SHIFTED = """
systems:
  A:
    coherent: {{H: zero, V: one}}
    intensities: {{signal: 0.6, decoy: 0.1}}
    phases: continuous
    cutoff: 1
    tolerances: {{intensities: 3%}}
    correlations: {{intensities: {}, angle: {}}}
  B: {{detectors: [{{H: zero, V: one}}]}}
link: {{loss_db: 3}}
sifting: [{{A: [H, V], B: [H, V]}}]
key: A
"""


@pytest.mark.parametrize(
    ("shifts", "angles"),
    [([0.03], [0.02]), ([0.01, 0.03], [0.01, 0.02]), ([0.02, 0.02, 0.02], [0, 0, 0])],
)
def test_each_pattern_of_later_photons_lies_within_its_copy(tmp_path, shifts, angles):
    """A copy stands for all patterns with a total in its range, mixed as if nothing were shifted.

    Eve draws the pattern herself. So each real one must have the copy's weights, and its side ket.
    """
    (path := tmp_path / "shifted.yaml").write_text(SHIFTED.format(shifts, angles))
    mixture, shifts = adapter.mixture(path), np.array(shifts)
    ends = np.array([0.97 * np.prod(1 - shifts), 1.03 * np.prod(1 + shifts)])
    brightest = 0.6 * ends[1]
    moves = np.array([*itertools.product(np.linspace(-1, 1, 5), repeat=len(shifts))]) * shifts
    for intensity, mean in enumerate([0.6, 0.1]):
        # Each copy has no photon, one, and more. The last row has all beyond the ranges.
        *rows, tail = np.flatnonzero((mixture.signal == 0) & (mixture.high[intensity] > 0))
        rows = np.reshape(rows, (-1, 3))
        low, high = mixture.low[intensity, rows], mixture.high[intensity, rows]
        beyond = mixture.high[intensity, tail]
        # A range begins where the Poisson tail is nearest to the weight of all from there on.
        left = np.append(np.sqrt(low * high).sum(axis=1), beyond)[::-1].cumsum()[::-1]
        tails = poisson.sf(np.arange(40) - 1, brightest * len(shifts))
        firsts = abs(np.log(tails / left[:, None])).argmin(axis=1)
        assert firsts[0] == 0
        assert poisson.sf(firsts[-1] - 1, brightest * (1 + shifts).sum()) <= beyond * (1 + 1e-9)
        itself = np.array([*poisson.pmf([[0], [1]], mean * ends), poisson.sf(1, mean * ends)])
        patterns = np.indices([firsts[-1]] * len(shifts)).reshape(len(shifts), -1).T
        photons = np.arange(firsts[-1])
        overlaps = np.array([[overlap_of_photons(a, n) for n in photons] for a in angles])
        for copy, (first, last) in enumerate(itertools.pairwise(firsts)):
            within = patterns[(first <= patterns.sum(axis=1)) & (patterns.sum(axis=1) < last)]
            unshifted = poisson.pmf(within, brightest).prod(axis=1)
            chances = poisson.pmf(photons, brightest * (1 + moves[..., None]))
            real = chances[:, range(len(shifts)), within].prod(axis=2) / unshifted * unshifted.sum()
            assert (low[copy] <= real.min() * itself.min(axis=1) * (1 + 1e-9)).all()
            excess = high[copy] / (real.max() * itself.max(axis=1)) - 1
            assert -1e-9 < excess.min() <= excess.max() < 1e-3
            least = overlaps[range(len(shifts)), within].prod(axis=1).min()
            assert abs(mixture.kets[intensity, rows[copy, 0], 0]) <= least + 1e-12


@draws(2)
@pytest.mark.parametrize("symbols", [2, 3])
def test_eve_hears_each_difference(tmp_path, symbols, seed):
    random = generator(seed, symbols)
    source = Source(random, "signals", signals=symbols + 1, modes=symbols)
    receiver = Detectors(random, "one photon", modes=symbols, best=1)
    attack = attacks.splitting(random, source, receiver)
    sifting = [([*range(symbols)],) * 2]
    experiment = PublicErrors([source], [receiver], attack, sifting, "AB"[seed % 2], 0.25)
    Witness(experiment, tmp_path).check(tight=True)
