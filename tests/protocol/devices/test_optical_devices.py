"""Coherent signals, links, decoys, discrete phases, heterodyne detection and counts."""

import math

import numpy as np
import pytest

import qkdrate
from qkdrate.solver import solve
from tests.closed_forms import bb84, h

CONTINUOUS = "phases: continuous"
INTENSITIES = "{signal: mu, decoy: nu, vacuum: 0}"


@pytest.mark.parametrize(
    ("distance", "two_decoys", "infinitely_many"),
    [
        (0, 4.828e-3, 5.110e-3),
        (50, 4.193e-4, 4.462e-4),
        (100, 3.204e-5, 3.542e-5),
        (130, 3.358e-6, 4.963e-6),
        (140, 1e-7, 2e-6),
    ],
)
def test_the_decoy_rate_lies_between_the_textbook_ones(
    rate, edited, distance, two_decoys, infinitely_many
):
    assert two_decoys < rate(edited("bb84_decoy"), distance=distance) / 0.81 < infinitely_many


@pytest.mark.parametrize("distance", [50, 100, 150])
def test_a_tail_below_rounding_leaves_the_intervals_consistent(read, edited, distance):
    text = edited("bb84_decoy", "y: 0.045", "y: 0.2", "t: 0.033", "t: 0.01")
    compiled = read(text).compile({"distance": distance, "mu": 0.5, "nu": 0.1, "pz": 0.5})
    solution = solve(compiled.problem)
    assert solution.status == "optimal"
    assert solution.entropy - compiled.leak > 0.99 * two_decoy_rate(0.2 * 10 ** (-0.021 * distance))


def two_decoy_rate(eta, mu=0.5, nu=0.1, dark=1.7e-6):
    """Ma, Qi, Zhao and Lo, Phys. Rev. A 72, 012326, with each basis half of the time."""
    gain, weak = (1 - (1 - dark) * math.exp(-eta * mean) for mean in (mu, nu))
    errors, few = (dark / 2 - 0.01 * math.expm1(-eta * mean) for mean in (mu, nu))
    single = weak * math.exp(nu) * mu**2 - gain * math.exp(mu) * nu**2 - (mu**2 - nu**2) * dark
    single /= mu * nu * (mu - nu)
    phase = (few * math.exp(nu) - dark / 2) / (single * nu)
    return (mu * math.exp(-mu) * single * (1 - h(phase)) - 1.22 * gain * h(errors / gain)) / 4


@pytest.mark.parametrize(
    "many",
    [
        "{signal: mu, a: 0.1, b: 0.01, c: 0.001, vacuum: 0}",
        "{signal: mu, a: 0.002, b: 0.001, vacuum: 0}",
        "{signal: mu, a: 1e-4, vacuum: 0}",
    ],
)
@pytest.mark.parametrize("cutoff", [10, 16])
def test_faint_decoys_reach_the_infinite_limit(rate, edited, many, cutoff):
    text = edited(
        "bb84_decoy", INTENSITIES, many, CONTINUOUS, f"{CONTINUOUS}\n    cutoff: {cutoff}"
    )
    assert rate(text) / 0.81 == pytest.approx(4.462e-4, rel=2e-4)


def test_the_cut_off_can_only_lower_the_rate(rate, edited):
    text = edited(
        "bb84_decoy", CONTINUOUS, f"{CONTINUOUS}\n    cutoff: n", "  mu:", "  n: 1\n  mu:"
    )
    rates = [rate(text, n=n) for n in (0, 1, 3, 5, 10, 16)]
    assert all(np.diff(rates) > -1e-11)
    assert rates[1] < 0.9 * rates[-1] < rates[-2]


def test_own_constraints_count_the_pulses_beyond_the_cut_off_too(read, edited):
    text = edited("bb84_decoy", CONTINUOUS, f"{CONTINUOUS}\n    cutoff: 1")
    problem = read(text + "constraints:\n  x: {operator: B(2), value: 0.5}").compile().problem
    # Eve blocks every pulse, whatever its photon number.
    nothing_arrives = np.diag(np.tile([0, 0, 3], problem.dimension // 3)) / problem.dimension
    assert problem.operators.averages(nothing_arrives)[0] == pytest.approx(1, abs=1e-14)


def test_without_decoys_the_rate_is_that_of_tagged_signals(rate, edited):
    """Gottesman, Lo, Lütkenhaus and Preskill: all multi-photon pulses may be among the clicks."""
    text = edited("bb84_decoy", INTENSITIES, "{signal: mu}", "y: 0.045", "y: 1", "t: 0.033", "t: 0")
    text = text.replace("background: 1.7e-6", "background: 0")
    gain, multi = 1 - math.exp(-0.1 * 10**-0.21), 1 - 1.1 * math.exp(-0.1)
    found = rate(text, mu=0.1, distance=10) / 0.81
    assert found == pytest.approx(gain - multi, rel=0.01)


def test_only_pulses_of_the_first_intensity_count(rate, edited):
    shares = f"{CONTINUOUS}\n    intensity_probabilities: [0.7, 0.2, 0.1]"
    expected = 0.7 * rate(edited("bb84_decoy"))
    assert rate(edited("bb84_decoy", CONTINUOUS, shares)) == pytest.approx(expected, rel=1e-6)


def test_discrete_phases_approach_a_uniformly_random_one(rate, edited):
    limit = rate(edited("bb84_decoy"))
    few, many = (rate(edited("bb84_discrete_phase"), phases=n) for n in (5, 10))
    assert 0 < few < limit / 2 < many < limit
    assert many == pytest.approx(limit, rel=1e-3)


def test_untagged_photon_pairs_are_the_limit_of_many_phases(read, edited):
    """The two constructions share no code, and must give Eve the same states."""

    def pairs(phases):
        source = f"phases: {phases}\n    cutoff: 2\n    tagged_from: 3"
        text = edited("bb84_decoy", CONTINUOUS, source, INTENSITIES, "{signal: mu}")
        kraus = read(text).compile().problem.kraus
        return (
            np.linalg.svd(kraus.reshape(-1, kraus.shape[2]), compute_uv=False) ** 2 / kraus.shape[2]
        )

    assert pairs("continuous") == pytest.approx(pairs(40), abs=1e-12)


def test_single_photons_over_a_link(rate):
    text = """
    systems:
      B: {detectors: [{H: zero, V: one}, {R: plus_i, L: minus_i}]}
      A: {signals: {H: zero, V: one, R: plus_i, L: minus_i}}
    link: {loss_db: 10, distance: 50, attenuation: 0.2, efficiency: 0.5, misalignment: 0.03}
    sifting: [{A: [H, V], B: [H, V]}, {A: [R, L], B: [R, L]}]
    key: A
    """
    assert rate(text) == pytest.approx(0.005 / 2 * bb84(0.03), rel=1e-7)


def test_a_link_also_serves_a_key_map(rate, edited):
    sifting = "sifting:\n  - {A: [H, V], B: [H, V]}\nkey: A"
    operators = (
        "postselect: (A('H') + A('V')) * sqrt(B('H') + B('V'))\nkey_map: [A('H'), 1 - A('H')]"
    )
    guess = "efficiency: f\n  guess: [B(0), 1 - B(0)]"
    text = edited("bb84_decoy", sifting, operators, "efficiency: f", guess)
    assert rate(text) == pytest.approx(rate(edited("bb84_decoy")), rel=1e-6)


def test_qpsk_matches_the_public_instance(read, edited):
    compiled = read(edited("qpsk")).compile(
        {"cutoff": 7, "distance": 60, "xi": 0.05, "alpha": 0.35}
    )
    assert solve(compiled.problem).entropy == pytest.approx(1.98780107, abs=1e-8)
    assert "cut-off at the receiver is an assumption" in compiled.notes[0]
    # A quadrant is two independent signs, each seen through Gaussian noise.
    eta = 10**-1.2
    sign_error = math.erfc(0.35 * math.sqrt(eta / (2 + eta * 0.05))) / 2
    assert compiled.leak == pytest.approx(2 * h(sign_error), rel=1e-12)


def test_heterodyne_detection_after_a_channel_agrees_with_a_link(read, edited):
    kets = "signals: [normalize(coherent(alpha * 1j^x, cutoff + 1)) for x in range(4)]"
    link = "link:\n  distance: distance\n  attenuation: 0.2\n  excess_noise: xi"
    linked = edited("qpsk", "sectors: 4", "sectors: 4, radius: 0.5")
    sent = linked.replace(link, "channel: eye(cutoff + 1)")
    sent = sent.replace("coherent: [alpha * 1j^x for x in range(4)]", kets)
    a, b = (read(text).compile({"cutoff": 16, "distance": 0, "xi": 0}) for text in (linked, sent))
    assert a.pass_probability == pytest.approx(b.pass_probability) != 1
    assert a.leak == pytest.approx(b.leak)
    assert a.problem.lower[:16] == pytest.approx(b.problem.lower[:16], abs=1e-12)


def write_counts(path, counts, intensities=("",)):
    rows = [f"{i},{a},{b}" for i in intensities for a in "HVDA" for b in [*"HVDA", "none"]]
    lines = (f"{row},{count}\n" for row, count in zip(rows, counts, strict=True))
    path.write_text("intensity,A,B,count\n" + "".join(lines))


@pytest.fixture
def from_counts(read, edited, tmp_path):
    probabilities = read(edited("bb84_lossy")).compile().problem.lower[:20]

    def compile_counts(signals, seed=0, change=1):
        counts = np.random.default_rng(seed).multinomial(signals, probabilities) * change
        write_counts(tmp_path / "bb84_lab.csv", counts)
        return read(edited("bb84_lab")).compile({"f": 1})

    return compile_counts


@pytest.mark.parametrize(("signals", "share"), [(10**12, 0.995), (10**7, 0.8)])
def test_counts_give_most_of_the_true_rate(from_counts, signals, share):
    compiled = from_counts(signals)
    assert solve(compiled.problem).entropy - compiled.leak > share * 0.05 * bb84(0.02)
    assert "not a finite-size key length" in compiled.notes[0]


def test_counts_never_give_more_than_the_true_entropy(from_counts):
    for seed in range(32):
        entropy = solve(from_counts(10 ** (5 + seed % 8), seed).problem).entropy
        assert 0.02 < entropy < 0.05 * (1 - h(0.02))


def test_counts_that_no_state_explains_are_infeasible(from_counts):
    # With errors removed and H always read as D, Bob would know both bases at once.
    change = np.ones(20, int)
    change[[1, 3]], change[2] = 0, 2
    assert solve(from_counts(10**9, change=change).problem).status == "infeasible"


def test_counts_with_decoys(read, rate, edited, tmp_path):
    simulated = edited("bb84_decoy")
    tables = read(simulated).compile().problem.upper[:60].reshape(3, 20)
    counts = np.round(tables * [[8e15], [1e15], [1e15]]).astype(int)
    write_counts(tmp_path / "counts.csv", counts.ravel(), ["signal", "0.05", "vacuum"])
    link = simulated[simulated.index("link:") : simulated.index("sifting:")]
    share = rate(simulated.replace(link, "data: counts.csv\n")) / rate(simulated)
    assert 0.79 < share < 0.8


@pytest.mark.parametrize(("compared", "expected"), [(4, 0.03), (2, 0.01 / 0.98)])
def test_misalignment_spreads_over_all_modes(compared, expected):
    kets = {f"x{n}": f"ket({n}, 4)" for n in range(compared)}
    document = {
        "systems": {"A": {"signals": kets}, "B": {"detectors": [kets], "assume_one_photon": True}},
        "link": {"misalignment": 0.03},
        "sifting": [{"A": list(kets), "B": list(kets)}],
        "key": "A",
    }
    result = qkdrate.load(document).rate()
    assert result.error_rate == pytest.approx(expected)
    assert any("fewer errors" in note for note in result.notes) == (compared < 4)
