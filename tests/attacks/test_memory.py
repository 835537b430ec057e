"""Attacks over several rounds, and honest links, click by click with no code from qkdrate.

Eve's entropy is that of the key given her record, as counted in the run. She could do better, so a
bound must lie below it. The bound of the same file without the memory lies above it.
"""

import numpy as np
import pytest
from scipy.stats import poisson

from tests.attacks.clicks import MULTI, NAMES, NONE, Receiver, table

BASES = "detectors: [{H: zero, V: one}, {D: plus, A: minus}]"
PHOTONS = "signals: {H: zero, V: one, D: plus, A: minus}"
DATA = "data: {file: counts.csv, failure_probability: 1%}"
KEY = "sifting: [{A: [H, V], B: [H, V]}]\nkey: A\n"


def protocol(source, receiver, rest=DATA):
    return f"systems:\n  A: {{{source}}}\n  B: {{{BASES}, {receiver}}}\n{KEY}{rest}"


def write(lab, counts, intensities=(), **totals):
    """`counts` is by any intensity, the signal and the label."""
    lines = [[*["intensity"] * bool(intensities), "A", "B", "count", *totals]]
    for (*at, a, b), count in np.ndenumerate(counts):
        lines.append([*(intensities[i] for i in at), NAMES[a], NAMES[b], count])
        lines[-1] += [total if len(lines) == 2 else "" for total in totals.values()]
    (lab.folder / "counts.csv").write_text("\n".join(",".join(map(str, row)) for row in lines))


def check_bounds(lab, real, rounds, source, receiver, memory, least):
    """`memory` replaces the ? in the source or receiver. The bound keeps at `least` this share."""
    results = [lab.result(protocol(source, receiver).replace("?", own)) for own in ("0", memory)]
    ignoring, paying = (result.entropy * rounds / real for result in results)
    assert ignoring > 1.01, "the attack shows nothing"
    assert least < paying < 1


def is_key(sent, labels):
    return (sent < 2) & (labels < 2)


def test_reading_a_dead_detector(lab):
    """After a photon, Eve sometimes sends an H, which clicks unless that detector is dead.

    The rule drops that click, but it also drops the next photon's, and so she hears of it.
    """
    random, links, dead_time = np.random.default_rng(1), 500_000, 2
    receiver = Receiver(random, links, dead_time=dead_time)
    sent = random.integers(4, size=(6, links), dtype=np.int8)
    probes, blocked = random.random(links) < 0.3, np.full(links, NONE, np.int8)
    probe, witness = (np.where(probes, photons, blocked) for photons in (0, sent[3]))
    for photons in sent[0], probe, blocked, witness, blocked, blocked:
        receiver.step(photons)
    labels = np.array(receiver.labels)
    kept, record = is_key(sent, labels), probes * (1 + (labels[3] == NONE))
    real = lab.shannon_limit(table((2, 3), sent[0][kept[0]], record[kept[0]])) + kept[1:].sum()
    write(lab, table((4, 5), sent, labels), crowded=(kept & receiver.followed()).sum())
    check_bounds(lab, real, sent.size, PHOTONS, "dead_time: ?", str(dead_time), 0.2)


def test_harvesting_afterpulses(lab):
    """Eve blocks the light after each photon. A click there repeats the key, and is often revealed.

    Only the key's detectors afterpulse, so the test basis has no error to show for it. Their extra
    clicks pass for a higher efficiency.
    """
    random, links = np.random.default_rng(2), 400_000
    receiver = Receiver(random, links, passive=True, afterpulse=[0.15, 0.15, 0, 0])
    sent = random.integers(4, size=(5, links), dtype=np.int8)
    for photons in sent[0], *[np.full(links, NONE, np.int8)] * 4:
        receiver.step(photons)
    labels = np.array(receiver.labels)
    kept = is_key(sent, labels)
    record = np.where(kept[1], MULTI, labels[1])
    real = lab.shannon_limit(table((2, 6), sent[0][kept[0]], record[kept[0]])) + kept[1:].sum()
    write(lab, table((4, 6), sent, labels))
    keys = "choice: passive, tolerances: {efficiencies: {D: [0.8, 1], A: [0.8, 1]}}, afterpulse: ?"
    check_bounds(lab, real, sent.size, PHOTONS, keys, "15%", 0.5)


def test_counting_the_next_pulses_photons(lab):
    """A bit makes the next pulse brighter or dimmer. Eve passes a pulse only before a bright one.

    Which way it goes depends on that pulse's basis too, so no signal arrives more often. She learns
    the key from any second photon. Her choice is rare, so the run is one draw of how often each
    history of a pulse, the one before and the one after occurs.
    """
    means, shares, shift = np.array([0.5, 0.05, 0]), np.array([0.5, 0.25, 0.25]), 0.08
    shape = (3, 4, 2, 3, 3, 2, 20)
    intensity, signal, before, photons, next_intensity, next_basis, next_photons = np.indices(shape)
    mean = means[intensity] * (1 + shift * (-1) ** (before + signal // 2))
    next_mean = means[next_intensity] * (1 + shift * (-1) ** (signal + next_basis))
    chances = np.where(photons < 2, poisson.pmf(photons, mean), poisson.sf(1, mean))
    chances *= (
        poisson.pmf(next_photons, next_mean) * shares[intensity] * shares[next_intensity] / 16
    )
    arrives = (photons > 0) & (next_photons >= 3)
    one_photon = np.kron(np.eye(2), np.eye(2) - 0.5) / 2 + 0.25
    clicks = np.append(arrives[..., None] * one_photon[signal], ~arrives[..., None], axis=-1)
    rounds = 10**14
    run = np.random.default_rng(3).multinomial(rounds, (chances[..., None] * clicks).ravel())
    run = run.reshape(clicks.shape)
    # By the bit, and then by what she knows of the next pulse.
    secret = run[0, :2, :, 1, ..., :2].sum(axis=(1, -1))
    real = lab.shannon_limit(secret.reshape(2, -1))
    write(lab, run.sum(axis=(2, 3, 4, 5, 6)), ("signal", "decoy", "vacuum"))
    laser = (
        "coherent: {H: zero, V: one, D: plus, A: minus}, phases: continuous, cutoff: 4, "
        "intensities: {signal: 0.5, decoy: 0.05, vacuum: 0}, "
        "intensity_probabilities: [0.5, 0.25, 0.25], correlations: {intensities: [?]}"
    )
    check_bounds(lab, real, rounds, laser, "choice: active", str(shift), 0.3)


LINKS, ROUNDS, SETTLING = 8000, 250, 50
MEMORIES = {
    "a hold-off": {"hold_off": 8},
    "afterpulses": {"afterpulse": 0.1},
    "a dead time": {"dead_time": 6},
    "all three": {"hold_off": 2, "dead_time": 6, "afterpulse": 0.1},
}


def stated(memory, passive):
    keys = (f"{key}: {value}" for key, value in memory.items())
    return f"choice: {'passive' if passive else 'active'}, {', '.join(keys)}"


def check_counts(lab, text, first, receivers):
    """`first` has the labels of the first system. Each total must be within 4σ of the run's.

    The simulation takes detectors to recover independently. That errs by up to 1% here, and by more
    in the firings that come close together.
    """
    settled = slice(SETTLING, -10)
    first, second = first[settled], np.array(receivers[-1].labels)[settled]
    seen = lab.point(text).evidence.observation
    expected = seen.probabilities[0] * first.size
    counts = table(expected.shape, first, second)
    a, b = np.indices(expected.shape)
    sifted = (a // 2 == b // 2) & (a < NONE)
    totals = {
        "right": sifted & (a == b),
        "wrong": sifted & (a != b),
        "unsifted": ~sifted & (a < NONE) & (b < NONE),
        "first only": (a < NONE) & (b == NONE),
        "second only": (a == NONE) & (b < NONE),
        "multi": (a == MULTI) | (b == MULTI),
    }
    pairs = {name: (counts[mask].sum(), expected[mask].sum()) for name, mask in totals.items()}
    if receivers[0].dead_time:
        followed = np.any([receiver.followed()[settled] for receiver in receivers], axis=0)
        crowded = seen.crowded.reshape(expected.shape)[:2, :2].sum() * first.size
        pairs["crowded"] = (is_key(first, second) & followed).sum(), crowded
        if receivers[0].afterpulse.any():
            dropped = sum(receiver.dropped()[settled].sum() for receiver in receivers)
            pairs["dropped"] = dropped, seen.dropped * first.size
    for name, (run, simulated) in pairs.items():
        # It also counts both clicks of a later coincidence as crowding.
        error = {"dropped": 0.06, "crowded": 0.02 if len(receivers) == 1 else 0.15}.get(name, 0.01)
        assert abs(run - simulated) <= 4 * simulated**0.5 + error * simulated, name


@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.parametrize("case", MEMORIES)
def test_a_simulated_link_has_the_counts_of_a_run(lab, case, passive):
    random, memory = np.random.default_rng(4), MEMORIES[case]
    receiver = Receiver(random, LINKS, passive=passive, release=0.05, **memory)
    sent = random.integers(4, size=(ROUNDS, LINKS), dtype=np.int8)
    for signals in sent:
        receiver.step(np.where(random.random(LINKS) < 0.05, signals, NONE), dark=2e-3)
    keys = f"{stated(memory, passive)}, dark_count: 2e-3"
    check_counts(lab, protocol(PHOTONS, keys, "link: {efficiency: 5%}"), sent, [receiver])


@pytest.mark.parametrize("case", ["a hold-off", "a dead time", "all three"])
def test_so_has_a_pair_of_receivers(lab, case):
    """The first photon of a pair leaves the second with the polarisation that it was found in."""
    random, memory = np.random.default_rng(5), MEMORIES[case]
    receivers = [Receiver(random, LINKS, release=0.05, **memory) for _ in range(2)]
    for _ in range(ROUNDS):
        arrives = (random.random(LINKS) < 0.125) & (random.random((2, LINKS)) < 0.4)
        photons = random.integers(4, size=LINKS, dtype=np.int8)
        reached = receivers[0].step(np.where(arrives[0], photons, NONE))
        receivers[1].step(np.where(arrives[1], np.where(arrives[0], reached, photons), NONE))
    # Each receiver has a photon's two states, and then the vacuum.
    photon, vacuum, pair = np.diag([0.5, 0.5, 0]), np.diag([0, 0, 1]), np.diag([1, 1, 0]).ravel()
    alone = np.kron(photon, vacuum) + np.kron(vacuum, photon)
    state = 0.02 * np.outer(pair, pair) / 2 + 0.03 * alone + 0.92 * np.kron(vacuum, vacuum)
    keys = stated(memory, passive=False)
    text = protocol(f"{BASES}, {keys}", keys, f"state: {lab.text(state)}")
    check_counts(lab, text, np.array(receivers[0].labels), receivers)
