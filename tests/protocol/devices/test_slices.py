"""Sending or not and mode pairing, from their files."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import qkdrate
from qkdrate.protocol.finite.grid import AXES

pytestmark = pytest.mark.usefixtures("scratch")

SOURCES = """\
systems:
  A: {pulses: {mu: 0.5, nu: 0.1, o: 0}, probabilities: [0.3, 0.3, 0.4], cutoff: 3}
  B: {pulses: {mu: 0.4, nu: 0.06, o: 0}, probabilities: [0.25, 0.35, 0.4], cutoff: 3}
  C: {relay: {L: plus, R: minus}, outcomes: {L: [[L]], R: [[R]]}}
link:
  arms: {A: {loss_db: 4, phase: 0.3}, B: {loss_db: 2}}
  dark_count: 1e-3
  visibility: 0.9
key: A
"""
SLOTS = f"""{SOURCES}\
phase_slices: {{count: 4, announced: {{A: nu, B: nu}}}}
sifting: [{{A: [mu, o], B: [o, mu], C: [L, R]}}]
"""
PAIRS = f"""{SOURCES}\
pairing: {{span: 5}}
phase_slices: {{count: 4, announced: {{A: [mu+mu, nu+nu], B: [mu+mu, nu+nu]}}}}
sifting: [{{A: [mu+o, o+mu], B: [o+mu, mu+o], C: [L+L, L+R, R+L, R+R]}}]
"""
FINITE = "finite: {rounds: 1e12}\n"


def load(text, *changes, **options):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    Path("link.yaml").write_text(text)
    return qkdrate.load("link.yaml", **options)


def bundled(name, *changes, **options):
    return load(qkdrate.examples()[name].read_text(), *changes, **options)


def simulated(protocol):
    source = protocol.source
    return source.point(source.resolve()).observation


def slot_by_slot(slots, stray=0.0):
    """Both labels, the phase difference and the outcome of each slot of that link."""
    random = np.random.default_rng(0)
    a, b = (random.choice(3, slots, p=p) for p in ([0.3, 0.3, 0.4], [0.25, 0.35, 0.4]))
    first, second = np.array([0.5, 0.1, 0])[a] * 10**-0.4, np.array([0.4, 0.06, 0])[b] * 10**-0.2
    phase = random.uniform(0, 2 * np.pi, slots) - random.uniform(0, 2 * np.pi, slots)
    fringe = 0.9 * np.sqrt(first * second) * np.cos(phase + 0.3)
    left, right = (
        (random.poisson((first + second) / 2 + sign * fringe + stray) > 0)
        | (random.random(slots) < 1e-3)
        for sign in (1, -1)
    )
    return a, b, phase, np.where(left == right, 2, right)


def slice_of(phase, is_announced):
    return np.where(is_announced, np.rint(phase / (np.pi / 2)).astype(int) % 4, 4)


def assert_drawn_from(chances, labels):
    counts = np.zeros(chances.shape)
    np.add.at(counts, labels, 1)
    expected = chances * counts.sum()
    assert chances.sum() == pytest.approx(1, abs=1e-12) and not counts[chances == 0].any()
    misses = (counts - expected)[expected > 10] ** 2 / expected[expected > 10]
    assert misses.max() < 25 and misses.sum() < len(misses) + 4 * math.sqrt(2 * len(misses))


def test_slices_agree_with_a_run_slot_by_slot():
    a, b, phase, outcome = slot_by_slot(10**6, stray=0.002)
    seen = simulated(load(SLOTS, "dark_count", "background: 0.002\n  dark_count"))
    assert_drawn_from(seen.probabilities[0], (a, b, slice_of(phase, (a == 1) & (b == 1)), outcome))


def test_pairs_agree_with_a_run_slot_by_slot():
    a, b, phase, outcome = slot_by_slot(slots := 10**6)
    pairs, waiting = [], None
    for slot in np.flatnonzero(outcome < 2).tolist():
        is_paired = waiting is not None and slot - waiting <= 5
        pairs += [(waiting, slot)] * is_paired
        waiting = None if is_paired else slot
    (i, j), seen = np.transpose(pairs), simulated(load(PAIRS))
    assert len(pairs) == pytest.approx(seen.pairs * slots, abs=4 * math.sqrt(len(pairs)))
    is_announced = (a[i] == a[j]) & (a[i] < 2) & (b[i] == b[j]) & (b[i] < 2)
    sliced = slice_of(phase[j] - phase[i], is_announced)
    labels = 3 * a[i] + a[j], 3 * b[i] + b[j], sliced, 2 * outcome[i] + outcome[j]
    assert_drawn_from(seen.probabilities[0], labels)


def h(p):
    return -p * math.log2(p) - (1 - p) * math.log2(1 - p)


def test_single_photons_of_sending_or_not_give_the_usual_entropy():
    """With rare pulses and weak decoys it is 2·p·(1 − p)·η·μ·e^(−μ)·(1 − h(e))."""
    protocol = bundled(
        "sending_or_not",
        *("key_photons: 6", "key_photons: 1", "dark_count: 1e-8", "dark_count: 1e-12"),
        *("finite:", "statistics: all\nfinite:"),
        asymptotic=True,
    )
    result = protocol.rate(p_on=1e-4, strong=0.01, weak=0.002)
    usual = 2 * 1e-4 * (1 - 0.0451) * 1e-3 * 0.39 * math.exp(-0.39) * (1 - h(0.015))
    assert result.entropy == pytest.approx(usual, rel=2e-3)


def test_mode_pairing_gives_the_usual_entropy():
    """A pair's phase error rate is (1 − V²)/2, and it has one photon from each source."""
    result = bundled("mode_pairing", "1e-8", "1e-12", asymptotic=True).rate(nu=0.002, span=10**7)
    click, one = 2 * (0.25 * 0.45 + 0.25 * 0.002), 2 * 0.25 * 0.5 * 0.45 * math.exp(-0.45)
    # Each source lights either slot, and the two differ in half of those ways.
    usual = 1e-3 / (2 * click) * one**2 / 2 * (1 - h((1 - 0.97**2) / 2))
    assert result.entropy == pytest.approx(usual, rel=0.02)


def test_key_from_more_photons_only_adds():
    rates = [
        load(SLOTS, "count: 4", f"count: 4, key_photons: {n}").rate().entropy for n in (1, 2, 3)
    ]
    assert rates[0] < rates[1] < rates[2]
    assert load(SLOTS).rate().entropy == rates[1]


def test_the_order_of_the_systems_and_the_holder_do_not_matter():
    lines = SLOTS.splitlines(keepends=True)
    turned = "".join([lines[0], *lines[3:0:-1], *lines[4:]])
    for holder in ("key: A", "key: B"):
        first, second = (load(text, "key: A", holder).rate() for text in (SLOTS, turned))
        assert first.signed_rate == pytest.approx(second.signed_rate, rel=1e-6)


def test_a_key_class_is_not_split_by_the_intensity_which_is_the_key():
    """Otherwise its count, and with it the key's length, would show the bits."""
    plan = qkdrate.plan(bundled("sending_or_not"))
    assert [n for n, bits in zip(plan.names, plan.raw_bits, strict=True) if bits] == [
        "on_on and on_off and off_on and off_off"
    ]
    finest = load(SLOTS + FINITE).source.compile().finite
    assert finest.classes.keyed.sum() == 1
    assert len(set(finest.class_map.classes[1, 0]) - {-1}) == 1


def test_pulses_alone_are_decoys_without_signals():
    text = """\
systems:
  A: {pulses: {on: 0.5, off: 0, weak: 0.1}, cutoff: 4, tolerances: {intensities: {off: [0, 1e-4]}}}
  B: {pulses: {on: 0.5, off: 0, weak: 0.1}, cutoff: 4}
  C: {relay: {L: plus, R: minus}, outcomes: {L: [[L]], R: [[R]]}}
link: {dark_count: 1e-2}
sifting: [{A: [on, off], B: [off, on], C: [L, R]}]
key: A
"""
    as_decoys = load(
        text,
        *("pulses: {on: 0.5, off: 0,", "coherent: {x: 0}, decoys: {on: 0.5, off: 0,"),
        *("cutoff: 4", "cutoff: 4, probabilities: [0, 1/3, 1/3, 1/3]"),
    ).rate()
    assert load(text).rate().entropy == pytest.approx(as_decoys.entropy, rel=1e-4)
    assert as_decoys.entropy > 1e-3


def test_visibility_multiplies_the_interference_of_any_relay():
    text = qkdrate.examples()["twin_field"].read_text()
    seen = simulated(
        load(text, ", phase: 2 * asin(0.1)", "", "dark_count: 1e-8", "visibility: 0.9")
    )
    left, right, _ = seen.probabilities[0, 0, 0]
    assert (left - right) / (left + right) == pytest.approx(0.9, rel=1e-4)


def test_a_clock_gives_a_span_and_bits_a_second():
    timed = load(f"clock: 1 GHz\n{PAIRS}", "span: 5", "span: 5.5 ns")
    assert simulated(timed).pairs == simulated(load(PAIRS)).pairs
    result = bundled("mode_pairing", "finite:", "clock: 1 GHz\nfinite:").rate()
    assert result.bits_per_second == pytest.approx(result.key_length / 1e4)


@pytest.mark.parametrize("text", [SLOTS, PAIRS], ids=["slots", "pairs"])
def test_a_profile_pools_the_counts_of_its_rows(text):
    Path("pass.csv").write_text("loss\n0\n6\n")
    profile = "phase: 0.3, profile: {file: pass.csv, loss_db: loss}"
    pooled = simulated(load(text, "phase: 0.3", profile))
    rows = [simulated(load(text, "loss_db: 4", f"loss_db: {loss}")) for loss in (4, 10)]
    mean = sum(row.probabilities * (row.pairs or 1) for row in rows) / 2
    assert pooled.probabilities * (pooled.pairs or 1) == pytest.approx(mean, abs=1e-15)


@pytest.mark.parametrize(
    "memory",
    ["hold_off: 3", "dead_time: 3", "afterpulse: 1%"],
)
def test_the_memory_of_a_relay_only_simulates(memory):
    plain, changed = load(SLOTS).source.compile(), load(SLOTS, "C: {", f"C: {{{memory}, ")
    problem = changed.source.compile().problem
    assert np.array_equal(problem.operators.value, plain.problem.operators.value)
    assert not np.allclose(problem.lower, plain.problem.lower, rtol=1e-3, atol=0)
    assert changed.rate().passed


@pytest.mark.parametrize("holder", "AB")
def test_public_errors_tell_eve_the_difference(holder):
    """The wrong rounds of sending or not then show Eve whether both parties sent, or neither."""
    text = SLOTS.replace("key: A", f"key: {holder}")
    public = load(text + "error_correction: {errors: public}\n")
    assert 0 < public.rate().entropy < 0.95 * load(text).rate().entropy
    finite = load(public.source.text + FINITE).source.compile().finite
    right = finite.class_map.names.index("right key of sifting[0]")
    table = simulated(public).probabilities[0, :, :, -1, :2]
    assert finite.block.counts[right] == pytest.approx(1e12 * (table[0, 2] + table[2, 0]).sum())


def test_flips_add_their_entropy_to_what_eve_lacks_and_to_the_leak():
    """After flips with the chance ½, each tracked round has one bit that nobody else knows."""
    text = SLOTS.replace("count: 4", "count: 4, key_photons: 3")
    result = load(text, "key: A", "key: {system: B, flip: 0.5}").rate()
    assert result.leak == pytest.approx(result.pass_probability)
    assert 0.8 * result.leak < result.entropy < result.leak


def test_the_attack_has_the_simulated_statistics():
    protocol = load(SLOTS)
    attack = protocol.using(attack=True).rate().attack
    expected = simulated(protocol).probabilities[0, 1, 1, 0, 0]
    assert attack.probabilities["A=nu, B=nu, slice=0, C=L"] == pytest.approx(expected, rel=1e-6)
    assert attack.blocks["A⊗B: block 1, C: L"].shape == (2, 2)


def test_tolerances_cost_key_and_have_corners():
    limits = f"{A} tolerances: {{intensities: {{nu: 2%, o: [0, 1e-5]}}}},"
    changes = (
        A,
        limits,
        "[0.3, 0.3, 0.4]",
        "[0.03, 0.3, 0.67]",
        "[0.25, 0.35, 0.4]",
        "[0.03, 0.3, 0.67]",
    )
    result = (
        load(SLOTS, *changes, "1e-3", "1e-6", "0.9", "1", "phase: 0.3", "phase: 0")
        .using(explain=True)
        .rate()
    )
    assert (
        0
        < result.worst_corner.key
        <= result.key_rate
        < result.key_rate + result.tolerance_costs[0].cost
    )


def test_the_grid_has_fine_steps_of_visibility():
    gaps = [1 - value for value in AXES["visibility"]]
    assert (gaps[0], gaps[-1], len(gaps)) == (2**-10, 0.5, 19)
    assert all(b / a == pytest.approx(2**0.5) for a, b in itertools.pairwise(gaps))


A = "A: {pulses: {mu: 0.5, nu: 0.1, o: 0},"
NO_SIFTING = SLOTS.split("sifting")[0]
RELAY = "C: {relay: {L: plus, R: minus}, outcomes: {L: [[L]], R: [[R]]}}"


@pytest.mark.parametrize(
    ("text", "old", "new", "said"),
    [
        (SLOTS, "{A: nu, B: nu}", "{A: [mu, nu], B: [o, nu]}", r":11: sifting\[0\]: .*A=mu, B=o"),
        (SLOTS, "C: [L, R]}]", "C: [L, R], slice: 0}]", r"sifting\[0\].slice: .*no slice"),
        (SLOTS, A, "A: {coherent: {mu: 0.5, nu: 0.1, o: 0}, phases: 16,", ":10: .*continuous"),
        (SLOTS, A, f"{A} phases: 16,", ":2: .*together with 'phases'"),
        (SLOTS, A, f"{A} tagged_from: 2,", "together with 'tagged_from'"),
        (SLOTS, A, f"{A} side_channel: [zero, zero, one],", "together with 'side_channel'"),
        (SLOTS, A, f"{A} correlations: {{intensities: 1%}},", "together with 'correlations'"),
        (SLOTS, A, f"{A} tolerances: {{leakage: 1e-6}},", "leakage cannot be combined"),
        (SLOTS, A, f"{A} tolerances: {{side_channel: 1e-6}},", "side_channel cannot be combined"),
        (SLOTS, A, f"{A} tolerances: {{angle: 0.1}},", "angle cannot be combined"),
        (SLOTS, A, f"{A} tolerances: {{phase_uniformity: 0.9}},", "uniformity cannot be combined"),
        (SLOTS, A, f"{A} tolerances: {{intensities: {{o: 1%}}}},", "Write an interval"),
        (SLOTS, "0.4], cutoff: 3}\n  C", "0.4], cutoff: 4}\n  C", "Give one value"),
        (SLOTS, "{A: nu, B: nu}", "{A: nu}", "labels of B too"),
        (SLOTS, "{A: nu, B: nu}", "{A: nu, B: nu, C: L}", "unknown source 'C'"),
        (SLOTS, "{A: nu, B: nu}", "{A: nu, B: nu+nu}", "unknown label of B"),
        (SLOTS, "count: 4", "count: 1", "number of slices"),
        (SLOTS, "key: A", "key: A\nevents: {e: {slice: 4}}", ":10: events.e.slice: .*0 to 3"),
        (SLOTS, "key: A", "key: A\nevents: {e: {A: mu, slice: 0}}", "never occurs"),
        (SLOTS, "key: A", "key: A\nconstraints: [{operator: A(0)}]", "constraints: .*combined"),
        (SLOTS, "key: A", "key: A\nbases: {X: {A: nu, B: nu, C: L}}", ":10: bases: .*as events"),
        (SLOTS, "key: A", "key: slice", "public register"),
        (NO_SIFTING, "key: A", "key_map: [A(0)]\nerror_correction: {}", "key_map: .*combined"),
        (PAIRS, RELAY, "C: {detectors: [[zero, one]]}", ":10: pairing: .*two sources and a relay"),
        (PAIRS, "span: 5", "span: 0", "span"),
        (PAIRS, "phase_slices", "#", "Add phase_slices"),
        (PAIRS, "C: {r", "C: {hold_off: 2, r", "hold_off cannot be combined with pairing"),
        (PAIRS, "C: {r", "C: {afterpulse: 1%, r", "afterpulse cannot be combined with pairing"),
        (PAIRS, "count: 4", "count: 100", "fewer slices"),
        (PAIRS, RELAY, "C: {outcomes: [L, R, M]}", "with a relay"),
    ],
    ids=lambda value: value[-20:],
)  # fmt: skip
def test_what_is_not_proven_is_refused(text, old, new, said):
    with pytest.raises(qkdrate.InputError, match=said):
        load(text, old, new).rate()


def test_visibility_needs_a_relay():
    with pytest.raises(qkdrate.InputError, match=r"visibility: .*Write misalignment"):
        bundled("bb84_decoy", "link:\n", "link:\n  visibility: 0.9\n").rate()
