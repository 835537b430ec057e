"""A data sheet's units and devices with memory, from the file to the verified key."""

import itertools
import json
import math
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qkdrate
from qkdrate.certificate import read_certificate, write_certificate
from qkdrate.problem.memory import History
from tests.closed_forms import h

pytestmark = pytest.mark.usefixtures("scratch")

PHOTONS = "signals: {H: zero, V: one, D: plus, A: minus}"
LASER = (
    "coherent: {H: zero, V: one, D: plus, A: minus}, phases: continuous, cutoff: 4, "
    "intensities: {signal: 0.4, decoy: 0.1}, intensity_probabilities: [0.7, 0.3]"
)
DETECTORS = "detectors: [{H: zero, V: one}, {D: plus, A: minus}]"
LINK = "link: {loss_db: 20, misalignment: 1%}"
FINITE = "finite: {rounds: 1e9}"
BY_BASES = "bases: {Z: [H, V], X: [D, A]}\nstatistics: bases"


def load(source="", receiver="", *more, light=PHOTONS, seen=LINK, kept="[H, V]"):
    Path("p.yaml").write_text(
        f"systems:\n  A: {{{light}, {source}}}\n  B: {{{DETECTORS}, {receiver}}}\n"
        f"sifting: [{{A: [H, V], B: {kept}}}]\nkey: A\n" + "\n".join([seen, *more])
    )
    return qkdrate.load("p.yaml")


def rate(*parts, **named):
    result = load(*parts, **named).rate()
    assert result.passed, result.message
    return result.signed_rate


def test_units_are_shares_of_the_clock():
    stated = "hold_off: 0.1 us, dead_time: 150.2 ns, dark_count: 2 kHz"
    result = load("", stated, "clock: 1 GHz", "finite: {rounds: 1000 ms}").rate()
    assert result.signed_rate == rate("", "hold_off: 100, dead_time: 151, dark_count: 2e-6", FINITE)
    assert result.bits_per_second == pytest.approx(result.key_length, abs=1e-3)
    assert result.bits_per_second <= result.key_length


def test_a_hold_off_is_rounded_down():
    assert rate("", "hold_off: 100.9 ns", "clock: 1 GHz") == rate("", "hold_off: 100")


def test_a_sweep_follows_a_parameter_in_the_clock():
    protocol = load("", "hold_off: 100 ns", "parameters: {f: 1}", "clock: f * 1 GHz")
    rates = [protocol.rate(f=f).signed_rate for f in (1, 2)]
    assert rates == [rate("", f"hold_off: {rounds}") for rounds in (100, 200)]


def test_bits_a_second_reach_every_format(cli):
    expected = load("", "", "clock: 2 MHz").rate().key_rate * 2e6
    (record,) = cli("run", "p.yaml", "--format", "json").records
    header, row = cli("run", "p.yaml", "--format", "csv").stdout.splitlines()
    assert header.endswith(",bits_per_second") and "per second" in cli("run", "p.yaml").stdout
    assert [record["bits_per_second"], float(row.split(",")[-1])] == pytest.approx([expected] * 2)
    assert qkdrate.Result.from_record(record).bits_per_second == record["bits_per_second"]


@pytest.mark.parametrize("more", ["", FINITE])
def test_a_value_of_0_changes_nothing(more):
    zeros = (
        "correlations: {intensities: [0], angle: [0, 0]}",
        "hold_off: 0, dead_time: 0, afterpulse: 0",
    )
    assert rate(*zeros, more, light=LASER) == rate("", "", more, light=LASER)


def test_a_hold_off_costs_single_photons_just_their_blind_rounds():
    live = 1 / (1 + 100 * 0.01)
    assert rate("", "hold_off: 100") == pytest.approx(live * 0.01 / 4 * (1 - 2 * h(0.01)), rel=1e-5)


def test_each_basis_has_its_own_misalignment():
    found = rate(seen="link: {loss_db: 10, misalignment: [1%, 4%]}")
    assert found == pytest.approx(0.1 / 4 * (1 - h(0.01) - h(0.04)), rel=1e-6)


def test_background_light_is_dark_counts_that_are_not_trusted():
    found = rate(seen="link: {loss_db: 30, background: 2e-5}")
    assert found == pytest.approx(rate(seen="link: {loss_db: 30, dark_count: 1e-5}"), rel=1e-5)


def test_poisson_pairs_have_the_usual_accidental_coincidences():
    Path("p.yaml").write_text(
        f"systems: {{A: {{{DETECTORS}}}, B: {{{DETECTORS}}}}}\nkey: A\n"
        "link: {pairs: 0.1, pair_statistics: poisson, arms: {A: {loss_db: 40}, B: {loss_db: 40}}}\n"
        "sifting: [{A: [H, V], B: [H, V]}]"
    )
    true, accidental = 0.1, 0.1**2
    expected = 1e-8 / 4 * (true + accidental) * (1 - 2 * h(accidental / 2 / (true + accidental)))
    assert qkdrate.load("p.yaml").rate().key_rate == pytest.approx(expected, rel=1e-3)


def test_a_turn_is_an_angle_and_a_side_channel():
    spelt = rate("tolerances: {angle: 0.003, side_channel: 0.002^2 + 0.001^2}")
    assert rate("correlations: {angle: [0.002, 0.001]}") == pytest.approx(spelt, rel=1e-6)


def test_each_group_pays_for_secrecy():
    limits = "tolerances: {angle: 0.002, side_channel: 0.002^2}"
    squared = "finite: {rounds: 1e9, epsilon: {secrecy: 5e-11^2, correctness: 5e-11}}"
    found = rate("correlations: {angle: [0.002]}", "", FINITE)
    assert found == pytest.approx(rate(limits, "", squared), rel=1e-5)


def test_public_errors_need_no_test_and_cost_bb84_no_rate():
    def both_bases(*more):
        load("", "", *more)
        text = Path("p.yaml").read_text().replace("}]\nkey", "}, {A: [D, A], B: [D, A]}]\nkey")
        Path("p.yaml").write_text(text)
        return qkdrate.load("p.yaml").rate().key_rate

    public, endless = "error_correction: {errors: public}", 0.01 / 2 * (1 - 2 * h(0.01))
    assert both_bases(public) == pytest.approx(endless, rel=1e-6)
    assert both_bases(FINITE) == 0 < 0.95 * endless < both_bases(public, FINITE) < endless


EFFECTS = {
    "dead_time": ("", "dead_time: 5,", ""),
    "hold_off": ("", "hold_off: 3,", ""),
    "afterpulse": ("", "afterpulse: 1%,", ""),
    "turn": ("correlations: {angle: [1e-4]},", "", ""),
    "public": ("", "", "error_correction: {errors: public}\n"),
    "angle": ("tolerances: {angle: 0.01},", "", ""),
    "efficiencies": ("", "tolerances: {efficiencies: 2%},", ""),
    "bases": ("", "", BY_BASES + "\n"),
}


def with_effects(names, more):
    return load(*map("".join, zip(*(EFFECTS[name] for name in names), strict=True)), more)


@pytest.mark.parametrize(
    ("names", "more"),
    [
        (pair, FINITE if number % 3 else "")
        for number, pair in enumerate(itertools.combinations(EFFECTS, 2))
        if pair[0] in list(EFFECTS)[:5] and pair != ("turn", "efficiencies")
    ],
)
def test_each_pair_verifies_and_gives_no_more_than_one_of_them(names, more):
    alone = with_effects(names[1:], more).rate()
    result = with_effects(names, more).using(certify=True).rate()
    with open("c.npz", "wb") as stream:
        write_certificate(result.certificate, stream)
    checked = qkdrate.verify("c.npz", "p.yaml")
    assert checked.accepted, checked.message
    assert (checked.key_length or checked.key_rate) == (result.key_length or result.key_rate)
    # Public errors are statistics too, and can raise a length.
    assert 0 <= result.key_rate <= alone.key_rate * (1.02 if names[0] == "public" else 1 + 1e-6)
    assert {p.id: p.text for p in checked.premises}["devices"] == result.premises[0].text


@pytest.mark.parametrize("receiver", ["afterpulse: 2%", "afterpulse: 2%, dead_time: 4"])
def test_a_long_block_nears_the_rate(receiver):
    endless = rate("", receiver)
    assert 0.998 * endless < rate("", receiver, "finite: {rounds: 1e14}") < endless


def test_afterpulses_fit_a_link_in_which_every_round_clicks():
    assert 0 < rate("", "afterpulse: 1%", FINITE, seen="link: {loss_db: 0}") < 0.25


def test_optimising_finds_what_a_sweep_does():
    source = "probabilities: [z / 2, z / 2, (1 - z) / 2, (1 - z) / 2]"
    more = "parameters: {z: {default: 0.6, range: [0.5, 0.999]}}", FINITE
    protocol = load(source, "afterpulse: 1%, dead_time: 3", *more)
    best = max(protocol.rate(z=z).key_length for z in (0.9, 0.95, 0.98))
    assert protocol.using(optimize="z").rate().key_length >= best


def test_explain_gives_what_each_costs():
    result = load("", "hold_off: 100, afterpulse: 1%").using(explain=True).rate()
    without = {cost.name: cost.without for cost in result.tolerance_costs}
    assert without == pytest.approx(
        {
            "B.hold_off": rate("", "afterpulse: 1%"),
            "B.afterpulse": rate("", "hold_off: 100"),
            "all": rate(),
        }
    )


def test_a_relay_with_memory_is_only_simulated():
    text = qkdrate.examples()["mdi_decoy"].read_text("utf-8")
    Path("p.yaml").write_text(text.replace("    relay:", "    dead_time: 500\n    relay:", 1))
    plain, dead = (qkdrate.load(name).source.compile() for name in ("mdi_decoy.yaml", "p.yaml"))
    assert dead.problem.dimension == plain.problem.dimension and dead.problem.tail is None
    assert dead.pass_probability < 0.95 * plain.pass_probability


def test_no_key_for_crowding_says_so():
    result = load("", "dead_time: 200", FINITE).rate()
    assert result.key_length == 0 and any("too often for the dead time" in n for n in result.notes)


class TestWithoutTheRule:
    RECEIVER = "dead_time: 200, dead_time_rule: false"

    def test_each_detector_loses_its_dead_share(self):
        result = load("", self.RECEIVER).rate()
        live = 1 / (1 + 200 * 0.01 / 2)
        assert result.key_rate == pytest.approx(live * 0.01 / 4 * (1 - 2 * h(0.01)), rel=1e-5)
        assert result.kind == "estimate" and "no proven key" in result.warnings[0]

    @pytest.mark.parametrize("more", ["", FINITE])
    def test_there_is_no_certificate(self, more):
        with pytest.raises(qkdrate.InputError, match="no plan or certificate"):
            load("", self.RECEIVER, more).using(certify=True).rate()

    def test_counts_are_refused(self):
        log(crowded=1)
        with pytest.raises(qkdrate.InputError, match="only simulates"):
            load("", self.RECEIVER, BY_BASES, seen="data: log.csv").rate()


def log(blocks=1, **columns):
    header = ["rounds", "leak", "Z detections", "Z errors", "X detections", "X errors", *columns]
    rows = [
        [
            10**9,
            330_000,
            2_400_000 + 900 * n * (-1) ** n,
            36_000 - 77 * n,
            2_400_000,
            36_000 + 50 * n,
            *columns.values(),
        ]
        for n in range(blocks)
    ]
    Path("log.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
    return "log.csv"


class TestLogs:
    RECEIVER = "afterpulse: 1%, dead_time: 5"

    @pytest.fixture
    def plan(self):
        return qkdrate.plan(load("", self.RECEIVER, BY_BASES, FINITE, "clock: 1 GHz"))

    @pytest.mark.parametrize(("given", "missing"), [("dropped", "crowded"), ("crowded", "dropped")])
    def test_a_missing_count_gives_no_key(self, plan, given, missing):
        with pytest.raises(qkdrate.InputError, match=f"column named {missing}. With a dead time"):
            qkdrate.length(plan, log(**{given: 5}))
        with pytest.raises(qkdrate.InputError, match=f"column named {missing}"):
            load("", self.RECEIVER, BY_BASES, seen="data: log.csv").rate()

    def test_counts_of_classes_cannot_do(self, plan):
        with pytest.raises(qkdrate.InputError, match="crowded and dropped"):
            qkdrate.length(plan, plan.expected(10**9).round(), 330_000)

    def test_each_count_costs_what_the_manual_says(self, plan):
        def length(crowded, dropped):
            return qkdrate.length(plan, log(crowded=crowded, dropped=dropped)).key_length

        share, base = plan.classes.memory.crowded_share, length(60_000, 200_000)
        each = math.log2(2 / share) + math.log2(1 - share)
        assert base - length(70_000, 200_000) == pytest.approx(10_000 * each, abs=1)
        each = math.log2(0.99 + 0.01 * math.exp(plan.price)) / plan.order
        assert base - length(60_000, 1_200_000) == pytest.approx(1e6 * each, abs=1)
        assert each > 1e-3

    def test_more_crowded_rounds_than_key_rounds_are_refused(self, plan):
        with pytest.raises(qkdrate.InputError, match="some of the key rounds"):
            qkdrate.length(plan, log(crowded=3_000_000, dropped=0))

    def test_each_block_of_a_pool_pays_for_pending_charges(self, plan, cli):
        with open("plan.npz", "wb") as stream:
            write_certificate(plan, stream)
        log(3, crowded=60_000, dropped=200_000)
        ran = cli(
            "length", "plan.npz", "log.csv", "--sum", "--certificate", "c.npz", "--format", "json"
        )
        assert read_certificate("c.npz").claim.history == History(180_000, 600_000, 3)
        (record,) = ran.records
        assert record["bits_per_second"] == pytest.approx(record["key_length"] / 3)
        assert qkdrate.verify("c.npz", "p.yaml").key_length == record["key_length"] > 0
        assert re.search(r"crowded +180,000", cli("verify", "c.npz").stdout)
        assert cli("report", "c.npz", "--protocol", "p.yaml", "-o", "key.html").status == 0
        page = Path("key.html").read_text("utf-8")
        for words in (
            "Crowded rounds</dt><dd>180,000",
            "Bits a second",
            "own proofs",
            "B.afterpulse",
        ):
            assert words in page

    def test_verify_holds_a_claim_to_every_term(self, plan):
        made = qkdrate.length(plan, log(crowded=60_000, dropped=200_000), certify=True).certificate
        claim, classes = made.claim, made.classes
        assert qkdrate.verify(made).accepted
        for history in (
            History(60_001, 200_000),
            History(60_000, 201_000),
            History(60_000, 200_000, 2),
        ):
            assert not qkdrate.verify(replace(made, claim=replace(claim, history=history))).accepted
        charges = classes.memory.charges
        for change in (
            {"groups": 2},
            {"symbols": 3},
            {"charges": replace(charges, chances=charges.chances * 1.01)},
        ):
            other = replace(classes, memory=replace(classes.memory, **change))
            assert not qkdrate.verify(replace(made, classes=other)).accepted
        assert not qkdrate.verify(replace(made, price=0.0)).accepted
        kinder = replace(classes, memory=replace(classes.memory, crowded_share=None))
        assert "other memory" in qkdrate.verify(replace(made, classes=kinder), "p.yaml").message

    def test_a_plan_from_counts_pays_for_them(self):
        log(crowded=60_000, dropped=200_000)
        counted = load("", self.RECEIVER, BY_BASES, "finite: {}", seen="data: log.csv")
        result = counted.using(certify=True).rate()
        assert qkdrate.verify(result.certificate, "p.yaml").key_length == result.key_length > 0
        assert result.hindsight > (10 if result.certificate.grid else 120)
        assert result.key_rate < rate("", self.RECEIVER, BY_BASES, seen="data: log.csv") + 1e-4

    def test_other_devices_note_that_they_have_no_use_for_them(self):
        result = qkdrate.length(qkdrate.plan(load("", "", BY_BASES, FINITE)), log(crowded=5))
        assert any("crowded of log.csv is not used" in note for note in result.notes)

    def test_earlier_versions_must_refuse_the_files(self, plan):
        bound = load("", self.RECEIVER).using(certify=True).rate().certificate
        for name, certificate in (("plan_format", plan), ("format", bound)):
            with open("c.npz", "wb") as stream:
                write_certificate(certificate, stream)
            assert np.load("c.npz")[name] == 4
            assert json.loads(str(np.load("c.npz")["origin"]))["version"] == qkdrate.__version__


@pytest.mark.parametrize("receiver", ["", "afterpulse: 1%"])
def test_a_plan_from_another_process_is_the_same_file(receiver):
    plan = qkdrate.plan(load("", receiver, FINITE))
    assert (
        pickle.loads(pickle.dumps(plan)).sha256 == qkdrate.plan(load("", receiver, FINITE)).sha256
    )


def test_a_summary_counts_public_errors_as_classes():
    plan = qkdrate.plan(load("", "", BY_BASES, FINITE, "error_correction: {errors: public}"))
    claim = qkdrate.length(plan, log(), certify=True).certificate.claim
    counts = dict(zip(plan.names, claim.counts, strict=True))
    assert (counts["Z key errors"], counts["Z key correct"]) == (36_000, 2_364_000)


NO_SHARES = LASER.partition(", intensity_probabilities")[0]


@pytest.mark.parametrize(
    ("parts", "named", "place", "words"),
    [
        (("", "hold_off: -1"), {}, "B.hold_off", "from 0"),
        (("", "afterpulse: 1"), {}, "B.afterpulse", "below 1"),
        (("", "dead_time: 20 ns"), {}, "B.dead_time", "clock"),
        (("", "afterpulse: 20 ns", "clock: 1 GHz"), {}, "B.afterpulse", "time"),
        (("", "hold_off: 1 kHz", "clock: 1 GHz"), {}, "B.hold_off", "time"),
        (("", "", "clock: 1 ns"), {}, "clock", "a time"),
        ((), {"seen": "link: {misalignment: [0, 0, 0]}"}, "misalignment", "3 values for the 2"),
        (("correlations: {intensities: [1%]}",), {}, "intensities", "only coherent"),
        (("correlations: {intensities: [1]}",), {"light": LASER}, "intensities", "below 1"),
        (
            ("correlations: {angle: [0.1]}",),
            {"light": "coherent: {H: zero, V: one}"},
            "correlations",
            "continuous",
        ),
        (
            ("correlations: {angle: [0.1]}, tolerances: {leakage: 1e-6}",),
            {},
            "correlations",
            "leakage",
        ),
        (("", "afterpulse: 1%"), {"light": NO_SHARES}, "systems.A", "intensity_probabilities"),
        (("", "hold_off: 5"), {"kept": "[[H, none], V]"}, "sifting", "whether B clicked"),
        (
            ("", "", "error_correction: {errors: public}"),
            {"kept": "[H, V, D]"},
            "sifting",
            "as many symbols",
        ),
        (
            ("", "hold_off: 5", "constraints: [{operator: \"B('H')\", max: 1}]"),
            {},
            "constraints",
            "hold_off of B",
        ),
    ],
)
def test_refusals_name_their_place(parts, named, place, words):
    with pytest.raises(qkdrate.InputError, match=rf"p\.yaml:\d+: \S*{place}.*{words}"):
        load(*parts, **named).rate()
