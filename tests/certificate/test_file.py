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

    def edited(**changes):
        arrays = dict(np.load(io.BytesIO(written(bb84())))) | changes
        np.savez(tmp_path / "c.npz", **{k: v for k, v in arrays.items() if v is not None})
        return read_certificate(tmp_path / "c.npz")

    return edited


def test_numpy_alone_reads_the_documented_layout(bb84):
    certificate = bb84()
    arrays = np.load(io.BytesIO(written(certificate)), allow_pickle=False)
    assert {name: array.shape for name, array in arrays.items()} == {
        **dict.fromkeys(["format", "delta", "entropy", "origin"], ()),
        **dict.fromkeys(["lower", "upper", "multipliers"], (2,)),
        **{"kraus": (1, 4, 4), "key": (4,), "operators": (2, 4, 4), "factor": (4, 4)},
    }
    assert (arrays["format"], arrays["entropy"]) == (1, certificate.entropy)
    assert np.array_equal(arrays["operators"], certificate.problem.operators)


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
        ({"format": 2, "kraus": None}, "newer qkdrate"),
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
