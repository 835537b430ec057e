"""Keys of finite size: from a file, from a plan, and from counts."""

import io
import itertools
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qkdrate
from tests.closed_forms import h

BB84 = """\
parameters: {rounds: 1e7, pz: 0.8}
systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
    probabilities: [pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]
  B: {detectors: [{H: zero, V: one}, {D: plus, A: minus}], probabilities: [pz, 1 - pz]}
link: {loss_db: 10, misalignment: 2%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
finite: {rounds: rounds}
"""
LINK = "link: {loss_db: 10, misalignment: 2%}"
BASES = "bases: {Z: [H, V], X: [D, A]}\nstatistics: bases\nkey: A"
BOTH = ("[H, V]}]", "[H, V]}, {A: [D, A], B: [D, A]}]")


@pytest.fixture
def protocol(scratch):
    def load(*edits, text=BB84):
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        Path("mine.yaml").write_text(text)
        return qkdrate.load("mine.yaml")

    return load


def table(errors=(0.02, 0.02), rounds=10**7, seed=0, test=0.0, name="counts.csv"):
    """Sample a block of that link, with these error rates in Z and X."""
    random, chances = np.random.default_rng(seed), {}
    for a, b in itertools.product("HVDA", [*"HVDA", "none"]):
        sent, basis = (0.4, "HV") if a in "HV" else (0.1, "DA")
        error = errors[a in "DA"]
        seen = 0.5 if b not in basis else 1 - error if a == b else error
        chances[a, b] = sent * (0.9 if b == "none" else 0.1 * (0.8 if b in "HV" else 0.2) * seen)
    counts = dict(zip(chances, random.multinomial(rounds, [*chances.values()]), strict=True))
    rows = [
        f"{a},{b},{n}" + f",{random.binomial(n, test)}" * bool(test) for (a, b), n in counts.items()
    ]
    Path(name).write_text("\n".join(["A,B,count" + ",tested" * bool(test), *rows]))
    return counts


def test_the_rate_rises_with_the_rounds_towards_the_asymptotic_one(protocol):
    limit = 0.064 * (1 - 2 * h(0.02))
    results = [protocol().rate(rounds=10**power) for power in (2, 5, 7, 10, 13, 16)]
    rates = [result.key_rate for result in results]
    assert rates[0] == results[0].key_length == 0
    assert "too few" in " ".join(results[0].notes)
    assert rates == sorted(set(rates))
    assert limit * (1 - 1e-5) < rates[-1] < limit
    assert all(result.passed for result in results)
    assert qkdrate.load("mine.yaml", asymptotic=True).rate().key_rate == pytest.approx(limit)


def test_the_length_beats_that_of_the_uncertainty_relation(protocol):
    """Tomamichel, Lim, Gisin and Renner, Nat. Commun. 3, 634 (2012), eq. 2."""
    kept, tests, epsilon = 640_000, 40_000, 5e-11
    margin = math.sqrt(
        (kept + tests) / (kept * tests) * (tests + 1) / tests * math.log(4 / epsilon)
    )
    theirs = kept * (1 - h(0.02 + margin) - h(0.02)) - math.log2(2 / epsilon**3)
    assert theirs < protocol().rate().key_length < kept * (1 - 2 * h(0.02))


@pytest.mark.parametrize(
    "edits",
    [
        ("key: A", "key: B"),
        (*BOTH, "rounds: rounds", "rounds: rounds, test: 10%"),
        ("key: A", BASES),
        ("misalignment: 2%", "misalignment: 0"),
        ("rounds: 1e7", "rounds: 3e4"),
        ("rounds: 1e7", "rounds: 1e17", "loss_db: 10", "loss_db: 80"),
    ],
    ids=["reverse", "tested", "bases", "no errors", "short", "long"],
)
def test_a_certificate_proves_the_length_and_no_more(protocol, edits):
    result = protocol(*edits).using(certify=True).rate()
    assert (result.status, result.has_key) == ("optimal", True)
    with open("c.npz", "wb") as stream:
        qkdrate.write_certificate(plan := result.certificate, stream)
    verification = qkdrate.verify("c.npz", "mine.yaml")
    assert (verification.accepted, verification.key_length) == (True, result.key_length)
    longer = replace(plan.claim, key_length=result.key_length + 2 + result.key_length // 10**10)
    assert "exceeds" in qkdrate.verify(replace(plan, claim=longer)).message
    heavier = replace(plan, weights=plan.weights + 1e-5 * result.entropy)
    assert "weights exceed" in qkdrate.verify(heavier).message


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mdi_bb84", {}),
        ("bb84_passive", {}),
        ("bbm92", {}),
        ("twin_field", {"cutoff": 2}),
        ("qpsk", {"cutoff": 8}),
        ("qpsk_homodyne", {"cutoff": 8}),
    ],
)
def test_other_devices_approach_their_asymptotic_rates(protocol, name, settings):
    text = qkdrate.examples()[name].read_text().partition("\nexpect:")[0]
    text = text.replace("{cutoff: cutoff", "{rings: [1, 1.4, 1.8, 2.2, 3], cutoff: cutoff")
    if "intensities" in text and "intensity_probabilities" not in text:
        text = text.replace(
            "    phases:", "    intensity_probabilities: [0.8, 0.1, 0.1]\n    phases:"
        )
    found = protocol(text=text + "\nfinite: {rounds: 1e13, test: 1%}").using(settings)
    result = found.using(certify=name != "qpsk").rate()
    limit = qkdrate.load("mine.yaml", asymptotic=True).rate(**settings).key_rate
    assert 0.5 * limit < result.key_rate < limit
    assert name == "qpsk" or qkdrate.verify(result.certificate).accepted


def test_quadratures_without_rings_name_them(protocol):
    text = qkdrate.examples()["qpsk"].read_text().partition("\nexpect:")[0]
    result = protocol(text=text + "\nfinite: {rounds: 1e12, test: 10%}").rate(cutoff=4)
    assert result.key_length == 0
    assert "Add rings" in " ".join(result.notes)


def test_key_intensities_add_their_rates(protocol):
    text = qkdrate.examples()["bb84_decoy_finite"].read_text()
    rates = []
    for names in ("signal", "decoy", "signal, decoy"):
        protocol("[signal, decoy]", f"[{names}]", text=text)
        rates.append(qkdrate.load("mine.yaml", asymptotic=True).rate().key_rate)
    assert min(rates) > 0
    assert rates[2] == pytest.approx(rates[0] + rates[1], rel=1e-3)


def test_a_plan_sizes_each_block_by_a_dot_product(protocol):
    stream = io.BytesIO()
    qkdrate.write_plan(qkdrate.plan(protocol()), stream)
    Path("plan.npz").write_bytes(stream.getvalue())
    plan, counts = qkdrate.read_plan("plan.npz"), table()
    cells = {f"A={a}, B={b}": count for (a, b), count in counts.items()}
    kept = [[counts[a, b] for b in "HV"] for a in "HV"]
    vector = [cells.get(name, np.sum(kept)) for name in plan.names]
    exact = plan.weights @ vector - 90_000 - 35 - math.log2(2e10) / plan.order
    assert qkdrate.length(plan, vector, 90_000, check_fit=False).key_length == math.floor(exact)
    checked = qkdrate.length("plan.npz", "counts.csv", 90_000)
    assert 0.999 * exact < checked.key_length <= exact
    leak = sum(sum(column) * h(column[0] / sum(column)) for column in np.transpose(kept))
    assert qkdrate.length(plan, "counts.csv").leak * 1e7 == pytest.approx(leak)


@pytest.mark.parametrize("edits", [(), ("2%", "0"), ("2%", "10%"), ("1e7", "1e3"), ("1e7", "1e14")])
@pytest.mark.parametrize("errors", [(0.25, 0.25), (0, 0.5)])
def test_intercept_resend_gives_no_key_whatever_the_plan(protocol, edits, errors):
    table(errors)
    result = qkdrate.length(qkdrate.plan(protocol(*edits)), "counts.csv", check_fit=False)
    assert result.key_length == 0


def test_a_plan_from_the_same_counts_pays_for_hindsight(protocol):
    counts = table()
    table(seed=1, name="later.csv")
    foreseen = qkdrate.length(qkdrate.plan(protocol()), "counts.csv")
    measured = protocol(LINK, "data: counts.csv")
    result, plan = measured.rate(), qkdrate.plan(measured)
    others = [
        n for (a, b), n in counts.items() if not {a, b} <= {*"HV"} and (a, b) != ("H", "none")
    ]
    others.append(sum(counts[a, b] for a in "HV" for b in "HV"))
    expected = sum(math.log2((n + 1) * (1 + math.log(1e7 + 1))) for n in others)
    assert replace(plan, grid=None).hindsight == pytest.approx(expected)
    assert qkdrate.length(plan, "counts.csv").hindsight == result.hindsight
    assert 0.85 * foreseen.key_length < result.key_length < foreseen.key_length
    assert 0 < result.hindsight < expected
    assert qkdrate.length(plan, "later.csv").hindsight is None


def test_counts_that_fit_no_state_earn_nothing(protocol):
    plan, counts = qkdrate.plan(protocol()), table()
    text = Path("counts.csv").read_text()
    rest = counts["D", "none"] + counts["D", "H"] - 90_000
    text = text.replace(f"D,none,{counts['D', 'none']}", f"D,none,{rest}")
    Path("counts.csv").write_text(text.replace(f"D,H,{counts['D', 'H']}", "D,H,90000"))
    measured = protocol(LINK, "data: counts.csv", "{rounds: rounds}", "{epsilon: 1e-10}")
    for result in (qkdrate.length(plan, "counts.csv"), measured.rate()):
        assert (result.status, result.key_length) == ("infeasible", None)
        assert "A=D, B=H has 90,000 rounds" in result.message


def test_one_stray_error_does_not_cost_the_key(protocol):
    plan, counts = qkdrate.plan(protocol("2%", "0")), table((0, 0))
    clean = qkdrate.length(plan, "counts.csv").key_length
    Path("counts.csv").write_text(Path("counts.csv").read_text().replace("D,A,0", "D,A,1"))
    assert 0.99 * clean < qkdrate.length(plan, "counts.csv").key_length < clean
    assert clean < counts["H", "H"] + counts["V", "V"]


def test_a_summary_gives_what_the_table_gives(protocol):
    counts, plan = table(), qkdrate.plan(protocol("key: A", BASES))
    rows = [
        f"{name},{sum(counts[x, y] for x in (a, b) for y in (a, b))},{counts[a, b] + counts[b, a]}"
        for name, a, b in ("ZHV", "XDA")
    ]
    Path("summary.csv").write_text("\n".join(["basis,detections,errors", *rows]))
    whole, summary = (qkdrate.length(plan, file, 9e4) for file in ("counts.csv", "summary.csv"))
    assert whole.key_length == summary.key_length > 0
    assert "10,000,000 rounds that were planned" in summary.notes[-1]
    with pytest.raises(qkdrate.InputError, match=r"summary.csv:1: .*another plan"):
        qkdrate.length(
            qkdrate.plan(protocol("key: A", BASES, "statistics: bases", "")), "summary.csv"
        )


def test_tested_rounds_must_be_counted(protocol):
    tested = protocol(*BOTH, "rounds: rounds", "rounds: rounds, test: 10%")
    table(test=0.1)
    found = qkdrate.length(qkdrate.plan(tested), "counts.csv").key_length
    assert found == pytest.approx(tested.rate().key_length, rel=0.05)
    table()
    with pytest.raises(qkdrate.InputError, match="column named tested"):
        qkdrate.length(qkdrate.plan(tested), "counts.csv")


def test_a_table_of_coincidences_gives_a_key(protocol):
    text = qkdrate.examples()["bbm92"].read_text().partition("\nlink:")[0]
    pairs = itertools.product("HVDA", repeat=2)
    rows = [
        f"{a},{b},{98_000 if a == b else 2000 if a + b in 'HVH DAD' else 50_000}" for a, b in pairs
    ]
    Path("pairs.csv").write_text("\n".join(["A,B,count", *rows]))
    rest = "\ndata: pairs.csv\nsifting: [{A: [H, V], B: [H, V]}]\nkey: A\nfinite: {rounds: 1e9}"
    result = protocol(text=text + rest).rate()
    assert 0.7 * 200_000 * (1 - 2 * h(0.02)) < result.key_length < 200_000 * (1 - 2 * h(0.02))


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (("rounds: rounds", "rounds: 1e6, epsilon: 1"), "10: finite.epsilon: .* between 0 and 1"),
        (("rounds: rounds", "rounds: 1e6, epsilon: 0"), "10: finite.epsilon: .* between 0 and 1"),
        (("rounds: rounds", "rounds: 1000000000.5"), "10: finite.rounds: .*whole"),
        (("rounds: rounds", "rounds: -5"), "10: finite.rounds: .*whole"),
        (("rounds: rounds", "test: 1%"), "10: finite: say how many"),
        (("rounds: rounds", "rounds: 9, test: 1"), "10: finite.test: .*below 1"),
        (
            ("key: A", "key: A\nconstraints: [{operator: A(0), max: 1}]"),
            "constraints: .*--asymptotic",
        ),
        ((LINK, "data: {file: counts.csv, systematic: 1%}"), "data.systematic: .*--asymptotic"),
        ((LINK, "data: rates.csv", "key: A", BASES), "rates.csv:2: .*typed rates"),
        ((LINK, ""), "needs a state, channel, link or data"),
        (
            ("signals:", "intensities: {a: 0.5, b: 0.1}\n    phases: continuous\n    coherent:"),
            "3: .*Add intensity_prob",
        ),
    ],
)
def test_what_has_no_place_in_the_proof_is_refused(protocol, edits, message):
    table()
    Path("rates.csv").write_text("basis,gain,error_rate\nZ,0.1,0.02\nX,0.1,0.02")
    with pytest.raises(qkdrate.InputError, match=message):
        protocol(*edits).rate()


def test_a_key_map_has_no_key_length(write_bb84):
    with pytest.raises(qkdrate.InputError, match=r"mine.yaml:3: key_map: .*sifting"):
        qkdrate.load(write_bb84(more="finite: {rounds: 1e6}")).rate()


@pytest.mark.parametrize("edits", [("pz: 0.8", "pz: 1"), BOTH])
def test_a_protocol_that_never_tests_says_so(protocol, edits):
    result = protocol(*edits).rate()
    assert (result.key_length, result.passed) == (0, True)
    assert "never tests" in " ".join(result.notes)


def test_counts_of_another_plan_are_refused(protocol):
    plan = qkdrate.plan(protocol())
    Path("other.csv").write_text("A,B,count\nR,H,5")
    with pytest.raises(qkdrate.InputError, match=r"other.csv:2: A: 'R' is unknown"):
        qkdrate.length(plan, "other.csv")
    with pytest.raises(qkdrate.InputError, match="another plan"):
        qkdrate.length(plan, [1, 2, 3], 0)
    table()
    assert qkdrate.length(qkdrate.plan(protocol("0.8", "0.7")), "counts.csv").status == "infeasible"
    assert "another protocol" in qkdrate.verify(plan, protocol("key: A", "key: B").file).message


def test_a_damaged_plan_is_refused_or_harmless(protocol):
    stream = io.BytesIO()
    qkdrate.write_plan(qkdrate.plan(protocol()), stream)
    arrays, counts = dict(np.load(io.BytesIO(stream.getvalue()))), table()
    for name, array in arrays.items():
        for damage in (None, array.ravel()[:0], np.array("{}"), np.full(array.shape, -1)):
            np.savez(
                "bad.npz", **{k: v for k, v in (arrays | {name: damage}).items() if v is not None}
            )
            if qkdrate.verify("bad.npz").accepted:
                with suppress(qkdrate.InputError):
                    found = qkdrate.length("bad.npz", "counts.csv", 0, check_fit=False).key_length
                    assert found < counts["H", "H"] + counts["V", "V"]


def test_a_threshold_and_a_sweep_take_whole_rounds(protocol):
    edge = qkdrate.threshold(protocol(), "rounds", "1e3:1e6:log")
    assert edge.key_length >= 1
    assert protocol().rate(rounds=edge.rounds - 5).key_length == 0
    assert [row.rounds for row in qkdrate.sweep(protocol(), "rounds=1e4:1e5:3:log")] == [
        10_000,
        31_623,
        100_000,
    ]


def test_from_plan_to_key_on_the_command_line(protocol, cli):
    protocol(), table(), table(seed=1, name="next.csv"), table((0.25, 0.25), name="eve.csv")
    assert cli("plan", "mine.yaml", "-o", "plan.npz").status == 0
    assert "plan        proven" in cli("verify", "plan.npz", "--protocol", "mine.yaml").stdout
    files = ("counts.csv", "next.csv", "eve.csv", "absent.csv")
    ran = cli("length", "plan.npz", *files, "--format", "json", "--certificate", "proofs")
    assert [bool(record["key_length"]) for record in ran.records] == [True, True, False, False]
    assert (ran.status, ran.records[3]["status"]) == (2, "invalid")
    proven = cli("verify", "proofs/next.npz", "--format", "json").records[0]
    assert proven["key_length"] == ran.records[1]["key_length"]
    assert ",key_length,rounds," in cli("run", "mine.yaml", "--format", "csv").stdout
    assert "key length" not in cli("run", "mine.yaml", "--asymptotic").stdout
    assert "finite: {rounds" in cli("plan", "bb84.yaml", "-o", "no.npz").stderr


@pytest.mark.parametrize("efficiencies", ["1", "{H: 1, V: 0.9, D: 0.95, A: 1}"])
def test_a_link_without_errors_nears_its_optimum(protocol, efficiencies):
    """Its best states are singular, where rounding makes the curvature negative."""
    receiver = f"1 - pz], efficiencies: {efficiencies}, assume_one_photon: true}}"
    edits = "1 - pz]}", receiver, "10, misalignment: 2%", "27.69", "key: A", "key: B"
    result = protocol(*edits).rate(rounds=1e10, pz=0.566)
    assert result.gap < 0.01 * result.entropy
    assert 0.9 < result.key_rate / result.pass_probability < 1


def test_a_stored_plan_has_the_best_order_wherever_its_search_starts(protocol):
    from qkdrate.solver.finite import find_plan

    classes = protocol().source.compile().finite.classes
    starts = [find_plan(classes, rounds, 35) for rounds in (1e4, 1e12)]
    assert starts[0].weights.order > 100 * starts[1].weights.order
    orders = [find_plan(classes, 1e7, 35, near=s, lasting=True).weights.order for s in starts]
    assert orders[0] == pytest.approx(orders[1], rel=2e-4)


def test_the_order_is_found_where_a_rare_class_makes_its_slope_leap():
    """Above s = 7e-4, a vacuum in 0.1% of the rounds no longer checks the attack."""
    settings = {"mu": 0.7342, "nu": 0.0735, "p_mu": 0.9333, "p_nu": 0.0657, "pz": 0.9193}
    found = qkdrate.load("bb84_decoy_finite.yaml").using(certify=True).rate(**settings)
    assert found.key_rate > 1.555e-3
    assert qkdrate.verify(found.certificate).accepted


def test_a_search_that_starts_from_the_last_plan_finds_the_same_value(protocol):
    from qkdrate.solver.finite import find_plan

    before, after = (protocol().source.compile({"pz": pz}).finite.classes for pz in (0.8, 0.81))
    cold = find_plan(after, 1e7, 35)
    warm = find_plan(after, 1e7, 35, near=find_plan(before, 1e7, 35))
    rates = [plan.value - 35 / 1e7 / plan.weights.order for plan in (cold, warm)]
    assert warm.is_optimal
    assert rates[1] == pytest.approx(rates[0], rel=1e-4)
