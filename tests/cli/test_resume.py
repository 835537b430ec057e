import fcntl
import os
from pathlib import Path

import pytest

from qkdrate.study.searches.sweep import Sweep

SWEEP = ("sweep", "mine.yaml", "--param", "Q=0.01:0.06:6", "--jobs", "1")
JOURNAL = Path("out.csv.partial")


@pytest.fixture
def computed(monkeypatch, write_bb84):
    """The rows that were solved. The first time that row 3 comes up, Ctrl-C is pressed."""
    write_bb84(parameters="{Q: 0, P: 0.02}", phase="P")
    rows, run = [], Sweep._result

    def watched(sweep, index, *previous):
        rows.append(index)
        if rows == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        return run(sweep, index, *previous)

    monkeypatch.setattr(Sweep, "_result", watched)
    return rows


@pytest.fixture
def interrupted(cli, computed):
    Path("out.csv").write_text("old")
    return cli(*SWEEP, "-o", "out.csv")


def test_resume_solves_only_what_is_missing(cli, computed, interrupted):
    assert (interrupted.status, Path("out.csv").read_text()) == (130, "old")
    assert "keeps the 3 finished" in interrupted.stderr and "--resume" in interrupted.stderr
    assert cli(*SWEEP, "-o", "out.csv", "--resume").status == 0
    assert computed[4:] == [3, 4, 5]
    assert Path("out.csv").read_text() == cli(*SWEEP, "--format", "csv").stdout
    assert sorted(os.listdir()) == ["mine.yaml", "out.csv"]


def test_an_optimised_sweep_keeps_its_finished_points(cli, computed):
    sweep = (*SWEEP, "--optimize", "P=0.01:0.03")
    assert "keeps the 3 finished" in cli(*sweep, "-o", "out.csv").stderr
    assert cli(*sweep, "-o", "out.csv", "--resume").status == 0
    assert Path("out.csv").read_text() == cli(*sweep, "--format", "csv").stdout


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:-1],
        lambda text: text[:-50],
        lambda text: text[:-50] + b"\0" * 49 + b"\n",
        lambda text: text.replace(b'"Q": 0.03', b'"Q": 0.04'),
    ],
)
def test_a_damaged_record_is_solved_again(cli, computed, interrupted, damage):
    JOURNAL.write_bytes(damage(JOURNAL.read_bytes()))
    cli(*SWEEP, "-o", "out.csv", "--resume")
    assert computed[4:] == [2, 3, 4, 5]
    assert Path("out.csv").read_text() == cli(*SWEEP, "--format", "csv").stdout


@pytest.mark.parametrize(
    "change",
    [
        "--set P=0.03",
        "--method golden-thompson",
        "--param P=0.01,0.02",
        "--optimize P=0:1",
        "--explain",
        "--certificate c",
    ],
)
def test_changed_settings_are_refused(cli, interrupted, change):
    before = JOURNAL.read_bytes()
    ran = cli(*SWEEP, "-o", "out.csv", "--resume", *change.split())
    assert (ran.status, JOURNAL.read_bytes()) == (2, before)
    assert f"changed since the sweep began: {change.split()[0]}." in ran.stderr


def test_a_changed_protocol_is_refused(cli, interrupted, write_bb84):
    write_bb84(parameters="{Q: 0, P: 0.03}", phase="P")
    ran = cli(*SWEEP, "-o", "out.csv", "--resume")
    assert ran.status == 2
    assert "changed since the sweep began: protocol." in ran.stderr


def test_changed_counts_are_refused(cli, computed):
    cli("examples", "bb84_lab", "--copy", ".")
    lab = Path("bb84_lab.yaml")
    (counts,) = Path().glob("*.csv")
    name = next(iter(cli("run", lab, "--format=json").records[0]["parameters"]))
    default = cli("run", lab, "--format=json").records[0]["parameters"][name]
    sweep = (
        "sweep",
        lab,
        "--param",
        f"{name}={default!r}:{default * 1.01!r}:5",
        "-j1",
        "-o",
        "out.json",
    )
    assert cli(*sweep).status == 130
    counts.write_text(counts.read_text().rstrip() + "0\n")
    assert "began: protocol." in cli(*sweep, "--resume").stderr


def test_without_resume_a_sweep_starts_again(cli, computed, interrupted):
    assert "Starting again" in cli(*SWEEP, "-o", "out.csv").stderr
    assert computed[4:] == [*range(6)]


def test_resume_with_nothing_to_resume_starts_at_the_beginning(cli, write_bb84):
    write_bb84()
    assert cli(*SWEEP, "-o", "out.csv", "--resume").status == 0
    assert Path("out.csv").read_text().count("optimal") == 6


def test_two_sweeps_cannot_share_a_file(cli, interrupted):
    with JOURNAL.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "another sweep" in cli(*SWEEP, "-o", "out.csv").stderr
    assert JOURNAL.read_text().count("optimal") == 3


@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_on_stdout_the_finished_points_are_printed(cli, computed, format):
    ran = cli(*SWEEP, "--format", format)
    assert (ran.status, ran.stdout.count("optimal")) == (130, 3)
