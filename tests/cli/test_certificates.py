import os
from pathlib import Path

import numpy as np
import pytest

from tests.closed_forms import h


@pytest.fixture
def record(cli):
    """A run of BB84, whose certificate is c.npz."""
    return cli(
        "run", "bb84.yaml", "--set", "Q=0.03", "--certificate", "c.npz", "--format", "json"
    ).records[0]


def alter(**changes):
    with np.load("c.npz") as stored:
        arrays = dict(stored)
    np.savez(
        "c.npz", **{**arrays, **{name: change(arrays[name]) for name, change in changes.items()}}
    )


def test_a_certificate_verifies_at_the_number_reported(cli, record):
    ran = cli("verify", "c.npz", "--protocol", "bb84.yaml", "--format", "json")
    (verified,) = ran.records
    assert (ran.status, verified["accepted"], verified["parameters"]) == (0, True, {"Q": 0.03})
    assert record["entropy"] == verified["claimed"] <= verified["proven"] <= 1 - h(0.03)
    assert verified["key_rate"] == record["key_rate"]


def test_only_a_protocol_gives_a_key_rate(cli, record):
    alone, with_file = cli("verify", "c.npz"), cli("verify", "c.npz", "--protocol", "bb84.yaml")
    assert "proven entropy" in alone.stdout and "key rate" not in alone.stdout
    assert "0.6112162 bits per signal" in with_file.stdout


@pytest.mark.parametrize(
    "change", [{"entropy": lambda claim: claim * (1 + 1e-7)}, {"multipliers": lambda y: y * 1.01}]
)
def test_an_altered_certificate_is_refused(cli, record, change):
    alter(**change)
    ran = cli("verify", "c.npz", "--protocol", "bb84.yaml")
    assert ran.status == 1
    assert "refused" in ran.stdout and "key rate" not in ran.stdout


@pytest.mark.parametrize("other", ["six_state.yaml", "b92.yaml"])
def test_another_protocols_certificate_is_refused(cli, record, other):
    ran = cli("verify", "c.npz", "--protocol", other)
    assert ran.status == 1
    assert "refused" in ran.stdout and "key rate" not in ran.stdout


def test_a_truncated_certificate_is_refused(cli, record):
    Path("c.npz").write_bytes(Path("c.npz").read_bytes()[:-100])
    assert cli("verify", "c.npz").status == 1


def test_a_bad_protocol_is_bad_input_not_a_refusal(cli, record, write_bb84):
    assert cli("verify", "c.npz", "--protocol", write_bb84(phase="X")).status == 2


def test_a_sweep_numbers_its_certificates_by_row(cli, write_bb84):
    file = write_bb84(phase="Q - (Q == 0.02)")
    records = cli(
        "sweep", file, "--param=Q=0.01:0.03:3", "--certificate=proofs", "--jobs=2", "--format=json"
    ).records
    assert sorted(os.listdir("proofs")) == ["mine-1.npz", "mine-3.npz"]
    verified = cli("verify", "proofs", "--protocol", file, "--format", "json").records
    assert [row["key_rate"] for row in verified] == [row["key_rate"] for row in records[::2]]


def test_a_batch_keeps_files_of_one_name_apart(cli, write_bb84):
    files = [write_bb84("a/x.yaml"), write_bb84("b/x.yaml", phase="0.01")]
    assert cli("run", *files, "--certificate", "proofs").status == 0
    for name, file in zip(["x.npz", "x-2.npz"], files, strict=True):
        assert cli("verify", f"proofs/{name}", "--protocol", file).status == 0


def test_a_certificate_never_replaces_its_matrix_problem(cli, record):
    ran = cli("run", "c.npz", "bb84.yaml", "--certificate", ".")
    assert ran.status == 2
    assert "is read by this command" in ran.stderr


@pytest.mark.parametrize(("value", "said"), [("0.05", False), ("0.01", True)])
def test_verify_says_when_the_parameters_are_not_the_defaults(cli, value, said):
    cli("run", "bb84.yaml", "--set", f"Q={value}", "--certificate", "c.npz")
    (record,) = cli("verify", "c.npz", "--protocol", "bb84.yaml", "--format", "json").records
    assert any("Q = 0.01, not 0.05" in note for note in record["notes"]) == said
