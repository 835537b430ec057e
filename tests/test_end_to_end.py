"""The bundled protocols, through the command line, against values found without qkdrate."""

import csv
from pathlib import Path

import pytest

import qkdrate
from tests.closed_forms import bb84

with (Path(__file__).parent / "values.csv").open() as stream:
    VALUES = list(csv.DictReader(stream))

FIRST_FIVE = ["bb84", "six_state", "mubs", "tilted_bb84", "b92"]
SWEEPS = [(name, parameter) for name in FIRST_FIVE for parameter in qkdrate.load(name).parameters]


@pytest.mark.parametrize("row", VALUES, ids=lambda row: " ".join(list(row.values())[:3]))
def test_reference_values(cli, row):
    settings = [f"--set={setting}" for setting in row["settings"].split()]
    ran = cli("run", row["file"], *settings, "--method", row["method"], "--format", "json")
    (record,) = ran.records
    found, reference = record["signed_rate"], float(row["signed_rate"])
    assert ran.status == 0
    if row["method"] == "tight":
        assert record["status"] == "optimal"
        assert abs(found - reference) <= min(1e-8, 1e-7 * abs(reference))
    else:
        assert found == pytest.approx(reference, abs=1e-5)
        assert (
            found
            <= cli("run", row["file"], *settings, "--format", "json").records[0]["signed_rate"]
            + 1e-8
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "parameter"), SWEEPS)
def test_every_point_of_a_bundled_sweep_is_optimal(cli, name, parameter):
    declared = qkdrate.load(name).parameters[parameter]
    over = parameter if declared.range or declared.values else f"{parameter}=0:0.1:5"
    ran = cli("sweep", qkdrate.examples()[name], "--param", over, "--jobs=1", "--format=json")
    assert (ran.status, ran.stderr) == (0, "")
    assert {record["status"] for record in ran.records} == {"optimal"}


def threshold(cli, file, parameter, *options):
    ran = cli("threshold", file, "--param", parameter, *options, "--format", "json")
    (record,) = ran.records
    assert ran.status == 0
    assert record["key_rate"] > 0
    return record["parameters"]


def test_the_bb84_threshold_is_the_last_decimal_with_key(cli):
    assert threshold(cli, "bb84.yaml", "Q") == {"Q": 0.1100278}
    assert bb84(0.1100278) > 0 > bb84(0.1100279)


@pytest.mark.parametrize(
    ("bases", "tolerated"),
    [(2, 0.209867), (3, 0.239614), (4, 0.250508), (5, 0.256062), (6, 0.259411)],
)
def test_thresholds_of_five_levels(cli, bases, tolerated):
    found = threshold(cli, "mubs.yaml", "Q", "--set", f"n={bases}")
    assert found["Q"] == pytest.approx(tolerated, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "over", "tolerated"),
    [("golden-thompson", "p=0.045:0.0535", 0.05317), ("tight", "p", 0.08871)],
)
def test_b92_thresholds_with_the_angle_optimised(cli, method, over, tolerated):
    found = threshold(cli, "b92.yaml", over, "--optimize", "theta", "--method", method)
    assert found["p"] == pytest.approx(tolerated, abs=1e-5)
    assert qkdrate.load("b92.yaml").using(method=method).rate(**found).key_rate > 0


def test_b92_is_not_trapped_at_small_angles():
    b92 = qkdrate.load("b92.yaml").using({"p": 0.0887})
    edge, middle = b92.rate(theta=0.001).signed_rate, b92.rate(theta=0.6).signed_rate
    assert middle < edge < 0
    assert b92.using(optimize="theta=0.001:3.1").rate().key_rate > 0


def test_a_sweep_reports_the_best_angle_of_each_point(cli):
    records = cli(
        "sweep", "b92.yaml", "--param", "p=0.01,0.05", "--optimize", "theta", "--format", "json"
    ).records
    for record in records:
        b92 = qkdrate.load("b92.yaml").using({"p": record["parameters"]["p"]})
        best = record["parameters"]["theta"]
        assert b92.rate(theta=best).key_rate == record["key_rate"]
        assert all(
            b92.rate(theta=best + step).key_rate < record["key_rate"] for step in (-0.01, 0.01)
        )
    assert records[0]["parameters"]["theta"] != records[1]["parameters"]["theta"]


def test_noisy_preprocessing_gives_key_beyond_the_bb84_threshold(cli):
    ran = cli("run", "bb84_preprocessing.yaml", "--set=Q=0.1235", "--optimize=q", "--format=json")
    assert ran.status == 0
    assert ran.records[0]["key_rate"] > 0 > bb84(0.1235)


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(("loss", "tolerance"), [(60, 1e-7), (80, 1e-5)])
def test_lossy_bb84_is_tight_and_never_above_its_closed_form(loss, tolerance, noise):
    exact = 10 ** (-loss / 10) * bb84(noise) / 2
    found = qkdrate.load("bb84_lossy.yaml").rate(loss_db=loss, Q=noise).key_rate
    assert exact * (1 - tolerance) <= found <= exact
