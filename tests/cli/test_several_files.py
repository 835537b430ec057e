"""One sweep over several files."""

import csv
import os
from pathlib import Path

import pytest

import qkdrate
from qkdrate.study.running.journal import Journal
from qkdrate.study.searches.sweep import Sweeps
from tests.closed_forms import bb84

FILES = ("bb84.yaml", "bb84_preprocessing.yaml")
BOTH = ("sweep", *FILES, "--param", "Q=0.05,0.12")


def test_an_option_applies_to_the_files_that_have_its_parameter(cli):
    ran = cli(*BOTH, "--optimize", "q", "-o", "rates.csv", "--plot", "a.svg", "--certificate", "c")
    assert ran.status == 0 and "bb84.yaml has no q" in ran.both
    rows = list(csv.DictReader(Path("rates.csv").read_text().splitlines()))
    assert [(row["file"], bool(row["q"])) for row in rows[1:3]] == [(FILES[0], 0), (FILES[1], 1)]
    assert float(rows[0]["key_rate"]) == pytest.approx(bb84(0.05), abs=1e-7)
    # Noisy preprocessing has key up to 12.4%.
    assert float(rows[1]["key_rate"]) == 0 < float(rows[3]["key_rate"])
    assert sorted(os.listdir("c")) == [f"{file[:-5]}-{n}.npz" for file in FILES for n in (1, 2)]
    assert cli(*BOTH, "--set", "q=0.1").stdout.count("tight method") == 2


def test_a_sweep_resumes_in_its_second_file(cli):
    sweeps = Sweeps.plan(map(qkdrate.load, FILES), {"Q": iter([0.05, 0.12])})
    with (
        pytest.raises(KeyboardInterrupt),
        Journal("a.json.partial", sweeps, None, False) as journal,
    ):
        for result in list(sweeps.results())[:3]:
            journal.append(result)
        raise KeyboardInterrupt
    assert "further files" in cli(*BOTH[:2], *BOTH[3:], "-o", "a.json", "--resume").both
    assert "3 of 4" in cli(*BOTH, "-o", "a.json", "--resume").both
    assert qkdrate.read_results("a.json") == [*qkdrate.sweep(map(qkdrate.load, FILES), BOTH[-1])]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--optimize mu", "no parameter mu"),
        ("--set mu=1", "no parameter mu"),
        ("b92.yaml", "no parameter Q"),
        ("bb84.yaml", "given twice"),
        ("--plot-style map", "need --plot"),
        ("--plot a.png --plot-style map", "two parameters"),
        ("--plot a.png --plot-y rate", "no number rate"),
        ("--plot a.png --plot-y key_length", "finite size"),
        ("--plot a.png --plot-y bits_per_second", "a clock"),
    ],
)
def test_a_mistake_is_refused_before_any_point_is_computed(cli, options, cause):
    ran = cli(*BOTH, *options.split())
    assert (ran.status, ran.stdout) == (2, "") and cause in ran.both
