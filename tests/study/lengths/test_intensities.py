"""The warning of intensities that fit no honest link, on counts from a separate formula."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path

import pytest

import qkdrate
from benchmarks.false_alarms import HONEST, WRONG, warned
from tests.study.lengths import systems

STATED = {"signal": 0.6, "decoy": 0.2, "vacuum": 0}


def summary(**real):
    lines = ["intensity,basis,detections,errors,rounds,leak"]
    for (name, mean), share in zip((STATED | real).items(), (0.4, 0.45, 0.15), strict=True):
        gain = 1 - (1 - 2e-6) * math.exp(-mean * 10**-1.9)
        for basis, chance in (("Z", 0.75**2), ("X", 0.25**2)):
            sent = 1e10 * share * chance
            lines.append(f"{name},{basis},{sent * gain:.0f},{sent * (1e-6 + 0.012 * gain):.0f},,")
    lines[1] = lines[1][:-1] + "10000000000,2600000"
    Path("block.csv").write_text("\n".join(lines))
    return "block.csv"


def of_data(devices=systems.DEVICES, data="block.csv", finite="finite: {}\n"):
    Path("data.yaml").write_text(f"{devices}data: {data}\n{finite}")
    return qkdrate.load("data.yaml").source.compile({}).warnings


@pytest.mark.parametrize(
    ("name", "mean"), [("decoy", 0.22), ("decoy", 0.19), ("signal", 0.55), ("vacuum", 0.01)]
)
def test_the_true_intensity_is_named_and_each_advice_helps(plan, name, mean):
    (warning,) = qkdrate.length(plan, summary(**{name: mean})).warnings
    assert of_data() == (warning,)
    cures = dict(re.findall(r"(\w+) were ([\d.]+) and not", warning))
    assert float(cures[name]) == pytest.approx(mean, rel=0.01)
    for name, value in cures.items():
        assert not of_data(systems.DEVICES.replace(f"{name}: {STATED[name]}", f"{name}: {value}"))


def test_a_rate_is_warned_of_unless_limits_cover_the_error(scratch):
    summary(decoy=0.22)
    Path("data.yaml").write_text(f"{systems.DEVICES}data: block.csv\n")
    assert "decoy were 0.22 and not 0.2" in qkdrate.load("data.yaml").rate().warnings[0]
    assert not of_data(data="{file: block.csv, systematic: 5%}", finite="")
    for limits, is_warned in (("intensities: 1%", 1), ("intensities: 5%", 0), ("leakage: 1e-3", 0)):
        devices = systems.DEVICES.replace("    phases", f"    tolerances: {{{limits}}}\n    phases")
        assert len(of_data(devices)) == is_warned


@pytest.mark.parametrize("finite", ["", "finite: {}\n"])
def test_a_full_table_needs_no_bases(scratch, finite):
    systems.sample(rounds=10**10)
    devices = re.sub("bases: .*\n", "", systems.DEVICES)
    assert not of_data(devices, finite=finite)
    assert "decoy were 0.2 and" in of_data(devices.replace("y: 0.2", "y: 0.18"), finite=finite)[0]


def test_the_warning_is_certified_and_needs_a_plan_that_has_the_limits(plan):
    result = qkdrate.length("plan.npz", summary(decoy=0.22), certify=True)
    assert result.kind == "key"
    assert result.certificate.claim.warnings == result.warnings != ()
    older = {name: value for name, value in plan.origin.items() if name != "intensity_check"}
    unchecked = qkdrate.length(replace(plan, origin=older), "block.csv")
    assert (unchecked.key_length, unchecked.warnings) == (result.key_length, ())
    stored = json.loads(plan.origin["intensity_check"])
    for damaged in (3, "[]", json.dumps(stored | {"detections": [[[999], [1, 1, 1], 1]]})):
        with pytest.raises(qkdrate.InputError, match="damaged"):
            qkdrate.length(replace(plan, origin=older | {"intensity_check": damaged}), "block.csv")


@pytest.mark.parametrize("name", HONEST)
def test_honest_blocks_are_not_warned_of(name):
    assert warned(HONEST[name], 100, (10**6, 10**9, 10**14)) == [0, 0, 0]


@pytest.mark.parametrize("receiver", ["", "hold_off: 100", "dead_time: 50"])
def test_a_bright_decoy_is_warned_of_whatever_the_detectors(receiver):
    assert warned(replace(WRONG["decoy 0.22"], receiver=receiver), 20, (10**10,)) == [20]
