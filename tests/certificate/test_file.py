import io
import time
from dataclasses import replace

import numpy as np
import pytest

from qkdrate.certificate import (
    CertificateError,
    read_certificate,
    verify_certificate,
    write_certificate,
)
from qkdrate.problem import Problem


def written(certificate):
    stream = io.BytesIO()
    write_certificate(certificate, stream)
    return stream.getvalue()


@pytest.fixture
def edited(bb84, tmp_path):
    """Read a certificate that plain NumPy has rewritten with some arrays changed or left out."""

    def edited(dense=True, **changes):
        certificate = bb84()
        arrays = dict(np.load(io.BytesIO(written(certificate))))
        if dense:
            problem = certificate.problem
            arrays = {k: v for k, v in arrays.items() if "places" not in k and k != "shape"}
            arrays |= {"format": 1, "kraus": problem.kraus, "factor": certificate.factor}
            arrays["operators"] = np.asarray(problem.operators)
        arrays |= changes
        np.savez(tmp_path / "c.npz", **{k: v for k, v in arrays.items() if v is not None})
        return read_certificate(tmp_path / "c.npz")

    return edited


def test_numpy_alone_reads_the_documented_layout(bb84):
    certificate = bb84()
    arrays = np.load(io.BytesIO(written(certificate)), allow_pickle=False)
    assert (arrays["format"], arrays["entropy"]) == (2, certificate.entropy)
    assert arrays["shape"].tolist() == [1, 4, 4]
    for name, expected in {
        "kraus": certificate.problem.kraus,
        "operators": np.triu(certificate.problem.operators),
        "factor": certificate.factor[None],
    }.items():
        dense = np.zeros(expected.shape)
        dense[tuple(arrays[f"{name}_places"].T)] = arrays[name]
        assert np.array_equal(dense, expected)


@pytest.mark.parametrize("operators", [[], [np.array([[0, 1j], [-1j, 0]])]])
def test_round_trip(bb84, tmp_path, operators):
    limits = np.ones(len(operators))
    problem = Problem(
        [[[1, 0.5j], [0, 0], [0, 0.1]]], [0, 1, 1], operators, -np.inf * limits, limits
    )
    factor = np.asfortranarray([[1, 2j], [3, 4]])
    certificate = replace(bb84(), problem=problem, factor=factor, multipliers=-limits)
    (tmp_path / "c.npz").write_bytes(written(certificate))
    again = read_certificate(tmp_path / "c.npz")
    assert np.array_equal(again.factor, factor)
    assert again.origin == certificate.origin
    assert written(again) == written(certificate)


def test_the_bytes_do_not_depend_on_the_clock(bb84, monkeypatch):
    first = written(bb84())
    monkeypatch.setattr(time, "time", lambda: 1e9)
    assert written(bb84()) == first


def test_origin_is_optional_and_other_arrays_are_ignored(edited):
    certificate = edited(origin=None, remark="from another program")
    assert certificate.origin == {}
    assert verify_certificate(certificate).accepted


def test_every_truncation_is_refused(bb84, tmp_path):
    content = written(bb84())
    for length in [*range(0, len(content), 37), len(content) - 1]:
        (tmp_path / "c.npz").write_bytes(content[:length])
        with pytest.raises(CertificateError, match=r"c\.npz: "):
            read_certificate(tmp_path / "c.npz")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 5, "kraus": None}, "newer qkdrate"),
        ({"format": 0}, "format 0 is unknown"),
        ({"factor": None}, "no array named factor"),
        ({"factor": np.eye(3)}, r"factor has shape \(3, 3\)"),
        ({"factor": np.full((4, 4), np.nan)}, "factor holds NaN"),
        ({"multipliers": [1j, 0]}, "multipliers must be real"),
        ({"multipliers": [2**53 + 1, 0]}, "at most double precision"),
        ({"multipliers": [np.inf, 0]}, "multipliers holds NaN or infinity"),
        ({"entropy": np.nan}, "entropy holds NaN"),
        ({"entropy": "1"}, "entropy must hold numbers"),
        ({"entropy": [1, 2]}, "entropy has 1 axes"),
        ({"delta": 0}, "delta must be positive"),
        ({"key": [0, 1]}, "key has shape"),
        ({"lower": [np.nan, 0]}, "lower holds NaN"),
        ({"operators": [np.eye(4) + 1e-15 * np.tri(4)] * 2}, "not exactly Hermitian"),
        ({"origin": "[1]"}, "JSON object"),
        ({"origin": "[" * 10**5}, "JSON object"),
        ({"origin": '{"parameters": {"Q": "1/2"}}'}, "names to numbers"),
        ({"origin": np.array({}, object)}, "pickled"),
    ],
)
def test_a_malformed_certificate_names_its_cause(edited, changes, cause):
    with pytest.raises(CertificateError, match=cause):
        edited(**changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"shape": [1, 4]}, "shape must be"),
        ({"shape": [1, 4, 10**12]}, "shape must be"),
        ({"shape": [1.0, 4, 4]}, "whole numbers"),
        ({"kraus_places": [[0, 0, 4]] * 4}, "within the shape"),
        ({"kraus_places": [[0, -1, 0]] * 4}, "within the shape"),
        ({"kraus_places": [[0, 0, 0]]}, "give each entry a place"),
        ({"kraus_places": [[0, 0, 0]] * 4}, "a place twice"),
        ({"operators": [1.0], "operators_places": [[0, 1, 0]]}, "upper triangles"),
        ({"operators": [1j], "operators_places": [[0, 1, 1]]}, "real diagonals"),
        ({"factor": [np.inf], "factor_places": [[0, 1, 1]]}, "factor holds NaN"),
    ],
)
def test_malformed_entries_name_their_cause(edited, changes, cause):
    with pytest.raises(CertificateError, match=cause):
        edited(dense=False, **changes)
