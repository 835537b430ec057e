import csv
import io
import json
import os
import re
from pathlib import Path

import jsonschema
import pytest

import qkdrate
from qkdrate.study.rates.rate import SolvedPoint
from tests.closed_forms import bb84

SWEEP = ("sweep", "bb84.yaml", "--param", "Q=0.02,0.05")


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(SolvedPoint, "solved", lambda *arguments: pytest.fail("work was started"))


def test_version(cli):
    assert cli("--version").stdout == f"qkdrate {qkdrate.__version__}\n"


def test_a_bundled_protocol_stands_in_and_stderr_says_so(cli):
    ran = cli("run", "bb84.yaml")
    assert ran.status == 0
    assert "0.4272060 bits per signal" in ran.stdout
    assert "bundled" in ran.stderr and "bundled" not in ran.stdout


def test_a_record_has_the_documented_fields(cli):
    (record,) = cli("run", "bb84.yaml", "--set", "Q=1/50", "--format", "json").records
    assert set(record) >= {
        *("file", "protocol", "method", "parameters", "compare", "status", "message"),
        *("key_rate", "signed_rate", "entropy", "leak", "pass_probability", "gap"),
    }
    assert 0 <= bb84(0.02) - record["key_rate"] < 1e-8


def test_a_zero_rate_is_no_failure(cli):
    ran = cli("run", "bb84.yaml", "--set", "Q=0.12")
    assert ran.status == 0
    assert "signed rate       -0.05872174" in ran.stdout


@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_infeasible_constraints_are_named_and_give_no_rate(cli, write_bb84, format):
    ran = cli("run", write_bb84(phase="-0.1"), "--format", format)
    assert ran.status == 1
    assert "infeasible" in ran.stdout and "E_X" in ran.stdout and "E_X" in ran.stderr
    assert "0.7" not in ran.stdout and "bits per signal" not in ran.stdout


def test_a_missed_expect_fails_but_shows_the_rate(cli, write_bb84):
    ran = cli("sweep", write_bb84(more="expect: {min: 0.5}"), "--param", "Q=0.02,0.05")
    assert ran.status == 1
    assert "Q = 0.05: expect: the key rate is 0.42720" in ran.stderr
    assert "2 points: 1 passed, 1 missed expect." in ran.stderr
    assert "0.4272060" in ran.stdout and "missed" in ran.stdout


@pytest.mark.parametrize(
    "command", [["run"], ["check"], ["sweep", "--param=Q=0:0.1"], ["threshold", "--param=Q=0:0.2"]]
)
def test_a_bad_file_gets_its_line_and_status_2(cli, write_bb84, command):
    ran = cli(*command, write_bb84(phase="missing_name"))
    assert (ran.status, ran.stdout) == (2, "")
    assert ran.stderr.startswith("mine.yaml:12: ")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run absent.yaml", "absent.yaml: "),
        ("run .", "holds no .yaml or .yml file"),
        ("threshold . --param Q", "is a folder"),
        ("run bb84.yaml --set Q", "NAME=VALUE"),
        ("run bb84.yaml --set q=1", "no parameter q"),
        ("run bb84.yaml --set Q=0,05", "comma"),
        ("run bb84.yaml --set Q=0 --set Q=0.1", "set twice"),
        ("run bb84.yaml --method golden-thompson --certificate c.npz", "no certificate"),
        ("run bb84.yaml b92.yaml --method golden-thompson --certificate c", "no certificate"),
        ("run bb84.yaml --certificate c.txt", "end in .npz"),
        ("run bb84.yaml --certificate absent/c.npz", "cannot be written"),
        ("run bb84.yaml -o absent/out.csv", "cannot be written"),
        ("run bb84.yaml -o out.xlsx", "end this name in"),
        ("run bb84.yaml --junit absent/out.xml", "cannot be written"),
        ("run bb84.yaml --junit out.txt -o out.txt", "already an output"),
        ("sweep bb84.yaml --param Q --plot out.jpg", ".png, .svg or .pdf"),
        ("sweep bb84.yaml --param Q --plot absent/out.png", "cannot be written"),
        ("sweep bb84.yaml --param Q --certificate c.npz", "name a folder"),
        ("sweep bb84.yaml --param Q --resume", "Add -o FILE"),
        ("sweep bb84.yaml --param Q --jobs 0", "--jobs"),
        ("threshold b92.yaml --param p --param theta", "one --param"),
        ("threshold bb84.yaml --param Q -o absent/out.csv", "cannot be written"),
        ("verify absent.npz", "no such file"),
        ("plot absent.json -o out.png", "cannot be read"),
        ("examples bb85", "bb84"),
    ],
)
def test_bad_usage_is_refused_before_any_work(cli, no_solving, arguments, cause):
    ran = cli(*arguments.split())
    assert (ran.status, ran.stdout, os.listdir()) == (2, "", [])
    assert cause in ran.stderr


def test_an_input_is_never_overwritten(cli, write_bb84, no_solving):
    ran = cli("run", write_bb84(), "-o", "./mine.yaml", "--format", "csv")
    assert ran.status == 2
    assert "is read by this command" in ran.stderr


@pytest.mark.parametrize(
    "command", [["run", "."], ["run", "bb84_lab.yaml"], ["sweep", "bb84_lab.yaml", "--param=f=1:2"]]
)
def test_a_protocols_counts_are_never_overwritten(cli, no_solving, command):
    cli("examples", "bb84_lab", "--copy", ".")
    ran = cli(*command, "-o", *Path().glob("*.csv"))
    assert ran.status == 2
    assert "is read by this command" in ran.stderr


def test_an_error_cannot_steer_the_terminal(cli, write_bb84):
    ran = cli("run", write_bb84(more='"\\e[2J": 1'))
    assert ran.status == 2
    assert r"\x1b[2J" in ran.stderr and "\x1b" not in ran.stderr


@pytest.mark.parametrize(
    ("name", "format"), [("a.csv", "csv"), ("a.JSON", "json"), ("a.txt", "table")]
)
def test_a_file_gets_what_stdout_would(cli, name, format):
    ran = cli(*SWEEP, "--explain", "-o", name)
    assert (ran.status, ran.stdout, os.listdir()) == (0, "", [name])
    assert Path(name).read_text("utf-8") == cli(*SWEEP, "--explain", "--format", format).stdout


def test_csv_has_parameters_and_comparisons_as_columns(cli):
    ran = cli("sweep", "tilted_bb84.yaml", "--param", "theta=0.0,0.5", "--format", "csv")
    first, second = csv.DictReader(io.StringIO(ran.stdout))
    assert (first["theta"], second["theta"], first["used"]) == ("0", "0.5", "4")
    assert float(first["uncertainty_relation"]) == pytest.approx(bb84(0.01))


def test_explain_says_which_slopes_are_ambiguous(cli):
    assert "ambiguous" not in cli("run", "bb84.yaml", "--explain").stdout
    assert "ambiguous" in cli("run", "bb84_lossy.yaml", "--explain").stdout


def test_a_threshold_out_of_range_fails_and_says_so(cli):
    ran = cli("threshold", "bb84.yaml", "--param", "Q=0:0.1", "--format", "csv")
    (row,) = csv.DictReader(io.StringIO(ran.stdout))
    assert (ran.status, row["Q"], row["key_rate"]) == (1, "", "")
    assert "does not change sign" in ran.stderr


def test_a_saved_sweep_gives_the_same_plot(cli):
    assert cli(*SWEEP, "-o", "rates.json", "--plot", "first.svg").status == 0
    assert cli("plot", "rates.json", "-o", "second.svg").status == 0
    assert Path("first.svg").read_bytes() == Path("second.svg").read_bytes()


def test_check_describes_good_files_and_goes_past_bad_ones(cli, write_bb84, no_solving):
    ran = cli("check", write_bb84(phase="X"), "b92.yaml")
    assert ran.status == 2
    assert "mine.yaml:12: " in ran.stderr
    assert ran.stdout.startswith("b92.yaml: valid") and "theta" in ran.stdout


def test_examples_are_listed_and_printed_as_they_are(cli):
    listed = re.findall(r"^  (\w+)", cli("examples").stdout, re.MULTILINE)
    assert sorted(listed) == list(qkdrate.examples())
    assert cli("examples", "b92.yaml").stdout == qkdrate.examples()["b92"].read_text("utf-8")


def test_an_example_is_copied_with_its_counts_and_never_over_a_users_file(cli):
    assert "--copy" in cli("examples", "bb84_lab").stderr
    assert cli("examples", "bb84_lab", "--copy", "lab").status == 0
    assert cli("check", "lab/bb84_lab.yaml").status == 0
    Path("lab/bb84_lab.yaml").write_text("mine")
    assert cli("examples", "bb84_lab", "--copy", "lab").status == 2
    assert Path("lab/bb84_lab.yaml").read_text() == "mine"


def test_files_outside_the_folder_need_permission(cli, write_bb84):
    import numpy as np

    Path("data").mkdir()
    np.save("data/q.npy", np.eye(2) / 40)
    file = write_bb84("protocols/mine.yaml", phase="trace(matrix('../data/q.npy'))")
    assert cli("run", file).status == 2
    assert "0.4272060" in cli("run", file, "--allow-read", "data").stdout


def test_the_schema_is_a_json_schema(cli):
    schema = json.loads(cli("schema").stdout)
    jsonschema.validators.validator_for(schema).check_schema(schema)
    assert "systems" in schema["properties"]


@pytest.mark.parametrize(
    "arguments",
    [
        "examples",
        "check mdi_bb84.yaml",
        "run bb84_lab.yaml --explain",
        "sweep tilted_bb84.yaml --param theta=0:1:3 --param used=1,2",
        "sweep bb84_lossy.yaml --param loss_db=0,60 --param Q=0.01,0.02",
    ],
)
def test_tables_fit_in_80_columns(cli, arguments):
    assert 0 < max(map(len, cli(*arguments.split()).stdout.splitlines())) <= 80


def test_an_optimisation_without_key_presents_no_optimum(cli):
    ran = cli("run", "b92.yaml", "--set", "p=0.2", "--optimize", "theta")
    assert ran.status == 0
    assert "no value of theta that was tried gives key" in ran.stdout
    assert "optimised" not in ran.stdout
