"""Data that does not fit is blamed only on what makes it fit."""

import re
from pathlib import Path

import pytest

import qkdrate
from tests.study.lengths.systems import DEVICES, chances, save

pytestmark = pytest.mark.usefixtures("scratch")


def result(devices, finite):
    Path("p.yaml").write_text(f"{devices}data: block.csv\n{'finite: {}' * finite}")
    return qkdrate.load("p.yaml").rate()


def counted(**kept):
    """A long block, in which the detectors that are named keep only a share of their clicks."""
    counts = {cell: round(1e12 * chance) for cell, chance in chances(dark=0).items()}
    for (intensity, a, b), count in list(counts.items()):
        counts[intensity, a, b] -= (lost := round(count * (1 - kept.get(b, 1))))
        counts[intensity, a, "none"] += lost
    save(counts, "block.csv")


@pytest.mark.parametrize("finite", [False, True])
def test_a_wrong_intensity_is_named_with_a_value_that_fits(finite):
    counted()
    refused = result(DEVICES.replace("vacuum: 0", "vacuum: 0.01"), finite)
    assert refused.status == "infeasible" and "efficiency" not in refused.message
    value = re.search(r"intensity vacuum of A is (\S+) and not 0.01", refused.message)[1]
    assert result(DEVICES.replace("vacuum: 0", f"vacuum: {value}"), finite).has_key


@pytest.mark.parametrize("finite", [False, True])
def test_a_lossy_basis_is_named_with_its_efficiency(finite):
    counted(D=0.8, A=0.8)
    message = result(DEVICES, finite).message
    assert "The data fits if the efficiency D and A of B is 0.8 and not 1 (with assume" in message
    assert "intensity" not in message.partition("The data fits if")[2]
    advised = DEVICES.replace("0.25]\n", "0.25]\n    efficiencies: {D: 0.8, A: 0.8}\n")
    advised = advised.replace("bases:", "    assume_one_photon: true\nbases:")
    assert result(advised, finite).has_key


def test_two_causes_at_once_are_not_guessed_at():
    counted(D=0.8, A=0.8)
    message = result(DEVICES.replace("vacuum: 0", "vacuum: 0.01"), finite=True).message
    assert "No single intensity" in message and "The data fits" not in message
