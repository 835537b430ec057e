"""Reading files as people save them, parameters, and the files that a protocol names."""

import codecs
import os
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from qkdrate.errors import InputError
from qkdrate.language import limits
from qkdrate.protocol import read_protocol

BUNDLED = Path(__file__).parents[2] / "protocols"
SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.replace("B(plus)", "B(bloch(90°))").encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace("  ", "\t").replace(": ", ":\t"),
    "non-breaking spaces": lambda text: text.replace(" ", "\u00a0"),
    "zero-width spaces": lambda text: text.replace("value", "\u200bvalue"),
    "document markers": lambda text: f"---\n{text}...\n",
    "typographic minus": lambda text: text.replace("default: 0.05", "default: 1e−1 − 0.05"),
    "percent": lambda text: text.replace("default: 0.05", "default: 5%"),
    "exponent": lambda text: text.replace("default: 0.05", "default: 5e-2"),
    "greek": lambda text: text.replace("Q", "θ").replace("B(plus)", "B(bloch(π/2))"),
    "micro sign for mu": lambda text: text.replace("Q", "\u00b5").replace("e: \u00b5", "e: \u03bc"),
}


@pytest.mark.parametrize("how", SAVED)
def test_files_as_people_save_them(read, edited, how):
    clean, saved = (read(text).compile() for text in (edited("bb84"), SAVED[how](edited("bb84"))))
    assert saved.leak == clean.leak
    assert (saved.problem.lower == clean.problem.lower).all()
    assert np.asarray(saved.problem.operators) == pytest.approx(np.asarray(clean.problem.operators))


def test_names_and_parameters(read, edited):
    protocol = read(edited("bb84_lossy", "name: BB84 over a lossy channel\n", ""))
    assert protocol.name == "p"
    assert protocol.description.startswith("Single photons")
    loss = protocol.parameters["loss_db"]
    assert (loss.default, loss.range, loss.steps, loss.unit) == (10, (0, 60), 13, "dB")
    values = protocol.resolve({"Q": "1% + 1%", "pz": np.float64(0.25)})
    assert values == {"loss_db": 10, "Q": 0.02, "pz": 0.25, "f": 1}
    assert [type(value) for value in values.values()] == [int, float, float, int]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"q": 1}, "Did you mean 'Q'"),
        ({"Q": "0,05"}, "decimal comma"),
        ({"Q": float("nan")}, "finite real"),
        ({"Q": None}, "finite real"),
        ({"Q": 10**400}, "too large"),
    ],
)
def test_bad_overrides(read, edited, overrides, message):
    with pytest.raises(InputError, match=message):
        read(edited("bb84")).resolve(overrides)


def test_a_float_serves_as_a_dimension(read, edited):
    assert read(edited("mubs")).compile({"d": 3.0, "n": 4.0}).problem.dimension == 9


def test_definitions_come_in_any_order_and_fail_only_if_used(read, edited):
    chain = "".join(f"  d{n}: d{n + 1} + 1\n" for n in range(1500))
    text = f"define:\n{chain}  d1500: 0 if Q else broken\n  broken: 1 / 0\ncompare: {{x: d0}}"
    protocol = read(edited("bb84") + text)
    assert protocol.compile().compare == {"x": 1500}
    with pytest.raises(InputError, match=r"define\.broken: division by zero"):
        protocol.compile({"Q": 0})


def test_the_description_of_a_protocol(read, edited):
    rows = dict(read(edited("bb84_lossy")).describe({"loss_db": 20}))
    assert rows["system A"] == "signals H, V, D, A"
    assert rows["parameters"].startswith("loss_db = 20 dB, Q = 0.02")
    assert (rows["dimension"], rows["pass probability"]) == ("6", "0.005")


def using(edited, expression):
    return edited("bb84") + f"compare:\n  x: {expression}"


def test_arrays_are_read_from_each_kind_of_file(read, edited, tmp_path):
    np.save(tmp_path / "a.npy", np.diag([1, 2]))
    np.savez(tmp_path / "a.npz", stack=np.ones((3, 2, 2)))
    scipy.io.savemat(tmp_path / "a.mat", {"v": [[3], [4]], "stack": np.ones((2, 2, 5))})
    total = (
        "trace(matrix('a.npy')) + len(matrix('a.npz', 'stack')) + len(matrix('a.mat', 'stack')) "
        "+ inner(one, matrix('a.mat', 'v'))"
    )
    assert read(using(edited, total)).compile().compare["x"] == 3 + 3 + 5 + 4


def test_a_copy_works_without_the_files_and_the_fingerprint_follows_them(read, edited, tmp_path):
    np.save(tmp_path / "a.npy", 1.0)
    first = read(using(edited, "matrix('a.npy')"))
    np.save(tmp_path / "a.npy", 2.0)
    assert read(using(edited, "matrix('a.npy')")).fingerprint != first.fingerprint
    assert first.files == (str(tmp_path / "a.npy"),)
    for path in tmp_path.iterdir():
        path.unlink()
    assert pickle.loads(pickle.dumps(first)).compile().compare["x"] == 1


def test_nothing_outside_the_folder_is_read_unless_permitted(
    read, edited, tmp_path_factory, tmp_path
):
    outside = tmp_path_factory.mktemp("outside")
    np.save(outside / "a.npy", 7.0)
    (tmp_path / "link.npy").symlink_to(outside / "a.npy")
    for name in (outside / "a.npy", os.path.relpath(outside / "a.npy", tmp_path), "link.npy"):
        for text in (using(edited, f"matrix('{name}')"), edited("bb84") + f"data: {name}"):
            with pytest.raises(InputError, match=r"p\.yaml:\d+: .*--allow-read"):
                read(text)
        assert read(using(edited, f"matrix('{name}')"), outside).compile().compare["x"] == 7
    with pytest.raises(InputError, match="names in quotes"):
        read(using(edited, f"matrix(*['{outside}/a.npy'])")).compile()


def test_files_that_cannot_be_read(read, tmp_path):
    with pytest.raises(InputError, match=r"none\.yaml: cannot be read"):
        read_protocol(tmp_path / "none.yaml")
    with pytest.raises(InputError, match="larger than 2 MB"):
        read("#" * (limits.MAX_FILE_BYTES + 1))
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        read(b"name: \x81\x8d")


def test_a_matrix_problem_is_a_protocol_without_parameters(tmp_path):
    projectors = [np.diag([1, 0]), np.diag([0, 1])]
    np.savez(tmp_path / "m.npz", Klist=[np.eye(2)], Zlist=projectors, Gamma=[np.eye(2)], gamma=[1])
    protocol = read_protocol(tmp_path / "m.npz")
    assert (protocol.name, protocol.parameters, protocol.compile().leak) == ("m", {}, None)
    assert ("dimension", "2") in protocol.describe()


def test_two_qudits_of_32_levels_compile_in_little_memory(read, edited):
    protocol = read(edited("mubs"))
    tracemalloc.start()
    try:
        problem = protocol.compile({"d": 32}).problem
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert problem.kraus.shape == (1, 1024, 1024)
    assert len(problem.operators.value) < 2 * 32**3
    assert peak < 100e6


@pytest.mark.parametrize("path", sorted(BUNDLED.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_point_does_not_depend_on_the_one_before(path):
    used = read_protocol(path)
    used.compile()
    settings = {}
    for name, parameter in used.parameters.items():
        if parameter.default != round(parameter.default) or "loss" in name or name == "distance":
            settings[name] = 0.99 * parameter.default
            again, fresh = (file.compile(settings) for file in (used, read_protocol(path)))
            assert again.leak == fresh.leak
            assert again.problem.lower.tobytes() == fresh.problem.lower.tobytes()
            assert np.array_equal(again.problem.operators.value, fresh.problem.operators.value)


def test_systems_follow_a_parameter_through_definitions(read):
    file = read(
        "parameters: {θ: 1}\ndefine: {half: θ / 2, tilted: '[cos(half), sin(half)]'}\n"
        "systems: {A: {signals: [zero, tilted]}, B: {measurement: [zero, one]}}\n"
        "channel: depolarizing(0)\nsifting: [{A: [0, 1], B: [0, 1]}]\nkey: A"
    )
    assert file.compile({"θ": 1}).leak > 0.5 > file.compile({"θ": 3}).leak
