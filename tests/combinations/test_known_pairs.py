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


PHOTONS = "signals: {H: zero, V: one, D: plus, A: minus}"
KEPT = "{A: [H, V], B: [H, V]}"


def keeping(label, bases, rows, finite, sifting=None):
    """1e12 photons, of which a quarter each are detected in Z and X, less a tenth with `label`."""
    other = f"{{A: [H, V], B: {label}}}"
    Path("rows.csv").write_text(f"basis,detections,errors\nX,225000000000,2250000000\n{rows}")
    flags = ", photons: 2" * (label == "multi")
    several = ", rest: {A: [D, A], B: multi}" * (label == "multi")
    if several:
        Path("rows.csv").write_text(Path("rows.csv").read_text() + "\nrest,50000000000,")
    return rate(
        f"systems: {{A: {{{PHOTONS}}}, B: {{{BANK}{flags}}}}}\n"
        f"bases: {{X: [D, A], {bases.replace('OTHER', other)}{several}}}\n"
        f"data: {{file: rows.csv, rounds: 1e12}}\nsifting: {sifting or f'[{KEPT}, {other}]'}\n"
        f"key: A\n{'finite: {}' * finite}"
    )


@pytest.mark.parametrize("finite", [False, True])
@pytest.mark.parametrize("label", ["none", "multi"])
def test_kept_rounds_without_a_value_pay_a_bit_each(label, finite):
    together = keeping(label, f"Z: [{KEPT}, OTHER]", "Z,275000000000,2250000000", finite)
    assert together.leak == pytest.approx(0.275, rel=1e-4) and together.key_rate == 0
    assert any("count those rounds as a basis of their own" in note for note in together.notes)
    apart = keeping(
        label, "Z: [H, V], L: OTHER", "Z,225000000000,2250000000\nL,50000000000,", finite
    )
    assert apart.leak == pytest.approx(0.05 + 0.225 * h(0.01), rel=1e-4)
    assert apart.signed_rate > together.signed_rate + 0.2
    assert not any("basis of their own" in note for note in apart.notes)
    assert apart.key_rate <= 0.225 * (1 - 2 * h(0.01))


@pytest.mark.parametrize("finite", [False, True])
@pytest.mark.parametrize("label", ["none", "multi"])
def test_rounds_without_a_value_that_are_given_one_pay_as_errors(label, finite):
    grouped = f"{{A: [H, V], B: [[H, {label}], V]}}"
    found = keeping(label, f"Z: {grouped}", "Z,275000000000,27250000000", finite, f"[{grouped}]")
    assert found.leak == pytest.approx(0.275 * h(27.25 / 275), rel=1e-4)


@pytest.mark.parametrize("finite", ["", "finite: {rounds: 1e12, test: 10%}"])
@pytest.mark.parametrize("errors", [(0.01, 0.05), (0.05, 0.01)])
def test_three_parties_pay_for_the_one_that_knows_least(errors, finite):
    b, c = (f"({1 - e} * proj(KET) + {e} * (eye(2) - proj(KET)))" for e in errors)
    state = " + ".join(f"kron(proj(KET), {b}, {c}) / 2".replace("KET", k) for k in ("zero", "one"))
    found = rate(
        "systems: {A: &own {measurement: [zero, one]}, B: *own, C: *own}\n"
        f"state: {state}\nsifting: [{{A: [0, 1], B: [0, 1], C: [0, 1]}}]\nkey: A\n{finite}"
    )
    assert found.leak == pytest.approx((0.9 if finite else 1) * h(0.05))


MEANS = {"signal": 0.4, "bright": 3, "decoy": 0.05, "vacuum": 0}


def with_shares(stated, counted, form):
    """The result for a link of 10 dB with 3% errors, and the most key that its counts can hold.

    Eve may know the key of every pulse that has several photons.
    """
    rows, most = [], 0
    for (name, mean), share in zip(MEANS.items(), counted, strict=True):
        sent, gain = round(share * 1e13), 1 - (1 - 1e-6) * math.exp(-0.1 * mean)
        error = (0.03 * (gain - 1e-6) + 0.5e-6) / gain
        if name in ("signal", "bright"):
            most += share / 4 * (0.1 * mean * math.exp(-mean) * (1 - h(0.03)) - gain * h(error))
            most += share / 4 * 1e-6
        clicks = sent * gain / 4
        if form == "summary":
            rows += [f"{name},{b},{sent // 2},{clicks:.0f},{clicks * error:.0f}" for b in "ZX"]
            continue
        for a in "HVDA":
            parts = [0.5 if (a in "HV") != (b in "HV") else abs((a == b) - error) for b in "HVDA"]
            counts = [round(clicks * part / 2) for part in parts]
            cells = zip([*"HVDA", "none"], [*counts, sent // 4 - sum(counts)], strict=True)
            rows += [f"{name},{a},{b},{count}" for b, count in cells]
    header = (
        "intensity,basis,sent,detections,errors" if form == "summary" else "intensity,A,B,count"
    )
    Path("rows.csv").write_text("\n".join([header, *rows]))
    laser = (
        f"{PHOTONS.replace('signals', 'coherent')}, intensities: {MEANS}, phases: continuous, "
        f"intensity_probabilities: {stated}, key_intensities: [signal, bright]"
    )
    return rate(
        f"systems: {{A: {{{laser}}}, B: {{{BANK}}}}}\nsifting: [{KEPT}]\nkey: A\ndata: rows.csv\n"
        + "bases: {Z: [H, V], X: [D, A]}" * (form == "summary")
    ), most


USUAL, BRIGHT = [0.6, 0.002, 0.199, 0.199], [0.6, 0.02, 0.19, 0.19]


@pytest.mark.parametrize("counted", [BRIGHT, [0.3, 0.01, 0.49, 0.2], [0.8, 0.02, 0.09, 0.09]])
def test_key_intensities_at_other_shares_get_no_more_than_a_splitting_attack_leaves(counted):
    (found, most), (advised, _) = (with_shares(own, counted, "table") for own in (USUAL, counted))
    assert 0 < found.key_rate <= advised.key_rate * (1 + 1e-3)
    assert max(found.key_rate, advised.key_rate) <= most < 1.3 * advised.key_rate
    assert found.key_rate <= with_shares(USUAL, USUAL, "table")[1]
    notes = [" ".join(result.notes) for result in (found, advised)]
    assert ["Give the real shares" in text for text in notes] == [True, False]


def test_a_dear_intensity_that_was_sent_less_often_still_pays_at_the_files_share():
    found, most = with_shares(BRIGHT, [0.6, 0.015, 0.195, 0.19], "table")
    assert 0 < found.key_rate <= min(most, with_shares(BRIGHT, BRIGHT, "table")[1])


def test_a_summary_at_other_shares_is_refused_with_those_that_fit():
    with pytest.raises(qkdrate.InputError, match=r"signal 0\.6; bright 0\.02;"):
        with_shares(USUAL, BRIGHT, "summary")
    found, most = with_shares(BRIGHT, BRIGHT, "summary")
    assert most / 1.3 < found.key_rate <= most
