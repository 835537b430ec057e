"""Every format, on made-up results."""

import csv
import io
import itertools
import json
import math
from dataclasses import replace
from xml.etree import ElementTree

import pytest

import qkdrate
from qkdrate import Result, Status
from qkdrate.report.junit import as_junit
from qkdrate.report.saving import render
from qkdrate.report.screen import Screen
from qkdrate.study.result import Slope

RESULT = Result(
    file="a.yaml",
    protocol="A",
    method="tight",
    parameters={"Q": 0.05},
    status=Status.OPTIMAL,
    key_rate=0.123456789,
    signed_rate=0.123456789,
    entropy=0.4444444999,
    leak=0.32098771,
    pass_probability=1.0,
    gap=1.01e-10,
    swept=("Q",),
)
INVALID = Result(file="b.yaml", method="tight", status=Status.INVALID, message="b.yaml:3: wrong.")
SHAPES = ["single", "sweep", "batch"]
HOSTILE = [
    "[bold red]x[/]",
    "[/unopened]",
    ":smile:",
    "\x1b[2Jx",
    '=HYPERLINK("x")',
    "+1",
    "-1",
    "@SUM(1)",
    " =1",
    "<a b='&amp;\"'>]]>",
    "$\\nonsense{$",
    "_x",
]


def text(results, format, shape, screen=None):
    return "".join(render(results, format, shape, screen))


def rows(results, shape="batch"):
    return list(csv.DictReader(io.StringIO(text(results, "csv", shape))))


def named(name):
    """A result in which all that a user writes is `name`."""
    return replace(
        RESULT,
        file=name,
        protocol=name,
        compare={name: -1.0},
        message=name,
        notes=(name,),
        units={"Q": name},
        expect="missed",
        explain=(Slope(name, 0.1, 0.1, 0.1, -2.0, False),),
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_tables_round_in_the_safe_direction(shape):
    words = text([RESULT], "table", shape).split()
    assert {"0.1234567", "0.4444444", "1.1e-10"} <= set(words)
    assert shape == "batch" or "0.3209878" in words


def test_a_threshold_is_printed_with_every_digit():
    found = replace(RESULT, parameters={"Q": 0.11002786443}, swept=(), threshold="Q")
    assert "Q = 0.11002786443" in text([found], "table", "single")


def test_a_wide_table_drops_spare_columns_and_never_digits():
    compare = {f"comparison_{n}": 1 / 3 for n in range(3)}
    table = text([replace(RESULT, compare=compare)], "table", "sweep")
    assert max(map(len, table.splitlines())) <= 80
    assert "entropy" in table and "gap" not in table
    narrow = text([replace(RESULT, compare=compare)], "table", "sweep", Screen(40))
    assert narrow.split().count("0.3333333") == 3


@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_a_sweep_is_written_before_it_ends(format):
    endless = (replace(RESULT, parameters={"Q": float(n)}) for n in itertools.count())
    assert "0.1234567" in "".join(itertools.islice(render(endless, format, "sweep"), 3))


def test_a_long_table_has_every_row_once():
    table = text(
        (replace(RESULT, parameters={"Q": float(n)}) for n in range(250)), "table", "sweep"
    )
    assert [int(line.split()[0]) for line in table.splitlines() if "optimal" in line] == [
        *range(250)
    ]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_notes_show_everywhere(format, shape):
    assert "A cut-off is assumed." in text(
        [replace(RESULT, notes=("A cut-off is assumed.",))], format, shape
    )


def test_csv_has_every_digit_and_the_columns_of_all_files():
    other = replace(RESULT, parameters={"d": 3.0}, compare={"bound": -0.5})
    bad, first, second = rows([INVALID, RESULT, other])
    assert (bad["status"], bad["key_rate"], bad["message"]) == ("invalid", "", "b.yaml:3: wrong.")
    assert (first["Q"], first["d"], first["key_rate"]) == ("0.05", "", "0.123456789")
    assert (second["Q"], second["d"], second["bound"]) == ("", "3", "-0.5")


def test_a_sweep_that_starts_badly_keeps_its_columns():
    assert rows([INVALID, replace(RESULT, compare={"bound": 1.0})], "sweep")[1]["bound"] == "1"


def test_a_users_name_cannot_pass_for_the_key_rate():
    (row,) = rows(
        [replace(RESULT, parameters={"leak": 7.0, "Q": 6.0}, compare={"key_rate": 9.0, "Q": 8.0})]
    )
    assert (row["key_rate"], row["leak"], row["Q"]) == ("0.123456789", "0.32098771", "6")
    assert (row["compare.key_rate"], row["compare.Q"], row["parameters.leak"]) == ("9", "8", "7")


@pytest.mark.parametrize("name", HOSTILE)
def test_users_text_stays_text(name):
    result, shown = named(name), name.replace("\x1b", r"\x1b").strip()
    for shape in SHAPES:
        table = text([result], "table", shape, Screen(200))
        assert table.count(shown) >= 4
        assert "\x1b" not in table
    assert "\x1b[2J" not in text([result], "table", "single", Screen(color=True))

    header, row = csv.reader(io.StringIO(text([result], "csv", "batch")))
    row.remove("-1")
    row.remove("-2")
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in header + row)
    assert row[1].lstrip("' ") == shown

    document = text([result], "json", "batch")
    assert json.loads(document)["results"][0]["protocol"] == name
    assert "\x1b" not in document

    case = ElementTree.fromstring("".join(as_junit([result]))).find("testsuite/testcase")
    assert case.get("name").strip() == case.find("failure").get("message").strip() == shown
    assert f"Note: {name}".replace("\x1b", r"\x1b") in case.findtext("system-out")


def test_saved_results_read_back(scratch):
    qkdrate.save([named("θ"), INVALID], "out.json")
    assert qkdrate.read_results("out.json") == [named("θ"), INVALID]
    qkdrate.save([], "none.json")
    assert qkdrate.read_results("none.json") == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"format": 2, "results": 0}', "newer qkdrate"),
        ('{"format": 1, "results": [{}]}', "not a file of results"),
        ("[1]", "not a file of results"),
        ("Q,key_rate", "not a file of results"),
    ],
)
def test_other_files_are_not_read_as_results(scratch, content, cause):
    (scratch / "out.json").write_text(content)
    with pytest.raises(qkdrate.InputError, match=cause):
        qkdrate.read_results("out.json")


def test_junit_has_only_attributes_that_the_schema_of_jenkins_allows():
    counts = {"name", "tests", "failures", "errors"}
    allowed = {"testsuites": counts, "testsuite": counts, "testcase": {"name", "classname"}}
    allowed |= {"error": {"type", "message"}, "system-out": set()}
    root = ElementTree.fromstring("".join(as_junit([RESULT, INVALID])))
    assert {element.tag: set(element.attrib) for element in root.iter()} == allowed


def test_every_number_of_a_finite_sweep_is_plain_in_csv(cli):
    text = cli("sweep", "bb84_finite", "--param", "loss_db=0,40", "--format", "csv").stdout
    for row in csv.DictReader(io.StringIO(text)):
        for name in ("key_rate", "signed_rate", "entropy", "leak", "pass_probability", "gap"):
            assert math.isfinite(float(row[name]))
