from pathlib import Path
from xml.etree import ElementTree

import pytest


@pytest.fixture
def folder(write_bb84):
    write_bb84("all/a_typo.yaml", more="constrants: {}")
    write_bb84("all/b_good.yml", more="expect: {min: 0.4}")
    write_bb84("all/c_infeasible.yaml", phase="2")
    write_bb84("all/d_missed.yaml", more="expect: {min: 0.5}")
    Path("all/e_binary.yaml").write_bytes(bytes(range(256)))
    Path("all/counts.csv").touch()
    Path("all/.hidden.yaml").touch()
    return "all"


def test_every_file_gets_a_row_and_the_batch_a_summary(cli, folder):
    ran = cli("run", folder, "--format", "json")
    assert ran.status == 2
    assert [(Path(row["file"]).name, row["status"], row["expect"]) for row in ran.records] == [
        ("a_typo.yaml", "invalid", None),
        ("b_good.yml", "optimal", "met"),
        ("c_infeasible.yaml", "infeasible", None),
        ("d_missed.yaml", "optimal", "missed"),
        ("e_binary.yaml", "invalid", None),
    ]
    assert ran.records[0]["message"].startswith("all/a_typo.yaml:13: ")
    assert ran.records[0]["key_rate"] is ran.records[2]["entropy"] is None
    summary = "5 files: 1 passed, 2 invalid, 1 infeasible, 1 missed expect.\n"
    assert ran.stderr.endswith(summary)
    assert cli("run", folder).stdout.endswith(summary)


@pytest.mark.parametrize(
    ("other", "status"),
    [("b_good.yml", 0), ("d_missed.yaml", 1), ("c_infeasible.yaml", 1), ("absent", 2)],
)
def test_the_exit_status_is_that_of_the_worst_file(cli, folder, other, status):
    assert cli("run", f"all/{other}", "all/b_good.yml").status == status


def test_junit_tells_errors_from_failures(cli, folder):
    cli("run", folder, "--junit", "report.xml")
    suite = ElementTree.parse("report.xml").find("testsuite")
    assert [suite.get(count) for count in ("tests", "failures", "errors")] == ["5", "2", "2"]
    verdicts = [[part.tag for part in case if part.tag != "system-out"] for case in suite]
    assert verdicts == [["error"], [], ["failure"], ["failure"], ["error"]]
    assert "key rate: 0.4272060" in suite[1].findtext("system-out")


def test_junit_is_written_for_one_bad_file_too(cli, folder):
    assert cli("run", "all/a_typo.yaml", "--junit", "report.xml").status == 2
    assert ElementTree.parse("report.xml").getroot().get("errors") == "1"


def test_a_pool_gives_the_same_bytes(cli, folder):
    one, two = (cli("run", folder, "--format", "csv", "--jobs", jobs) for jobs in (1, 2))
    assert (one.status, one.stdout) == (two.status, two.stdout)
