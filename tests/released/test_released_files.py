"""What a release wrote still opens. Never regenerate these files: they stand for users' own."""

from pathlib import Path

import pytest

import qkdrate

RELEASES = sorted(path for path in Path(__file__).parent.iterdir() if path.name[0].isdigit())


def stored(pattern):
    files = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    return pytest.mark.parametrize("path", files, ids=lambda p: f"{p.parent.name}/{p.name}")


@stored("*.json")
def test_results_open_and_their_files_still_give_as_much(path):
    results = qkdrate.read_results(path)
    assert len(results) == 3
    for result in results:
        now = qkdrate.load(path.with_name(result.file)).rate(**result.parameters)
        assert 1 - 1e-6 < now.key_rate / result.key_rate < 1 + 1e-4
        assert (now.status, now.expect) == (result.status, result.expect)
        # 0.3.0 claimed too much for a simulation with tolerances.
        lost = set(result.notes) - set(now.notes)
        assert all(note.startswith("The key holds for all devices within") for note in lost)


@stored("*.npz")
def test_certificates_verify(path):
    assert qkdrate.verify(path).accepted


@stored("[bq][bp]*.npz")
def test_a_certificate_matches_its_protocol_or_names_the_version_that_would(path):
    verification = qkdrate.verify(path, path.with_suffix(".yaml"))
    if path.stem == "bb84_lossy":
        assert verification.key_rate == pytest.approx(0.03585594, abs=1e-8)
    else:
        assert verification.accepted or f"qkdrate {path.parent.name}" in verification.message


@stored("plan.npz")
def test_a_plan_still_sizes_its_block(path):
    claim = qkdrate.read_plan(path.with_name("key.npz")).claim
    found = qkdrate.length(path, path.with_name("block.csv"), claim.leak, rounds=1e10)
    assert found.key_length == pytest.approx(claim.key_length, abs=1)


@stored("plan.npz")
def test_a_plan_matches_its_protocol_or_names_the_version_that_would(path):
    verification = qkdrate.verify(path, path.with_name("link.yaml"))
    assert verification.accepted or f"qkdrate {path.parent.name}" in verification.message
