"""Pairs of features that once gave too much key, each against a value from elsewhere."""

import math
from pathlib import Path

import pytest

import qkdrate
from tests.closed_forms import h
from tests.combinations.systems import System

pytestmark = pytest.mark.usefixtures("scratch")

BANK = "detectors: [{H: zero, V: one}, {D: plus, A: minus}]"
BOTH = "sifting: [{A: [H, V], B: [H, V]}, {A: [D, A], B: [D, A]}]\nkey: A\n"
READER = "{measurement: [" + ", ".join(f'"proj(ket({n}, 5))"' for n in range(5)) + "]}"
PINWHEEL = (
    "[{A: [0, 1], B: [2, 3]}, {A: [1, 2], B: [0, 1]}, "
    "{A: [2, 3], B: [3, 4]}, {A: [3, 4], B: [1, 2]}]"
)


def rate(text):
    Path("system.yaml").write_text(text)
    return qkdrate.load("system.yaml").rate()


def test_a_channel_keeps_the_detectors_loss():
    source = "signals: {H: zero, V: one, D: plus, A: minus}"
    systems = f"systems: {{A: {{{source}}}, B: {{{BANK}, efficiencies: 0.1}}}}\n"
    found = rate(f"{systems}channel:\n  - depolarizing(0.04)\n  - loss(0.5)\n{BOTH}")
    assert found.key_rate == pytest.approx(0.025 * (1 - 2 * h(0.02)), rel=1e-6)


def test_a_state_keeps_the_loss_of_both_receivers():
    systems = f"systems: {{A: &own {{{BANK}, efficiencies: 0.1}}, B: *own}}\n"
    found = rate(f"{systems}state: (ket(0, 9) + ket(4, 9)) / sqrt(2)\n{BOTH}")
    assert found.key_rate == pytest.approx(0.1 * 0.1 * 0.5, rel=1e-6)


@pytest.mark.parametrize("finite", [False, True])
def test_errors_that_are_missing_clicks_are_not_cheap_to_correct(finite):
    features = {"source": "decoys", "evidence": "summary", "sifting": "no clicks", "loss_db": 20}
    system = System.drawn(0, finite=finite, **features)
    kept = 0.6 * system.pz
    assert system.load().rate().leak > 0.98 * kept
    assert system.rate() < -math.log2(1 - 0.01)


@pytest.mark.parametrize("finite", [False, True])
def test_errors_among_several_clicks_are_no_evidence(finite):
    features = {"source": "decoys", "receiver": "passive", "evidence": "summary", "sifting": "Z"}
    system = System.drawn(0, finite=finite, **features)
    empty, zero = (
        system.load(csv=system.csv().replace(",\n", end)).rate() for end in (",\n", ",0\n")
    )
    assert zero.key_rate == empty.key_rate > 0
    assert any("errors of multi are not used" in note for note in zero.notes)


def test_sifting_that_no_announcements_realise_is_refused_until_it_is_split():
    text = f"systems: {{A: &own {READER}, B: *own}}\nstate: eye(25) / 25\nkey: A\nsifting: "
    with pytest.raises(qkdrate.InputError, match=r"sifting\[0\], .*sifting\[3\] tangle"):
        rate(text + PINWHEEL)
    split = PINWHEEL.replace("{A: [0, 1], B: [2, 3]}", "{A: [0, 1], B: [2]}, {A: [0, 1], B: [3]}")
    assert rate(text + split).passed


@pytest.mark.parametrize(
    ("old", "new", "setting"),
    [
        ("key: A", "key: A\nparameters: {idle: 1}", "parameters.idle"),
        ("key: A", "key: A\ndefine: {idle: 1}", "define.idle"),
        ("key: A", "key: A\nbases: {Z: [H, V]}", "bases"),
        ("key: A", "key: A\ncolumns: {leak: EC}", "columns"),
        ("link: {", "link: {phase: 0.3, ", "link.phase"),
        ("continuous, cutoff: 6", "2, cutoff: 6", "systems.A.cutoff"),
        ("continuous, cutoff: 6", "2, tagged_from: 2", "systems.A.tagged_from"),
    ],
)
def test_a_setting_without_effect_gets_a_note(old, new, setting):
    features = {"source": "laser", "receiver": "exact", "statistics": "all", "sifting": "Z"}
    plain = System.drawn(0, evidence="link", finite=False, key="A", **features).yaml()
    without, with_it = (
        rate(plain.replace(old, "2" if "cutoff" in old else old)),
        rate(plain.replace(old, new)),
    )
    assert with_it.signed_rate == pytest.approx(without.signed_rate, abs=1e-9)
    (note,) = set(with_it.notes) - set(without.notes)
    assert note.startswith(f"{setting} has no effect")


@pytest.mark.parametrize("source", ["photons", "decoys by basis"])
@pytest.mark.parametrize("finite", [False, True])
def test_a_table_without_its_silent_rounds_gives_nearly_as_much(source, finite):
    system = System.drawn(
        1, source=source, finite=finite, evidence="table", statistics="all", sifting="Z"
    )
    clicks = "".join(row for row in system.csv().splitlines(keepends=True) if "none" not in row)
    assert system.load(csv=clicks).rate().key_rate == pytest.approx(system.rate(), rel=0.02)
    assert system.rate() > 0


def test_signals_that_depend_on_the_intensity_get_advice_that_helps():
    features = {"evidence": "table", "finite": False, "statistics": "all", "sifting": "Z"}
    system = System.drawn(1, source="decoys by basis", **features)
    refused = system.but(source="decoys").load(csv=system.csv()).rate()
    assert refused.status == "infeasible" and "probabilities_by_intensity" in refused.message
    assert system.rate() > 0


def test_gains_at_a_relay_are_not_blamed_on_its_detectors():
    text = (Path(__file__).parents[2] / "protocols" / "mdi_decoy.yaml").read_text("utf-8")
    bases = (
        "bases:\n  Z: {A: [H, V], B: [V, H], C: [plus, minus]}\n"
        "  X: [{A: [D, A], B: [D, A], C: plus}, {A: [D, A], B: [A, D], C: minus}]\n"
    )
    Path("gains.csv").write_text(
        "intensity_A,intensity_B,basis,gain,QBER\nsignal,signal,Z,0.00080,1.0%\n"
        "signal,signal,X,0.00160,26%\nvacuum,vacuum,Z,0.10,50%\n"
    )
    refused = rate(
        text.partition("link:")[0]
        + f"data: gains.csv\n{bases}sifting:{text.partition('sifting:')[2]}"
    )
    assert refused.status == "infeasible" and "vacuum" in refused.message
    assert "efficiencies" not in refused.message
