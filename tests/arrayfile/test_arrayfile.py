import contextlib
import io
import struct
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qkdrate.arrayfile import read_arrays
from qkdrate.errors import InputError

MATRIX = np.array([[1, 2, 0], [0, 5, 200]])
TYPES = ["u1", "i2", "i4", "i8", "f4", "f8", "c8", "c16"]


def cell(*matrices):
    cells = np.empty(len(matrices), object)
    for number, matrix in enumerate(matrices):
        cells[number] = matrix
    return cells


def npy_header(shape):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


def mat_file(array_class, shape, content, order="<"):
    """A compressed .mat file with one variable, x, whose sizes need not be true."""
    body = struct.pack(f"{order}8I", 6, 8, array_class, 0, 5, 8, *shape)
    body += struct.pack(f"{order}2I", 1, 1) + b"x".ljust(8, b"\0") + content
    packed = zlib.compress(struct.pack(f"{order}2I", 14, len(body)) + body)
    header = b"MATLAB 5.0".ljust(124) + struct.pack(f"{order}2H", 0x100, 0x4D49)
    return header + struct.pack(f"{order}2I", 15, len(packed)) + packed


@pytest.mark.parametrize("dtype", [*TYPES, ">f8", "?"])
@pytest.mark.parametrize("order", "CF")
def test_numpy_files_come_back_in_double_precision(tmp_path, dtype, order):
    stored = np.array(MATRIX, dtype, order=order)
    np.save(tmp_path / "a.npy", stored)
    np.savez_compressed(tmp_path / "a.npz", x=stored, note="text is left out")
    single, archive = read_arrays(tmp_path / "a.npy"), read_arrays(tmp_path / "a.npz")
    assert list(archive) == ["x"]
    for array in (single[""], archive["x"]):
        assert array.dtype in (float, complex)
        assert np.array_equal(array, stored)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_cells_hold_any_numeric_type_dense_or_sparse(tmp_path, compressed):
    dense = [MATRIX.astype(dtype) for dtype in TYPES] + [MATRIX * (1 - 2j), MATRIX > 1]
    sparse = [MATRIX * 0.5, MATRIX * 1j, MATRIX > 1, MATRIX * 0.0]
    variables = {
        "cells": cell(*dense, *map(scipy.sparse.csc_array, sparse)),
        "plain": MATRIX,
        "note": "text",
        "settings": {"a": 1},
        "mixed": cell(MATRIX, "text"),
    }
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=compressed)
    arrays = read_arrays(tmp_path / "a.mat")
    assert list(arrays) == ["cells", "plain"]
    assert np.array_equal(arrays["plain"], MATRIX)
    assert np.array_equal(arrays["cells"], dense + sparse)
    assert all(matrix.dtype in (float, complex) for matrix in arrays["cells"])


@pytest.mark.parametrize("order", "<>")
def test_matlab_files_of_either_byte_order(tmp_path, order):
    content = struct.pack(f"{order}2I2d", 9, 16, 1.5, -2)
    (tmp_path / "a.mat").write_bytes(mat_file(6, (1, 2), content, order))
    assert read_arrays(tmp_path / "a.mat")["x"].tolist() == [[1.5, -2]]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(512), "v7.3"),
        ("a.mat", b"# Created by Octave", "not a MATLAB v6 or v7 file"),
        ("a.mat", mat_file(6, (10**6, 10**6), b""), "past the limit"),
        ("a.mat", mat_file(1, (10**9, 1), b""), "past the limit"),
        ("a.mat", mat_file(5, (10**6, 10**6), b""), "past the limit"),
        ("a.mat", mat_file(1, (10**6, 1), struct.pack("<2I", 14, 0) * 10**6), "100,000 arrays"),
        ("a.mat", mat_file(6, (1, 1), struct.pack("<2I", 9, 2**32 - 8)), "longer than its header"),
        ("a.mat", mat_file(6, (2, 2), struct.pack("<2Id", 9, 8, 1)), "shorter than its header"),
        ("a.npy", npy_header((10**6, 10**6)), "past the limit"),
        ("a.npy", npy_header((10**12, 0)), "past the limit"),
        ("a.npy", npy_header((3,)) + bytes(16), "shorter than its header"),
        ("a.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff", "oversized header"),
        ("a.npy", b"", "not in NumPy's .npy format"),
        ("a.npz", b"1, 2, 3", "not an .npz archive"),
        ("a.txt", b"1", ".npy, .npz and .mat"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause) as caught:
        read_arrays(tmp_path / name)
    assert caught.value.file == str(tmp_path / name)


def test_pickles_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", Gamma=cell(MATRIX, MATRIX.T))
    with pytest.raises(InputError, match="'Gamma' holds pickled"):
        read_arrays(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("compression", "cause"),
    [(zipfile.ZIP_DEFLATED, "longer than its header"), (zipfile.ZIP_BZIP2, "compression")],
)
def test_a_member_is_not_unpacked_beyond_its_header(tmp_path, compression, cause):
    with zipfile.ZipFile(tmp_path / "a.npz", "w", compression) as archive:
        archive.writestr("x.npy", npy_header((1,)) + bytes(10**6))
    with pytest.raises(InputError, match=cause):
        read_arrays(tmp_path / "a.npz")


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_arrays(tmp_path / "a.npz")
    (tmp_path / "a.npz").mkdir()
    with pytest.raises(InputError, match="not a regular file"):
        read_arrays(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "plain.mat", "packed.mat"])
def test_damage_gives_arrays_or_an_input_error(tmp_path, name):
    path = tmp_path / name
    if path.suffix == ".mat":
        cells = cell(MATRIX * 1j, scipy.sparse.csc_array(MATRIX * 1.0))
        scipy.io.savemat(path, {"x": cells}, do_compression=name == "packed.mat")
    else:
        (np.save if name == "a.npy" else np.savez_compressed)(path, MATRIX)
    intact = path.read_bytes()
    path.write_bytes(intact[:-3])
    with pytest.raises(InputError, match="truncated"):
        read_arrays(path)
    random = np.random.default_rng(0)
    for _ in range(400):
        damaged = np.frombuffer(intact, np.uint8).copy()
        damaged[random.integers(len(intact), size=2)] = random.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        with contextlib.suppress(InputError):
            assert isinstance(read_arrays(path), dict)


def test_a_stored_false_of_a_logical_sparse_matrix_is_zero(tmp_path):
    matrix = scipy.sparse.csc_array(([True, False, True], [0, 1, 1], [0, 2, 3]), shape=(2, 2))
    scipy.io.savemat(tmp_path / "a.mat", {"M": matrix})
    assert read_arrays(tmp_path / "a.mat")["M"].tolist() == [[1, 0], [0, 1]]
