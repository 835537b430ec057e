"""What a length says of itself, and what `verify` checks beside the proof."""

import csv
import hashlib
import io
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qkdrate
from qkdrate.premise import Premise
from qkdrate.problem.classes import Classes
from tests.study.lengths.systems import ROUNDS, sample, write

LEAK = 35_000
SPLIT = "rounds: 1e8, epsilon: {secrecy: 5e-11, correctness: 1e-15}, authentication: 512"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("made"))
        return qkdrate.plan(qkdrate.load(write()))


@pytest.fixture
def plan(made, scratch):
    sample()
    write()
    with open("plan.npz", "wb") as stream:
        qkdrate.write_plan(made, stream)
    return qkdrate.read_plan("plan.npz")


@pytest.fixture
def key(plan):
    return qkdrate.length(plan, "block.csv", LEAK, certify=True).certificate


def states(premises):
    return {premise.id: premise.state for premise in premises}


@pytest.mark.parametrize(
    ("kind", "command"),
    [
        ("forecast", ["run", "link.yaml"]),
        ("estimate", ["length", "plan.npz", "block.csv"]),
        ("key", ["length", "plan.npz", "block.csv", "--leak", LEAK]),
    ],
)
def test_the_kind_is_shown_everywhere(cli, plan, kind, command):
    assert f"bits ({kind})" in cli(*command, "--certificate", "c.npz").stdout
    assert cli(*command, "--format", "json").records[0]["kind"] == kind
    rows = csv.DictReader(io.StringIO(cli(*command, "--format", "csv").stdout))
    assert next(rows)["kind"] == kind
    assert f"bits ({kind})" in cli("verify", "c.npz").stdout


def test_expected_counts_cannot_pass_for_a_key(plan):
    made = qkdrate.load("link.yaml").using(certify=True).rate().certificate
    assert qkdrate.verify(replace(made, claim=replace(made.claim, kind="key"))).kind == "forecast"


def test_verify_shows_the_block(cli, plan):
    cli("length", "plan.npz", "block.csv", "--leak", LEAK, "--certificate", "key.npz")
    shown, record = cli("verify", "key.npz").stdout, cli("verify", "key.npz", "--format=json")
    found, counts = record.records[0], sample()
    assert found["sha256"] == hashlib.sha256(Path("key.npz").read_bytes()).hexdigest()
    assert (found["rounds"], found["leak"], sum(found["counts"].values())) == (ROUNDS, LEAK, ROUNDS)
    for text in (found["sha256"], "100,000,000", "35,000 bits", f"{counts['decoy', 'D', 'D']:,}"):
        assert text in shown
    assert "assumed  The classical channel is authenticated" in shown


def test_a_file_cannot_call_checked_what_nothing_checks(key):
    forged = tuple(
        Premise(name, "All is well.", "checked")
        for name in (
            "authenticated_channel",
            "devices",
            "hindsight",
            "plan_first",
            "counts",
            "leak",
        )
    )
    checked = qkdrate.verify(replace(key, claim=replace(key.claim, premises=forged)))
    assert "All is well." not in [premise.text for premise in checked.premises]


def test_a_fit_that_was_not_checked_is_assumed(plan):
    for check_fit, state in ((True, "checked"), (False, "assumed")):
        result = qkdrate.length(plan, "block.csv", LEAK, check_fit=check_fit, certify=True)
        assert states(result.premises)["fit"] == state
        assert states(qkdrate.verify(result.certificate).premises) == states(result.premises)


def test_a_plan_says_what_its_blocks_will_rest_on(plan):
    assert {"counts", "fixed_ends", "leak", "plan_first"} <= states(
        qkdrate.verify(plan).premises
    ).keys()


def test_a_rate_has_premises_too(cli):
    cli("run", "bb84_decoy.yaml", "-o", "rate.json", "--certificate", "rate.npz")
    [result] = qkdrate.read_results("rate.json")
    assert {"asymptotic", "collective_attacks", "devices"} <= states(result.premises).keys()
    for protocol in (None, "bb84_decoy.yaml"):
        assert qkdrate.verify("rate.npz", protocol).premises == result.premises


def _one_more_in_a_key_class(ledger):
    classes = np.array(ledger["classes"])
    cell = tuple(np.argwhere(classes[1] >= 0)[0])
    classes[0][cell] = classes[1][cell]
    return ledger | {"classes": classes.tolist()}


def _two_classes_as_one(ledger):
    classes = np.array(ledger["classes"])
    return ledger | {"classes": np.where(classes == classes.max(), 0, classes).tolist()}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ledger: ledger | {"names": [*ledger["names"], "more"]}, "must name"),
        (_one_more_in_a_key_class, "both secret and revealed"),
        (_two_classes_as_one, "counts no round"),
    ],
)
def test_a_ledger_must_match_the_classes(key, change, message):
    checked = qkdrate.verify(replace(key, ledger=json.dumps(change(json.loads(key.ledger)))))
    assert not checked.accepted
    assert message in checked.message


def test_a_marginal_must_be_that_of_a_state(key):
    problem, listed = key.classes.problem, key.classes.count - 1
    limits = np.append(problem.lower[:listed], 2 * problem.lower[listed:])
    classes = Classes(
        problem.replaced(lower=limits, upper=limits), len(key.names), key.classes.owner
    )
    assert "not that of a state" in qkdrate.verify(replace(key, classes=classes)).message


def test_no_key_is_longer_than_its_raw_key(key):
    counts = np.zeros_like(key.claim.counts)
    counts[np.where(key.raw_bits > 0, -np.inf, key.weights).argmax()] = 10**6
    claim = replace(key.claim, counts=counts, leak=0.0, key_length=1000)
    assert key.weights @ counts > 10**5
    assert "longer than its raw key" in qkdrate.verify(replace(key, claim=claim)).message


def test_correctness_and_authentication_cost_their_bits(cli, plan):
    plain = qkdrate.length(plan, "block.csv", LEAK)
    cli("plan", write("split.yaml", finite=SPLIT), "-o", "split.npz")
    result = qkdrate.length("split.npz", "block.csv", LEAK, certify=True)
    more = math.ceil(math.log2(1e15)) - math.ceil(math.log2(2e10))
    assert (result.key_length, plain.net_length) == (plain.key_length - more, None)
    assert result.net_length == result.key_length - 512
    assert qkdrate.verify(result.certificate, "split.yaml").net_length == result.net_length
    assert "epsilon" in qkdrate.verify(result.certificate, "link.yaml").message
    free = replace(result.certificate, authentication=0)
    assert "authentication" in qkdrate.verify(free, "split.yaml").message


def test_a_plan_that_is_replaced_is_kept(cli, plan):
    old = Path("plan.npz").read_bytes()
    assert "replaces" not in cli("plan", "link.yaml", "-o", "plan.npz").stderr
    said = cli("plan", write(finite="rounds: 1e9"), "-o", "plan.npz").stderr
    [kept] = Path().glob("plan.replaced-*.npz")
    assert kept.name in said
    assert kept.read_bytes() == old != Path("plan.npz").read_bytes()


def test_explain_gives_each_class_its_weight_and_bits(cli, plan):
    options = "--explain", "--format", "json", "--certificate", "own.npz"
    [record] = cli("run", "link.yaml", *options).records
    cost = 35 + math.log2(2e10) / (1 - 1 / record["renyi_order"]) + record["leak"] * ROUNDS
    weights = [row["weight"] for row in record["explain"]]
    assert weights == qkdrate.read_plan("own.npz").weights.tolist()
    assert weights == pytest.approx(plan.weights, rel=0.02, abs=1e-3)
    assert math.floor(sum(row["bits"] for row in record["explain"]) - cost) == record["key_length"]
    shown = cli("run", "link.yaml", "--explain").stdout
    assert "weight" in shown
    assert "slope" not in shown
