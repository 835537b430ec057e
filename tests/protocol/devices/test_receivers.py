"""Threshold detectors of any kind: their models, rates and errors."""

import math

import numpy as np
import pytest

from qkdrate.errors import InputError
from qkdrate.solver import solve
from tests.closed_forms import h

BB84 = "detectors: [{H: zero, V: one}, {D: plus, A: minus}]"
PHOTONS = "signals: {H: zero, V: one, D: plus, A: minus}"
LASER = (
    "coherent: {H: zero, V: one, D: plus, A: minus}, phases: continuous, "
    "intensities: {signal: 0.5, decoy: 0.1, vacuum: 0}"
)
LINK = "link: {loss_db: 10, misalignment: 2%}"
BASES = "bases: {Z: [H, V], X: [D, A]}"


def protocol(receiver, evidence=LINK, source=PHOTONS):
    return (
        f"systems:\n  A: {{{source}}}\n  B: {{{receiver}}}\n{evidence}\n"
        "sifting: [{A: [H, V], B: [H, V]}]\nkey: A\n"
    )


@pytest.mark.parametrize(
    ("keys", "model"),
    [
        ("", "active choice; squashed exactly"),
        (", efficiencies: 0.3, dark_count: 1e-6", "exactly to a qubit and the vacuum; the common"),
        (
            ", choice: passive, probabilities: [0.9, 0.1]",
            "1 photon tracked, then flags with λ = 0.18",
        ),
        (", photons: 2", "active choice; 2 photons tracked, then flags with λ = 0.25"),
        (", efficiencies: {V: 0.5}, dark_count: 1e-6", "2 photons tracked"),
        (", dark_count: {V: 1e-6}", "2 photons tracked"),
        (", choice: passive, assume_one_photon: true", "at most one photon, by assumption"),
    ],
)
def test_check_shows_the_model(read, keys, model):
    assert model in dict(read(protocol(BB84 + keys)).describe())["model of B"]


def test_results_note_what_they_trust(read):
    keys = ", choice: passive, efficiencies: {V: 0.5}, dark_count: 1e-6, assume_one_photon: true"
    trusted, assumed = read(protocol(BB84 + keys)).compile().notes
    assert "splitting ratios, relative efficiencies and dark counts of B" in trusted
    assert "assumption about Eve" in assumed
    assert read(protocol(BB84 + ", efficiencies: 0.3")).compile().notes == ()


@pytest.mark.parametrize("keys", ["choice: passive", "photons: 2", "assume_one_photon: true"])
@pytest.mark.parametrize("evidence", [LINK, "channel: [depolarizing(0.04), loss(0.1)]"])
def test_single_photons_lose_nothing_to_the_model(rate, keys, evidence):
    found = rate(protocol(f"{BB84}, {keys}", evidence))
    assert found == pytest.approx(0.1 / 4 * (1 - 2 * h(0.02)), rel=1e-6)


def test_three_bases_give_the_six_state_rate(rate):
    receiver = BB84.replace("]", ", {R: plus_i, L: minus_i}]")
    source = PHOTONS.replace("}", ", R: plus_i, L: minus_i}")
    expected = 0.1 / 9 * (1 - h(0.03) - 0.03 * math.log2(3))
    assert rate(protocol(receiver, LINK, source)) == pytest.approx(expected, rel=1e-6)


def test_misalignment_spreads_over_the_other_modes(rate, edited):
    text = edited("bb84_four_level", "coherent:", "signals:", "    dark_count: 1e-6\n", "")
    text = text[: text.index("    intensities")] + text[text.index("  B:") :]
    cost = h(0.03) + 0.03 * math.log2(3)
    assert rate(text) == pytest.approx(0.081 * (2 - 2.1 * cost), rel=1e-6)


def test_common_loss_is_the_links(rate):
    own = protocol(f"{BB84}, efficiencies: [0.5, 0.25, 0.4, 0.5]", LINK, LASER)
    link = LINK.replace("}", ", efficiency: 0.5}")
    moved = protocol(f"{BB84}, efficiencies: {{V: 0.5, D: 0.8}}", link, LASER)
    assert rate(own) == pytest.approx(rate(moved), rel=1e-6)


def test_trusted_dark_counts_are_not_put_down_to_eve(rate):
    found = rate(protocol(f"{BB84}, dark_count: 1e-3"))
    # Eve knows the bit of a lost photon, and dark counts beside a photon only add noise.
    photon, dark = 0.1, 0.9 * (2e-3 - 1e-6)
    errors = photon * (0.02 + 0.96 * 5e-4) + dark / 2
    expected = photon * (1 - h(0.02)) - (photon + dark) * h(errors / (photon + dark))
    assert found == pytest.approx(expected / 4, rel=1e-6)
    assert found > rate(protocol(BB84, LINK.replace("}", ", dark_count: 1e-3}")))


def test_a_turned_frame_costs_single_photons_nothing(rate, edited):
    text = edited("reference_frame_independent", "coherent:", "signals:")
    text = text[: text.index("    intensities")] + text[text.index("  B:") :]
    assert rate(text, angle=0.4) == pytest.approx(rate(text, angle=0), rel=1e-6)


def test_statistics_by_basis_need_the_count_of_several_clicks(read, rate, tmp_path):
    passive = f"{BB84}, choice: passive"
    (tmp_path / "s.csv").write_text("basis,gain,QBER\nZ,0.10000,2.000%\nX,0.10000,2.000%")
    for evidence in (f"{LINK}\nstatistics: bases", "data: s.csv"):
        with pytest.raises(InputError, match=r"no key.*assume_one_photon") as caught:
            read(protocol(passive, f"{evidence}\n{BASES}")).compile()
        assert caught.value.line
    advice = caught.value.message.split("further basis, ")[1].split(". ")[0]
    counted = BASES.replace("}", f", {advice}}}")
    expected = pytest.approx(0.1 / 4 * (1 - 2 * h(0.02)), rel=1e-3)
    assert rate(protocol(passive, f"{LINK}\nstatistics: bases\n{counted}")) == expected
    assert (
        rate(protocol(f"{passive}, assume_one_photon: true", f"data: s.csv\n{BASES}")) == expected
    )
    (tmp_path / "s.csv").write_text(
        "basis,detections,errors\nZ,25000000000,500000000\nX,25000000000,500000000\nmulti,0,"
    )
    assert rate(protocol(passive, f"data: {{file: s.csv, rounds: 1e12}}\n{counted}")) == expected


def test_a_table_without_several_clicks_names_the_assumption(read, tmp_path):
    rows = [f"{a},{b},5" for a in "HVDA" for b in [*"HVDA", "none"]]
    (tmp_path / "c.csv").write_text("\n".join(["A,B,count", *rows]))
    with pytest.raises(InputError, match="assume_one_photon"):
        read(protocol(f"{BB84}, choice: passive", "data: c.csv")).compile()


@pytest.mark.parametrize(
    ("receiver", "link", "line", "advice"),
    [
        (f"{BB84}, efficiencies: {{V: 70}}", "", 3, "efficiencies.V: .*such as 0.8 or 80%"),
        (f"{BB84}, efficiencies: {{W: 0.5}}", "", 3, "unknown label 'W'"),
        (f"{BB84}, efficiencies: 0", "", 3, "Give one above 0"),
        (f"{BB84}, dark_count: 100", "", 3, "chance per pulse"),
        (f"{BB84}, photons: 1", "", 3, "λ is 0 .* Write photons: 2"),
        (f"{BB84}, photons: 2, assume_one_photon: true", "", 3, "Keep one"),
        (f"{BB84}, choice: passive, probabilities: [1, 0]", "", 3, "λ stays 0.*assume_one_photon"),
        ("detectors: [{H: zero, V: one}], efficiencies: {V: 0.5}", "", 3, "λ stays 0"),
        ('detectors: ["basis(eye(17))"]', "", 3, "17 modes, and the limit is 16. Use fewer"),
        ('detectors: ["mub(16, 0)", "mub(16, 1)"]', "", 3, "Use fewer modes"),
        ("detectors: [{H: zero, V: plus}]", "", 3, "orthogonal"),
        ("detectors: [{H: zero, V: one}, {multi: plus}]", "", 3, "'multi' is taken"),
        (f"{BB84}, choice: passive", "dark_count: 1e-6", 4, "Move dark_count under systems.B"),
        (f"{BB84}, dark_count: 1e-6", "dark_count: 1e-6", 4, "Keep one"),
        (BB84, "efficiency: 1.2", 4, "such as 0.8"),
        ("homodyne: {cutoff: 4}, probabilities: [1, 0]", "", 3, "both q and p"),
        ("homodyne: {cutoff: 4, efficiency: 0}", "", 3, "Give one above 0"),
        ("heterodyne: {cutoff: 4, sectors: 4, efficiency: 72}", "", 3, "such as 0.8"),
    ],
)
def test_a_doubtful_receiver_is_refused_with_advice(read, receiver, link, line, advice):
    with pytest.raises(InputError, match=advice) as caught:
        read(protocol(receiver, f"link: {{{link}}}")).compile()
    assert caught.value.line == line


def test_erf_gives_the_errors_of_homodyne_detection(read, edited):
    error = "(1 - erf(alpha * sqrt(2 * 10^(-0.02 * distance)))) / 2"
    compiled = read(edited("qpsk_homodyne") + f"compare:\n  e: {error}").compile({"xi": 0})
    assert compiled.leak == pytest.approx(0.81 * h(compiled.compare["e"]), rel=1e-12)


def test_rings_follow_the_rayleigh_law(read):
    """In the vacuum, |γ|² is exponential with the mean 1 + ν."""
    receiver = "{cutoff: 4, sectors: 2, radius: 0.5, rings: [1, 2], electronic_noise: 0.25}"
    problem = (
        read(
            f"systems:\n  A: {{coherent: [0.3, -0.3]}}\n  B: {{heterodyne: {receiver}}}\n"
            "link: {efficiency: 0}\nsifting: [{A: [0, 1], B: [0, 1]}]\nkey: B"
        )
        .compile()
        .problem
    )
    edges = np.exp(-np.array([0.25, 1, 4, np.inf]) / 1.25)
    rows = [problem.names.index(f"P(A=0, B=1_{ring})") for ring in range(3)]
    assert problem.lower[rows] == pytest.approx(-np.diff(edges) / 4)
    assert solve(problem).entropy == pytest.approx(edges[0], abs=1e-4)


def test_rings_that_a_low_cut_off_cannot_hold_give_no_rate(read, edited):
    text = edited("qpsk", "sectors: 4", "sectors: 4, rings: [0.5, 1, 1.5, 2, 2.5, 3]")
    assert solve(read(text).compile({"distance": 10}).problem).entropy is None


@pytest.mark.parametrize("name", ["qpsk", "qpsk_homodyne"])
@pytest.mark.parametrize("rings", ["[1, 1 + 1e-10]", "[1e-6, 1]", "[2, 1]"])
def test_rings_too_thin_to_compute_are_refused(read, edited, name, rings):
    text = edited(name, "{cutoff: cutoff", f"{{rings: {rings}, cutoff: cutoff")
    with pytest.raises(InputError, match=r"rings: .*at least 0\.05"):
        read(text).compile()
