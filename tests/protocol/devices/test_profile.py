"""A link whose loss changes, alone and together with the other keys."""

import csv
import math
import pickle
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import qkdrate
from qkdrate.data.counts.profile import read_losses
from qkdrate.study.searches.optimum import maximize
from qkdrate.study.searches.ranges import Interval
from tests.study.lengths.systems import chances, write

pytestmark = pytest.mark.usefixtures("scratch")

BUNDLED = Path(__file__).parents[3] / "protocols"
LOSSES = (12.5, 15.125, 15.125, 22.0, 60.0)
CLEAN = "t,dB\n" + "".join(f"{t},{loss}\n" for t, loss in enumerate(LOSSES))
PROFILE = "profile: {file: pass.csv, loss_db: dB, rounds: 1e8, max_loss_db: worst}"
LINK = f"parameters: {{worst: 99}}\nlink: {{{PROFILE}, misalignment: 1.2%, dark_count: 1e-6}}\n"


def passing(link=LINK, finite="epsilon: 1e-10", rows=CLEAN, **options):
    Path("pass.csv").write_text(rows, encoding="utf-8")
    return qkdrate.load(write(evidence=link, finite=finite), **options)


def compiled(text):
    Path("p.yaml").write_text(text, encoding="utf-8")
    return qkdrate.load("p.yaml").source.compile()


@pytest.mark.parametrize(("worst", "kept"), [(99, 5), (22, 4), (21.99, 3)])
def test_the_block_is_the_sum_of_its_rows(worst, kept):
    link = LINK.replace("dark_count", "loss_db: 3, dark_count")
    finite = passing(link).source.compile({"worst": worst}).finite
    counts = dict(zip(finite.class_map.names, finite.block.counts, strict=True))
    assert finite.block.rounds == kept * 10**8
    for cell in [("decoy", "D", "A"), ("signal", "H", "D"), ("vacuum", "V", "none")]:
        expected = sum(1e8 * chances(loss + 3)[cell] for loss in LOSSES[:kept])
        assert counts["A={1}, B={2} | {0}".format(*cell)] == pytest.approx(expected, rel=1e-7)


ONE = "profile: {file: two.csv, loss_db: a}"
OTHER = "profile: {file: two.csv, loss_db: b}"


@pytest.mark.parametrize(
    ("name", "places"),
    [
        ("qpsk", ["  attenuation: 0.2"]),
        ("bb84_quantum_dot", ["link: {loss_db: loss_db"]),
        ("bbm92", ["A: {loss_db: loss_db / 2", "B: {loss_db: loss_db / 2"]),
        ("bbm92", ["B: {loss_db: loss_db / 2"]),
        ("twin_field", ["A: {loss_db: loss_db / 2", "B: {loss_db: loss_db / 2"]),
    ],
)
def test_every_kind_of_link_gives_the_average_of_its_rows(edited, name, places):
    rows = [(1, 7), (4, 2), (4, 2)]
    Path("two.csv").write_text("a,b\n" + "".join(f"{a},{b}\n" for a, b in rows))

    def limits(additions):
        text = edited(name).replace("default: 4, values", "default: 2, values")
        for place, more in zip(places, additions, strict=False):
            if "{" in place:
                more = f" + {more}" if isinstance(more, int) else f", {more}"
            else:
                more = f"\n  loss_db: {more}" if isinstance(more, int) else f"\n  {more}"
            text = text.replace(place, place + more)
        return compiled(text).problem.lower

    average = np.mean([limits(row) for row in rows], axis=0)
    assert limits([ONE, OTHER]) == pytest.approx(average, rel=1e-9, abs=1e-15)
    assert limits(rows[0]) != pytest.approx(average, rel=1e-3)


def test_a_row_is_left_out_if_either_arm_is_too_lossy(edited):
    Path("two.csv").write_text("a,b\n1,7\n4,2\n2,3\n")
    limited = [f"{own[:-1]}, rounds: 1e9, max_loss_db: 3}}" for own in (ONE, OTHER)]
    pieces = ["1.5%", f"1.5%, {limited[0]}", "B: {loss_db", f"B: {{{limited[1]}, loss_db"]
    assert compiled(edited("bbm92", *pieces) + "finite: {test: 0.1}").finite.block.rounds == 10**9
    for old, new, message in [
        ("rounds: 1e9", "rounds: 2e9", "same rounds"),
        ("two.csv", "short.csv", "have 1 and 3 rows"),
    ]:
        Path("short.csv").write_text("a\n1\n")
        with pytest.raises(qkdrate.InputError, match=message):
            compiled(edited("bbm92", *pieces).replace(old, new, 1))
    with pytest.raises(qkdrate.InputError, match="say which arm"):
        compiled(edited("bbm92", "  arms:", f"  {ONE}\n  arms:"))


def test_the_cut_off_is_judged_by_the_brightest_row(edited):
    Path("two.csv").write_text("a\n40\n0\n40\n")
    text = edited("qpsk", "  attenuation: 0.2", f"  attenuation: 0\n  {ONE}")
    assert "too low" in " ".join(compiled(text).notes)


@pytest.mark.parametrize("asymptotic", [False, True])
def test_an_optimum_has_the_most_key_and_not_the_best_row(asymptotic):
    rows = "dB\n12\n19\n40\n50\n"
    protocol = passing(LINK.replace("1e-6", "3e-5"), rows=rows, asymptotic=asymptotic)
    best = protocol.using(optimize="worst=12.0,19.0,50.0").rate()
    assert best.parameters["worst"] == 19
    assert best.key_rate < protocol.rate(worst=12).key_rate


def test_a_search_climbs_the_steps_between_rows():
    def score(at):
        return (
            9 - (math.floor(at["worst"]) - 18) ** 2 / 1e3 - (at["mu"] - at["worst"] // 1 / 100) ** 2
        )

    ranges = [Interval("worst", 0, 100, 21), Interval("mu", 0, 1, 21)]
    best = maximize(score, ranges, stepped=passing().source.stepped)
    assert (math.floor(best["worst"]), best["mu"]) == (18, pytest.approx(0.18, abs=0.01))
    assert math.floor(maximize(score, ranges)["worst"]) != 18


def test_an_asymptotic_rate_says_that_rounds_are_unused():
    notes = " ".join(passing(asymptotic=True).source.compile().notes)
    assert "no effect on an asymptotic rate" in notes
    assert "not used: t." in notes


def test_the_rounds_of_a_row_are_whole_in_a_sweep():
    link = LINK.replace("worst: 99", "worst: 13, n: 1e8").replace("rounds: 1e8", "rounds: n")
    swept = qkdrate.sweep(passing(link), {"n": [1e8 + 0.4]})
    assert [result.rounds for result in swept] == [10**8]


def test_a_plan_for_a_pass_is_bound_to_its_devices_and_names_its_file(cli):
    protocol = passing()
    assert pickle.loads(pickle.dumps(protocol)).source.compile().finite.block.rounds == 5 * 10**8
    assert cli("plan", "link.yaml", "-o", "plan.npz").status == 0
    assert cli("report", "plan.npz", "--protocol", "link.yaml", "-o", "plan.html").status == 0
    assert "pass.csv</th>" in Path("plan.html").read_text("utf-8")
    assert "is read by this command" in cli("run", "link.yaml", "-o", "pass.csv").stderr
    assert passing(rows=CLEAN + "5,20\n").source.fingerprint != protocol.source.fingerprint


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"finite": "rounds: 5e8"}, "Remove this, and give the signals in each row"),
        ({"link": LINK.replace("rounds: 1e8, ", "")}, "how many signals each row has"),
        ({"link": LINK.replace("1e8", "0.5")}, "whole number"),
        ({"link": LINK.replace("1e8", "1e18")}, "more than 1e[+]18 signals"),
        ({"link": LINK.replace("99", "12")}, "leaves no row. The least loss is 12.5 dB"),
        ({"link": LINK + "data: pass.csv\n"}, "cannot be used together"),
        ({"link": LINK.replace("pass.csv", "../pass.csv")}, "outside the protocol's folder"),
        ({"link": LINK.replace("loss_db: dB", "loss_db: dB, sheet: one")}, "no workbook"),
        ({"rows": "t,dBs\n0,1\n"}, "Did you mean 'dBs'"),
        ({"rows": "dB,db\n0,1\n"}, "pass.csv:1: two columns"),
        ({"rows": "t,dB\n"}, "no rows"),
        ({"rows": ""}, "unknown column"),
        ({"rows": CLEAN + "5,-20\n"}, "pass.csv:7: dB: the loss is -20"),
        ({"rows": CLEAN + "5,\n"}, "pass.csv:7: dB: the loss is missing"),
        ({"rows": CLEAN + "5\n"}, "pass.csv:7: dB: the loss is missing"),
        ({"rows": CLEAN + "5,nan\n"}, "pass.csv:7: .* not a number"),
        ({"rows": CLEAN + "5,20,5\n"}, "pass.csv:7: this row has more cells"),
        ({"rows": "dB\n" + "".join(f"{n / 100}\n" for n in range(5001))}, "Round them"),
    ],
)
def test_a_doubtful_profile_is_refused(change, message):
    with pytest.raises(qkdrate.InputError, match=message):
        passing(**change).describe()


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("Pass 7, roof\n\n" + CLEAN.replace(",", "\t").upper() + "\n\t\n").encode(),
        ("# dB\n" + "".join(f"{loss}\n".replace(".", ",") for loss in LOSSES)).encode(),
        ("dB\n" + "".join(f"{loss} dB\n" for loss in LOSSES)).encode(),
    ],
)
def test_a_profile_as_people_save_it(data):
    assert read_losses(data, "pass.csv", "dB").decibels == LOSSES


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Pass")
    for row in [("t", "dB"), *enumerate(LOSSES)]:
        sheet.append(row)
    book.save("pass.xlsx")
    counts = passing().source.compile().finite.block.counts
    protocol = passing(LINK.replace("pass.csv", "pass.xlsx, sheet: Pass"))
    assert np.array_equal(protocol.source.compile().finite.block.counts, counts)


def test_the_bundled_pass_is_the_orbit_that_it_describes():
    earth, orbit, top = 6371e3, 6871e3, math.radians(60)
    tilt, turning = math.acos(earth / orbit * math.cos(top)) - top, (3.986004e14 / orbit**3) ** 0.5
    station = np.array([math.cos(tilt), 0, math.sin(tilt)])
    with open(BUNDLED / "satellite_pass.csv", encoding="utf-8") as stream:
        rows = np.array(list(csv.reader(stream))[1:], float)
    assert set(np.diff(rows[:, 0])) == {5}
    for time, elevation, loss in rows:
        angle = turning * time
        sight = orbit * np.array([math.cos(angle), math.sin(angle), 0]) - earth * station
        sine = sight @ station / (distance := np.linalg.norm(sight))
        caught = 1 - math.exp(-2 * (0.5 / (10e-6 * distance)) ** 2)
        assert elevation == pytest.approx(math.degrees(math.asin(sine)), abs=0.051)
        assert loss == pytest.approx(-10 * math.log10(caught * 0.8 ** (1 / sine)), abs=0.0051)


def test_units_and_means_are_no_rows_of_a_profile():
    losses = read_losses(b"t,loss\ns,dB\n0,30\n5,32\nMean,31\n", "pass.csv", "loss")
    assert (losses.decibels, len(losses.notes)) == ((30, 32), 2)
    for data, column in ((b"t,loss\ns,%\n0,30\n", "loss"), (b"loss (%)\n30\n", "loss (%)")):
        with pytest.raises(qkdrate.InputError, match="Give it in dB"):
            read_losses(data, "pass.csv", column)
