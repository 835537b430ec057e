"""A running system: leaks, streams, counts in memory, the record, and a folder's report."""

import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import qkdrate
from tests.closed_forms import h
from tests.report.test_html import repeat_the_check, words
from tests.study.lengths import systems
from tests.study.lengths.test_distinct import LOG, RUNNING, added, numbered, state
from tests.study.lengths.test_logs import (
    LEAK,
    ROUNDS,
    ROWS,
    SHAPES,
    TABLE,
    changed,
    key,
    wide,
    without,
    write,
)

SHANNON = sum(row["detections"] * h(row["errors"] / row["detections"]) for row in ROWS[:3:2])
NO_ERRORS = SHAPES["no errors of the key"]


def lengths_of(results):
    return [result.key_length for result in results]


def totals():
    with closing(sqlite3.connect("keys.db")) as record:
        return record.execute(
            "SELECT blocks, key_length, epsilon, authentication FROM totals"
        ).fetchone()


@pytest.mark.parametrize(
    ("rows", "share", "warning"),
    [
        (ROWS, 1.001, None),
        (ROWS, 0.999, "Shannon"),
        (NO_ERRORS, 1, None),
        (NO_ERRORS, 1.2 / 8, "far below"),
    ],
)
def test_an_unlikely_leak_gets_a_warning(plan, rows, share, warning):
    result = key(plan, rows, share * SHANNON, certify=True)
    assert [warning in text for text in result.warnings] == [True] * bool(warning)
    assert qkdrate.verify(result.certificate).warnings == result.warnings


def test_a_leak_of_0_is_refused_where_other_rounds_show_errors(plan):
    counts = key(plan, ROWS, certify=True).certificate.claim.counts
    for given in (NO_ERRORS, counts, dict(zip(plan.names, counts, strict=True))):
        with pytest.raises(qkdrate.InputError, match="other rounds show errors"):
            qkdrate.length(plan, given, 0, rounds=ROUNDS)


def test_a_pool_hides_no_wrong_leak(plan):
    for rows in (LOG, without(LOG, "rounds")):
        (pooled,) = qkdrate.lengths(plan, write(changed(rows, 1, leak=0)), pool=None, rounds=6e9)
        assert "log.csv:3: the leak is 0" in pooled.message
    Path("data.yaml").write_text(f"{systems.DEVICES}data: log.csv\nfinite: {{rounds: 6e9}}")
    with pytest.raises(qkdrate.InputError, match=r"log\.csv:3: the leak is 0"):
        qkdrate.load("data.yaml").describe()
    (pooled,) = qkdrate.lengths(plan, changed(LOG, 1, leak=150_000), pool=None)
    assert pooled.warnings[0].startswith("Line 3 of counts: The leak")


def test_an_option_that_is_given_twice_must_agree(plan, cli):
    command = ("length", "plan.npz", write(ROWS), "--leak", LEAK, "--rounds", ROUNDS)
    assert cli(*command, "--leak", "2.5e6").status == 0
    assert "--leak is given as" in cli(*command, "--leak", 1).stderr
    assert "--rounds is given as" in cli(*command, "--rounds", 1).stderr


def test_every_format_has_the_warning_and_names_the_plan(plan, cli):
    write(changed(LOG[:2], 1, leak=150_000))
    table = cli("length", "plan.npz", "log.csv").stdout
    assert table.startswith(
        f"link, plan plan.npz (SHA-256 {qkdrate.verify('plan.npz').sha256[:12]})"
    )
    assert table.index("Warning") < table.index("key length")
    assert cli("length", "plan.npz", "log.csv", "-o", "a.json", "--certificate", "keys").status == 0
    assert [len(result.warnings) for result in qkdrate.read_results("a.json")] == [0, 1]
    assert "Shannon" in cli("length", "plan.npz", "log.csv", "--format", "csv").stdout
    assert cli("verify", "keys/log-2.npz").stdout.splitlines()[1].startswith("warning")
    cli("report", "keys/log-2.npz", "-o", "page.html")
    assert words(section="verdict").startswith("Warning.")
    assert 'id="verdict" class="warned"' in Path("page.html").read_text("utf-8")


def test_a_stray_quote_swallows_no_rows(plan):
    remark = [row | {"remark": "ok"} for row in LOG[:4]]
    opened = changed(remark, 1, remark='"moved')
    for rows in (opened, changed(opened, 2, remark='back"')):
        with pytest.raises(qkdrate.InputError, match=r"log\.csv:3: a quote"):
            qkdrate.read_log(plan, write(rows))
    assert len(qkdrate.read_log(plan, write(changed(remark, 1, remark='"moved,\nand back"')))) == 4
    with pytest.raises(qkdrate.InputError, match="far too long"):
        qkdrate.read_log(plan, io.StringIO("errors," * 300_000))


def test_what_excel_leaves_in_a_workbook_and_beside_it(plan):
    os.mkdir("logs")
    book = openpyxl.load_workbook(write(LOG[:2], "logs/a.xlsx"))
    book.active.row_dimensions[2].hidden = True
    book.active["E3"] = "=1+1"
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile("logs/a.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name,
                old.read(name)
                .replace(b"</f><v />", b"</f><v>0</v>")
                .replace(b"</f><v></v>", b"</f><v>0</v>"),
            )
    Path("logs/~$a.xlsx").write_text("lock")
    first, second = qkdrate.lengths(plan, "logs")
    assert "1 hidden row" in first.notes[-1] and "no stored value" in second.message


def test_counts_in_memory_give_what_their_file_gives(plan):
    rows = LOG[:2]
    expected, text = lengths_of(qkdrate.lengths(plan, write(rows))), Path("log.csv").read_text()
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    floats = [{k: v if k == "block" else float(v) for k, v in row.items()} for row in rows]
    lists = [list(rows[0]), *(list(row.values()) for row in rows)]
    for given in (rows, iter(rows), columns, floats, lists, io.StringIO(text)):
        assert lengths_of(qkdrate.lengths(plan, given)) == expected
    assert qkdrate.length(plan, rows[0]).key_length == expected[0]
    for wrong, message in ((-1, "negative"), (0.5, "whole number"), (True, "not a number")):
        with pytest.raises(qkdrate.InputError, match=message):
            qkdrate.length(plan, rows[0] | {"decoy_X_errors": wrong})
    single = wide(ROWS, leak=LEAK, rounds=ROUNDS)
    single["signal_Z_detections"] = np.float32(single["signal_Z_detections"])
    assert "rounded" in qkdrate.length(plan, single).notes[-1]


def test_a_data_frame(plan):
    frame = pytest.importorskip("pandas").DataFrame(LOG[:2]).set_index("block")
    expected = [(r.block, r.key_length) for r in qkdrate.lengths(plan, LOG[:2])]
    assert [(r.block, r.key_length) for r in qkdrate.lengths(plan, frame)] == expected
    assert qkdrate.length(plan, frame.iloc[0]).key_length == expected[0][1]


def test_a_block_of_several_rows_is_sized_with_its_last(plan):
    def arriving():
        yield from (row | {"block": "a"} for row in ROWS)
        raise AssertionError("waited for the next block")

    assert next(qkdrate.lengths(plan, arriving(), LEAK)).key_length == key(plan, ROWS).key_length


def test_a_finished_log_in_a_pipe_is_checked_like_a_file(plan):
    read, written = os.pipe()
    os.write(written, Path(write([added(LOG[:3], "all"), *LOG[:3]])).read_bytes())
    os.close(written)
    with open(read, "rb") as pipe:
        assert [r.kind for r in qkdrate.lengths(plan, pipe)] == ["estimate", "key", "key", "key"]


def test_a_stream_is_answered_at_once_and_a_kill_loses_nothing(plan):
    header, *lines = Path(write(LOG[:3])).read_text().splitlines(keepends=True)
    command = [sys.executable, "-m", "qkdrate", "length", "plan.npz", "-", "--record", "keys.db"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--format", "json"], **pipes) as process:
        (watchdog := threading.Timer(60, process.kill)).start()
        given = []
        for text in (header + lines[0], lines[1]):
            print(text, end="", file=process.stdin, flush=True)
            line = next(line for line in process.stdout if "key_length" in line)
            given.append(json.loads(line.lstrip(","))["key_length"])
        process.kill()
        watchdog.cancel()
    first, second, third = qkdrate.lengths(plan, "log.csv", record="keys.db")
    assert f"{given[0]:,} bits (key)" in first.message and f"{given[1]:,} bits" in second.message
    assert totals() == (3, sum(given) + third.key_length, pytest.approx(3e-10), 0)


def test_writers_that_race_give_each_key_once(plan):
    def keys(_):
        return [r.key_length or 0 for r in qkdrate.lengths("plan.npz", iter(LOG), record="keys.db")]

    with ThreadPoolExecutor(2) as pool:
        given = np.sum([*pool.map(keys, range(2))], axis=0).tolist()
    assert given == lengths_of(qkdrate.lengths(plan, LOG)) and totals()[:2] == (6, sum(given))


def test_the_record_knows_rounds_however_they_come_again(plan):
    plan, rows = replace(plan, authentication=512), numbered(LOG)

    def sized(counts, *leak, **options):
        return [*qkdrate.lengths(plan, counts, *leak, record="keys.db", **options)][-1]

    assert sized(without(rows[:2], "leak"), pool=None).kind == "estimate"
    assert state(first := sized(rows[:2], pool=None)) == "checked"
    for again in (LOG[1] | {"block": "renamed"}, rows[2] | {"first round": 2 * 10**9 - 1}):
        assert f"{first.key_length:,} bits (key)" in sized(again).message
    assert totals() == (1, first.key_length, 1e-10, 512)
    assert sized(TABLE, LEAK).kind == "key" and "already holds" in sized(ROWS, LEAK).message
    assert state(sized(rows[3])) == "assumed"


def test_the_record_sees_running_totals_that_come_one_at_a_time(plan):
    kinds = [qkdrate.length(plan, row, record="keys.db").kind for row in RUNNING]
    assert kinds == ["key"] + ["estimate"] * 5


def test_a_record_is_no_other_file(plan, cli):
    with closing(sqlite3.connect("other.db")) as other:
        other.execute("CREATE TABLE mine (x)")
    for file, message in (
        ("other.db", "no record"),
        ("link.yaml", "not a database"),
        ("log.csv", "is read by"),
    ):
        assert message in cli("length", "plan.npz", write(LOG[:2]), "--record", file).stderr


def test_a_folder_holds_one_run_and_no_input_is_replaced(plan, cli):
    def listed(folder):
        return sorted(path.name for path in Path(folder).glob("*.npz"))

    command = ("length", "plan.npz", "log.csv", "--certificate", "keys")
    for rows in (LOG[:3], LOG[3:5]):
        write(rows)
        cli(*command)
    assert (len(listed("keys")), len(listed("keys/earlier-1"))) == (2, 3)
    for rows in (LOG[:2], LOG[:4]):
        write(rows)
        cli(*command, "--record", "keys.db")
    assert listed("keys") == [f"block-0000000{n}.npz" for n in range(1, 5)]
    shutil.copy("plan.npz", "log-2.npz")
    assert "is read by" in cli("length", "log-2.npz", "log.csv", "--certificate", ".").stderr


def test_a_folder_s_report_adds_up_only_proven_keys_and_each_once(plan, cli):
    Path("link.yaml").write_text(Path("link.yaml").read_text() + "equipment: |\n  Laser <4471>\n")
    rows = changed(changed(changed(LOG, 1, leak=0), 2, leak=150_000), 3, leak="")
    records = cli(
        "length", "plan.npz", write(rows), "--certificate", "keys", "--format=json"
    ).records
    length = sum(record["key_length"] for record in records if record["kind"] == "key")
    assert cli("report", "keys", "--protocol", "link.yaml", "-o", "page.html").status == 0
    assert f"{length:,} bits of secret key" in words() and "6 × 10 −10" in words(section="verdict")
    for shown in ("t1 refused log.csv:3", "t2 warning The leak", "t3 no key The bits"):
        assert shown in words(section="exceptions")
    digest = qkdrate.verify("keys/log-1.npz").logs["log.csv"]
    assert all(text in words() for text in ("Laser <4471>", "Blinding", "Arqand", digest))
    assert "accepted" in repeat_the_check(cli)

    shutil.copy("keys/log-1.npz", "keys/log-7.npz")
    last = qkdrate.read_plan("keys/log-6.npz")
    with open("keys/log-6.npz", "wb") as stream:
        qkdrate.write_plan(
            replace(last, claim=replace(last.claim, key_length=last.claim.key_length + 9)), stream
        )
    whole = qkdrate.write_report("keys", "page.html")
    assert (whole.accepted, whole.key_length) == (False, length - last.claim.key_length)
    assert "repeat those of log-1.npz" in words() and "not proven" in words()
    cli("report", "keys/log-4.npz", "-o", "page.html")
    assert (
        "were not stated, so a formula" in words() and "number of signals sent was" not in words()
    )
