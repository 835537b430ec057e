"""Logs as laboratories keep them, and the checks that every block gets."""

import csv
import io
import itertools
import json
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import qkdrate
from qkdrate.study.lengths.fitting import Fitter
from qkdrate.study.lengths.sizer import sizer_of
from qkdrate.study.lengths.sizing import Misfit
from tests.closed_forms import h
from tests.study.lengths import systems

ROUNDS, LEAK = 10**10, 2_500_000
SHARES = {"signal": 0.4, "decoy": 0.45, "vacuum": 0.15}
BASES = {"Z": "HV", "X": "DA"}
KEYS = [*itertools.product(SHARES, BASES)]
BY_BASES = systems.LINK + "statistics: bases\n"


def cells(seed=0, rounds=ROUNDS, chances=None):
    chances = chances or systems.chances()
    drawn = np.random.default_rng(seed).multinomial(rounds, [*chances.values()])
    return dict(zip(chances, drawn.tolist(), strict=True))


def summary(counts):
    """A dictionary for each row."""
    return [
        {
            "intensity": name,
            "basis": basis,
            "sent": sum(n for (i, a, _), n in counts.items() if i == name and a in BASES[basis]),
            "detections": sum(counts[name, a, b] for a in BASES[basis] for b in BASES[basis]),
            "errors": sum(counts[name, *pair] for pair in itertools.permutations(BASES[basis])),
        }
        for name, basis in KEYS
    ]


def without(rows, *names):
    return [{key: value for key, value in row.items() if key not in names} for row in rows]


def wide(rows, title="{intensity}_{basis}_{}", **more):
    numbers = ("detections", "errors")
    return more | {title.format(name, **row): row[name] for row in rows for name in numbers}


def write(rows, name="log.csv"):
    titles = list(dict.fromkeys(key for row in rows for key in row))
    table = [titles, *([row.get(title, "") for title in titles] for row in rows)]
    if name.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in table:
            book.active.append(row)
        book.save(name)
    else:
        Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in table))
    return name


def key(plan, rows, leak=LEAK, rounds=ROUNDS, name="log.csv", **options):
    return qkdrate.length(plan, write(rows, name), leak, rounds=rounds, **options)


ROWS = summary(COUNTS := cells())
PLAIN = without(ROWS, "sent")
TABLE = [
    dict(zip(("intensity", "A", "B", "count"), (*c, n), strict=True)) for c, n in COUNTS.items()
]


def by_intensity(*rounds):
    rows = (wide(ROWS[n : n + 2], "{basis} {}", Intensity=KEYS[n][0]) for n in (0, 2, 4))
    return [row | {"rounds": own and int(own)} for row, own in zip(rows, rounds, strict=True)]


SHAPES = {
    "rounds by intensity": by_intensity(4e9, 4.5e9, 1.5e9),
    "sent": ROWS,
    "some sent": [ROWS[0], *PLAIN[1:]],
    "one row": [wide(ROWS)],
    "other words": [wide(ROWS, "{} {basis} basis ({intensity})")],
    "by intensity": by_intensity("", "", ""),
    "totals": [
        PLAIN[0] | {"rounds": ROUNDS - 1, "leak": LEAK},
        PLAIN[1] | {"rounds": 1},
        *PLAIN[2:],
    ],
    "no errors of the key": [
        row | {"errors": ""} if n in (0, 2) else row for n, row in enumerate(PLAIN)
    ],
    "table": TABLE,
    "clicks": [row for row in TABLE if row["B"] != "none"],
}


@pytest.mark.parametrize("name", ["log.csv", "log.xlsx"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_sum_of_the_weights(plan, shape, name):
    classes = {"other rounds": ROUNDS - sum(row["detections"] for row in ROWS)}
    for row in ROWS:
        right, wrong = row["detections"] - row["errors"], row["errors"]
        for kind, count in (("key", right + wrong), ("correct", right), ("errors", wrong)):
            classes[f"{row['basis']} {kind} | {row['intensity']}"] = count
    counts = [classes[name] for name in plan.names]
    found = key(plan, SHAPES[shape], name=name, check_fit=False)
    assert found.key_length == qkdrate.length(plan, counts, LEAK, check_fit=False).key_length > 1e6
    assert found.kind == "key" and len(found.notes) == 1


def test_the_kind_and_the_premises_say_what_was_stated(plan):
    def states(result):
        return result.kind, {p.id: p.state for p in result.premises if p.id in ("shares", "rounds")}

    assert states(key(plan, ROWS, rounds=None)) == ("key", {"shares": "checked"})
    assert states(key(plan, ROWS, leak=None)) == ("estimate", {"shares": "checked"})
    assumed = {"shares": "assumed", "rounds": "assumed"}
    assert states(key(plan, PLAIN, rounds=None)) == ("estimate", assumed)


def test_the_formula_for_the_leak(plan):
    cost = sum(
        1.16 * row["detections"] * h(row["errors"] / row["detections"]) for row in ROWS[:3:2]
    )
    assert key(plan, ROWS, leak=None).leak * ROUNDS == pytest.approx(cost)


def changed(rows, row, **cells):
    return [own | cells if n == row else own for n, own in enumerate(rows)]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (ROWS, {"leak": 1.16}, "log.csv:1: the leak is 1.16.* in bits"),
        (SHAPES["no errors of the key"], {"leak": 1.16}, "in bits"),
        (SHAPES["no errors of the key"], {"leak": None}, "log.csv:2: .*stated leak can stand in"),
        (changed(PLAIN, 0, leak=LEAK + 1), {}, "leak adds up to 2,500,001"),
        (changed(PLAIN, 0, rounds=ROUNDS // 2), {}, "rounds adds up to 5,000,000,000"),
        (ROWS, {"rounds": ROUNDS - 1}, "sent adds up to 10,000,000,000 rounds"),
        (changed(PLAIN, 0, sent=4 * ROWS[0]["sent"]), {"rounds": None}, "planned rounds"),
        (changed(PLAIN, 0, tested=1000), {}, "log.csv:2: tested says"),
        (changed(TABLE, 0, tested=1000), {}, "tested says"),
        (changed(PLAIN, 3, detections="many"), {}, "log.csv:5: detections: .*not a number"),
        (changed(PLAIN, 3, detections=-1), {"name": "a.xlsx"}, r"a.xlsx:5: detections \(cell C5\)"),
        (changed(PLAIN, 3, errors="=A1"), {"name": "a.xlsx"}, "no stored value"),
        (changed(PLAIN, 0, detections=ROUNDS), {}, "contradict"),
        (by_intensity(3.8e9, 4.7e9, 1.5e9), {}, "rounds: .*decoy 0.47"),
        (by_intensity(4e9, 4.5e9, ""), {"rounds": None}, "rounds: sent is"),
        (PLAIN[:-1], {}, "do not give the rounds in the class"),
        ([wide(ROWS)] * 2, {}, "holds 2 blocks"),
    ],
)
def test_doubtful_blocks_are_refused(plan, rows, options, message):
    with pytest.raises(qkdrate.InputError, match=message):
        key(plan, rows, **options)


@pytest.mark.parametrize("older", [False, True])
def test_other_shares_are_refused_with_those_that_fit(plan, older):
    """A plan of 0.2.0 has no record of the shares, so they come from its operators."""
    if older:
        ledger = {k: v for k, v in json.loads(plan.ledger).items() if k not in ("draw", "headers")}
        plan = replace(plan, ledger=json.dumps(ledger))
    more = {"signal": 0.38 / 0.4, "decoy": 0.47 / 0.45, "vacuum": 1}
    counts = cells(chances={cell: p * more[cell[0]] for cell, p in systems.chances().items()})
    assert key(plan, ROWS).has_key
    systems.save(counts, "table.csv")
    assert re.search(r"decoy 0\.4(70|699)", qkdrate.length(plan, "table.csv").message)
    with pytest.raises(qkdrate.InputError, match="intensity_probabilities") as error:
        key(plan, summary(counts))
    shares = re.findall(r"(?:signal|decoy|vacuum) (0\.\d+)", str(error.value))
    devices = systems.DEVICES.replace("0.4, 0.45, 0.15", ", ".join(shares))
    advised = qkdrate.load(systems.write("new.yaml", BY_BASES, "rounds: 1e10", devices))
    assert older or key(qkdrate.plan(advised), summary(counts)).has_key


def spreadsheet(rows, digits):
    def shown(value):
        return (
            f"{value:.{digits}E}" if isinstance(value, int) and value > 10**digits * 10 else value
        )

    return [{name: shown(value) for name, value in row.items()} for row in rows]


@pytest.mark.parametrize("seed", range(4))
def test_no_block_that_rounds_to_the_stated_numbers_has_less_key(plan, seed):
    counts = cells(seed)
    rows = summary(counts)
    table = [row | {"count": n} for row, n in zip(TABLE, counts.values(), strict=True)]
    rates = [
        row | {"errors": "", "QBER": f"{row['errors'] / row['detections']:.3%}"} for row in rows[:4]
    ]
    true = key(plan, rows, None, check_fit=False).key_length
    for rounded, rounds in itertools.product(
        (spreadsheet(rows, 4), spreadsheet(table, 5), rates + rows[4:]), (ROUNDS, None)
    ):
        found = key(plan, rounded, None, rounds, check_fit=False, certify=True)
        assert 0.99 * true < found.key_length <= true
    assert "all their digits" in key(plan, spreadsheet(rows, 4)).notes[-1]
    assert qkdrate.verify(found.certificate).accepted


@pytest.mark.parametrize("power", range(6, 13))
def test_honest_blocks_are_not_refused(plan, power):
    blocks = [summary(cells(seed, 10**power)) for seed in range(6)]
    rows = [row | {"block": n} for n, block in enumerate(blocks) for row in block]
    systems.sample("table.csv", power, 10**power)
    results = [*qkdrate.lengths(plan, [write(rows), "table.csv"])]
    assert [result.message for result in results] == [None] * 7
    assert {result.rounds for result in results} == {10**power}


def seconds(count, rounds=10**9):
    blocks = (summary(cells(seed, rounds)) for seed in range(count))
    return [
        wide(rows, block=f"t{n}", rounds=rounds, leak=LEAK // 10) for n, rows in enumerate(blocks)
    ]


def test_a_block_that_fails_leaves_the_others_their_keys(plan, cli):
    log = changed(changed(seconds(4), 1, signal_Z_errors="#N/A"), 2, vacuum_X_detections=90_000)
    ran = cli("length", "plan.npz", write(log), "--format", "json", "--certificate", "keys")
    assert [record["status"] for record in ran.records] == [
        "bound",
        "invalid",
        "infeasible",
        "bound",
    ]
    assert "log.csv:3: signal_Z_errors" in ran.stderr and "line 4" in ran.stderr and ran.status == 2
    keys = [key(plan, [log[n]], None, None, "one.csv").key_length for n in (0, 3)]
    total = json.loads(ran.stdout)["total"]
    assert (total["key_length"], total["failed"], total["kind"]) == (sum(keys), 2, "key")
    assert 4e-10 <= total["epsilon"] < 4.001e-10
    assert sorted(path.name for path in Path("keys").iterdir()) == [
        "log-1.npz",
        "log-2.refused.json",
        "log-3.refused.json",
        "log-4.npz",
    ]
    shown = cli("length", "plan.npz", "log.csv", "--plot", "log.svg").stdout
    assert f"{sum(keys):,} bits (key)" in shown and "epsilon adds up" in shown
    assert "refused" in Path("log.svg").read_text()
    assert cli("length", "plan.npz", "log.csv", "--sum").status == 2


def test_pooled_blocks_give_the_key_of_their_sum(plan, cli):
    log = seconds(5)

    def added(rows):
        whole = {name: sum(row[name] for row in rows) for name in rows[0] if name != "block"}
        return key(plan, [whole], None, None, "whole.csv").key_length

    write(log[:3], "a.csv"), write(log[3:], "b.xlsx")
    (whole,) = cli("length", "plan.npz", "--sum", "a.csv", "b.xlsx", "--format", "json").records
    assert (whole["key_length"], whole["kind"]) == (added(log), "key")
    ran = cli("length", "plan.npz", "a.csv", "b.xlsx", "--sum", "2", "--format", "csv")
    found = {
        row["block"]: int(row["key_length"]) for row in csv.DictReader(io.StringIO(ran.stdout))
    }
    assert found == {"t0 to t1": added(log[:2]), "t2 to t3": added(log[2:4]), "t4": added(log[4:])}
    Path("data.yaml").write_text(f"{systems.DEVICES}data: {write(log)}\nfinite: {{}}")
    assert qkdrate.load("data.yaml").rate().rounds == 5 * 10**9


def test_what_would_count_rounds_twice_or_leave_them_out(plan):
    log = seconds(3)
    (twice,) = qkdrate.lengths(plan, [write(log), write(log[:1], "copy.csv")], pool=None)
    assert twice.kind == "estimate" and "logged twice" in " ".join(twice.warnings)
    whole = {name: sum(row[name] for row in log) for name in log[0] if name != "block"}
    assert len(qkdrate.read_log(plan, write([*log, whole | {"block": "day"}]))) == 3
    (unknown,) = qkdrate.lengths(plan, write(without(log, "rounds")), pool=None)
    assert "--rounds" in unknown.message
    assert next(qkdrate.lengths(plan, "log.csv", pool=None, rounds=3e9)).kind == "key"
    assert "Each block is taken" in next(qkdrate.lengths(plan, "log.csv", rounds=1e9)).notes[-1]


def test_a_laboratory_s_own_headers(plan, cli):
    row = wide(ROWS, rounds=ROUNDS, leak=LEAK)
    names = {ours: f"c{n}" for n, ours in enumerate(row)}
    expected = key(plan, [row]).key_length
    write([{names[ours]: value for ours, value in row.items()} | {"Temperature": 21}])
    assert "--columns" in cli("length", "plan.npz", "log.csv").stderr
    Path("names.yaml").write_text(json.dumps(names))
    systems.write("own.yaml", f"{BY_BASES}columns: {json.dumps(names)}\n", "rounds: 1e10")
    assert cli("plan", "own.yaml", "-o", "own.npz").status == 0
    for more in (
        ["plan.npz", "--columns", "names.yaml"],
        ["plan.npz", "--columns", "own.yaml"],
        ["own.npz"],
    ):
        (record,) = cli("length", *more, "log.csv", "--format", "json").records
        assert record["key_length"] == expected and "Temperature" in record["notes"][-1]
    for wrong, message in (
        ({"errors signal Y": "a"}, "names no column"),
        ({"leak": "a", "rounds": "A"}, "already holds"),
    ):
        with pytest.raises(qkdrate.InputError, match=message):
            qkdrate.read_log(plan, "log.csv", columns=wrong)


def test_a_workbook_s_sheets_and_size(plan):
    expected = key(plan, ROWS, name="log.xlsx").key_length
    book = openpyxl.load_workbook("log.xlsx")
    book.create_sheet("Notes", 0).append(["calibrated on Monday"])
    book.save("log.xlsx")
    with pytest.raises(qkdrate.InputError, match=r"Notes, Sheet\. Pick one with --sheet"):
        qkdrate.length(plan, "log.xlsx")
    assert qkdrate.length(plan, "log.xlsx", LEAK, sheet="Sheet").key_length == expected
    Path("data.yaml").write_text(f"{systems.DEVICES}data: {{file: log.xlsx, sheet: Sheet}}")
    assert qkdrate.load("data.yaml").rate().has_key
    with zipfile.ZipFile("log.xlsx", "a") as archive:
        archive.writestr("xl/large.xml", "")
        archive.getinfo("xl/large.xml").file_size = 10**9
    with pytest.raises(qkdrate.InputError, match="unpacks to 1,000 MB"):
        qkdrate.length(plan, "log.xlsx", sheet="Sheet")


def test_swapped_arguments_are_named(plan, cli):
    assert "The plan comes first" in cli("length", write(ROWS), "plan.npz").stderr
    assert cli("length", "plan.npz", "log.csv").status == 0


def test_earlier_blocks_spare_solves_and_change_no_answer(plan):
    counter, fitter = sizer_of(plan).counter, Fitter(plan.classes)
    log = changed(seconds(120), 110, vacuum_X_detections=900)
    for number, record in enumerate(qkdrate.read_log(plan, write(log))):
        found = fitter.misfit(block := counter.block(record))
        if number >= 105:
            solved = Misfit.nearest(plan.classes, block, 1e-7)
            assert (found.bits if found else 0) == pytest.approx(solved.bits, abs=0.06)
            assert not found or plan.weights @ (found.counts - solved.counts) == pytest.approx(
                0, abs=20
            )
    assert fitter.solved < 50


@pytest.mark.parametrize("finite", ["finite: {}", ""])
def test_what_the_counts_were_taken_with_is_not_optimised(scratch, finite):
    devices = systems.DEVICES.replace("signal: 0.6", "signal: bright").replace("1.16", "f")
    named = "parameters: {mu: 0.6, f: 1.16}\ndefine: {bright: mu}"
    Path("data.yaml").write_text(f"{devices}{named}\ndata: {write(ROWS)}\n{finite}")
    protocol = qkdrate.load("data.yaml")
    with pytest.raises(qkdrate.InputError, match="taken at one value of mu"):
        protocol.using(optimize="mu=0.3:1")
    assert finite or protocol.using(optimize="f=1.1:1.2").rate().parameters["f"] == pytest.approx(
        1.1
    )


def test_a_plan_knows_the_blocks_that_it_was_made_from_however_they_are_pooled(scratch):
    log = seconds(4)
    Path("data.yaml").write_text(
        f"{systems.DEVICES}data: {write(log[:3], 'seen.csv')}\nfinite: {{}}"
    )
    plan = qkdrate.plan(qkdrate.load("data.yaml"))
    alone = [*qkdrate.lengths(plan, write(log), certify=True)]
    assert [result.hindsight for result in alone] == [plan.hindsight] * 3 + [None]
    assert next(qkdrate.lengths(plan, "log.csv", pool=None)).hindsight == plan.hindsight
    verification = qkdrate.verify(alone[0].certificate)
    assert (verification.key_length, verification.hindsight) == (
        alone[0].key_length,
        plan.hindsight,
    )
