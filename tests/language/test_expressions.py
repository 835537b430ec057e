import functools
import math

import numpy as np
import pytest
import scipy.linalg

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.lifted import Lifted, widen
from qkdrate.language.limits import budget
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope, check_names, evaluate_number
from qkdrate.language.values import as_array

R = math.sqrt(0.5)


def value(text, **names):
    formula = Formula.of_text(text, Place("f.yaml", 3))
    check_names([formula], names, "")
    with budget():
        return Scope(names, {}).value(formula)


VALUES = {
    "2 * 3^2": 18,
    "-2^2": -4,
    "2^3**2": 512,
    "2^-1": 0.5,
    "7 // 2 + 7 % 4": 6,
    "(1 + 1i) * (1 - 1j)": 2,
    "1e-3 + .5 + 010": 10.501,
    "7%4 + (pi % 1.5 > 0.14)": 4,
    "5% + 12.5 %": 0.175,
    "sin(30°)": 0.5,
    "2 × π − 3²": 2 * math.pi - 9,
    "10⁻³": 0.001,
    "1 if 0 < 1 <= 1 and not 2 ≤ 1 else 1 / 0": 1,
    "0 or 3": 3,
    "2 in [1, 2] and 'H' != 'V' and true": 1,
    "h(0.11)": 0.499915958164528,
    "log2(8) + log10(100) + log(exp(1))": 6,
    "asin(1) + acos(0) + atan(1) + radians(45) + tan(0)": 1.5 * math.pi,
    "abs(3 + 4j) + re(2 + 1j) + im(conj(1j))": 6,
    "min(3, 2) + max([4, 5]) + len(range(2, 9, 3))": 10,
    "sum(a * b for a, b in zip([1, 2], [3, 4]) if a > 0)": 11,
    "[10 * a + b for a in range(3) for b in range(a)]": [10, 20, 21],
    "[*[1, 2], 3][::-1][1:]": [2, 1],
    "[1, 1] / sqrt(2)": [R, R],
    "[1, 0] + [0, 2]": [1, 2],
    "normalize([0.707, 0.707])": [R, R],
    "normalize(eye(2))": np.eye(2) / 2,
    "1 - X": [[1, -1], [-1, 1]],
    "X * Z": [[0, -1], [1, 0]],
    "X @ Y - 1j * Z": np.zeros((2, 2)),
    "Y * plus_i - plus_i": [0, 0],
    "dag(plus_i) * Y * plus_i": 1,
    "inner(plus_i, one)": -1j * R,
    "outer(zero, minus_i)": [[R, 1j * R], [0, 0]],
    "one * dag(zero)": [[0, 0], [1, 0]],
    "Y[0, 1] + Y[1][0] + trace(eye(3))": 3,
    "bloch(pi / 2, phi=pi / 2)": [R, 1j * R],
    "inner(perp(bloch(1, 2)), bloch(1, 2))": 0,
    "bell(2) - (kron(zero, zero) + kron(one, one)) / sqrt(2)": [0] * 4,
    "kron(Z, one)": np.kron([[1, 0], [0, -1]], [[0], [1]]),
    "coherent(2j, 3)": math.exp(-2) * np.array([1, 2j, -4 * R]),
    "basis([[1, 2], [3, 4]])[0]": [1, 3],
    "basis(fourier(4))[1]": [0.5, 0.5j, -0.5, -0.5j],
    "transpose(Y) + Y": np.zeros((2, 2)),
    "diag(diag([1, 2]))": [1, 2],
    "dsum(X, 5)": [[0, 1, 0], [1, 0, 0], [0, 0, 5]],
    "pad(minus, 3.0)": [R, -R, 0],
    "destroy(3) * ket(2, 3)": [0, math.sqrt(2), 0],
    "number(3) - dag(destroy(3)) * destroy(3)": np.zeros((3, 3)),
    "(position(3) + 1j * momentum(3)) / sqrt(2) - destroy(3)": np.zeros((3, 3)),
    "sum(sectors(3, 4, radius=0.5))": np.eye(3),
    "sqrt(proj(plus))": np.full((2, 2), 0.5),
    "sqrt([4, 9])": [2, 3],
    "exp(-1j * 0.3 * Y) - rotation(0.3)": np.zeros((2, 2)),
    "exp(destroy(3))": scipy.linalg.expm(np.diag([1, math.sqrt(2)], 1)),
    "sqrt(rotation(1)) - rotation(0.5)": np.zeros((2, 2)),
    "abs(destroy(2))": [[0, 0], [0, 1]],
    "(2 + X)^-1": np.array([[2, -1], [-1, 2]]) / 3,
    "(2 + X)^5": [[122, 121], [121, 122]],
    "((2 + X)^0.5)^2": [[2, 1], [1, 2]],
    "apply(depolarizing(0.5), zero)": np.diag([0.75, 0.25]),
    "apply(parallel(X, loss(0.25)), kron(zero, one))": np.diag([0, 0, 0, 0, 0.25, 0.75]),
    "apply(measure([plus, minus]), minus)": np.diag([0, 1]),
    "apply(kraus([proj(zero), proj(one)]), plus)": np.eye(2) / 2,
}


@pytest.mark.parametrize("text", VALUES)
def test_values(text):
    assert np.asarray(value(text)) == pytest.approx(np.asarray(VALUES[text]), abs=1e-14)


ERRORS = {
    "__import__('os')": "unknown name '__import__'",
    "5% (1 - 0.1)": "per cent or a remainder",
    "5%(2)": "per cent or a remainder",
    "5% pi": "per cent or a remainder",
    "2 * 5 % (1 - 0.1)": "per cent or a remainder",
    "5 % (1 - 0.0)": "per cent or a remainder",
    "0.5 % 2": "per cent or a remainder",
    "apply(loss(0.5), zero + one)": "norm 1.414",
    "X.T": "attributes are not available",
    "(lambda: 1)()": "cannot read",
    "{1: 2}": "has no meaning",
    "f'{1}'": "cannot read",
    "(x := 1)": "cannot read",
    "1 if 1 is 1 else 0": "cannot read",
    "sine(1)": "Did you mean 'sin'",
    "2 pi": "Write * to multiply",
    "10 dB": "The only units are",
    "(1 + 2": "brackets do not match",
    "2(3)": "not a function",
    "1 / 0": "division by zero",
    "0^-1": "division by zero",
    "log(0)": "must be positive",
    "h(1.5)": "from 0 to 1",
    "exp(1000)": "too large",
    "1e400": "too large",
    "1e308 * 10": "too large",
    "1e308 * X * 10": "too large",
    "9^9^9^9": "too large",
    "[1][1]": "no item 1",
    "ket(2, 2)": "no level 2",
    "ket(0.5, 2)": "whole number",
    "ket(1)": "ket(j, d): missing",
    "X + eye(3)": "cannot add a 2×2 matrix and a 3×3 matrix",
    "1 + zero": "cannot add",
    "zero * one": "inner(u, v)",
    "[X] + [Z]": "To join lists",
    "[[1, 2], [3]] * 2": "equal length",
    "proj(zero)^-1": "no inverse",
    "X == X": "only numbers and labels",
    "zip([1], [1, 2])": "differ in length",
    "depolarizing(2)": "from 0 to 1.33333",
    "loss(1.1)": "transmittance",
    "measure([zero, plus])": "not a POVM",
    "range(10^12)": "steps to evaluate",
    "eye(10^6)": "above the limit",
    "kron(*[X for j in range(40)])": "above the limit",
    "[eye(4096) for j in range(9)]": "needs memory",
    "eye(4096) * eye(4096)": "operations",
    "(" * 5000 + "1" + ")" * 5000: "nested more than 50",
    "1^" * 900 + "1": "nested too deeply",
    "-" * 20000 + "1": "too long",
}


@pytest.mark.parametrize("text", ERRORS, ids=lambda text: text[:30])
def test_errors(text):
    with pytest.raises(InputError, match=r"^f\.yaml:3: ") as caught:
        value(text)
    assert ERRORS[text] in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "0,05",
        "1,000",
        "(0,5) * 2",
        "[0,05]",
        "[0,5, 0,5]",
        "[0, 0,5]",
        "h(0,5)",
        "depolarizing(0,2)",
    ],
)
def test_a_decimal_comma_is_never_read_as_something_else(text):
    with pytest.raises(InputError, match=r"decimal comma|not a comma"):
        value(text)


def test_compact_commas_are_fine_where_they_are_clear():
    assert value("[[1,0], [0,1]] * ket(1,2) * max(0,1)").tolist() == [0, 1]


def test_own_names_hide_built_in_ones_and_may_be_pythons_keywords():
    assert value("pi * θ + lambda", **{"pi": 3, "θ": 2, "lambda": 1}) == 7
    assert value("180°", pi=3) == math.pi


def test_numbers_for_the_command_line():
    assert evaluate_number("pi/18") == math.pi / 18
    assert evaluate_number("5%") == 0.05
    assert type(evaluate_number("2 + 3")) is int
    with pytest.raises(InputError, match="a real number is needed"):
        evaluate_number("1j")


def test_exact_zeros_and_real_matrices_stay_so():
    assert value("cos(pi / 2)") == 0
    assert value("exp(1j * pi)") == -1
    total = value("sum(kron(proj(v), proj(conj(v))) for v in mub(7, 3))")
    assert np.count_nonzero(value("sum(proj(v) for v in mub(7, 3))")) == 7
    assert np.count_nonzero(total) == 7**3
    assert value("kron(Y, Y)").dtype == float


def test_a_long_sum_takes_no_recursion():
    assert value("+".join(["1"] * 2000)) == 2000


@pytest.mark.parametrize("seed", range(5))
def test_lifted_operators_behave_as_their_dense_matrices(seed):
    rng, dimensions = np.random.default_rng(seed), (2, 3, 2)
    lifted, dense = {}, {}
    for name in "abcd":
        system = int(rng.integers(3))
        local = rng.normal(size=(dimensions[system],) * 2 + (2,)) @ [1, 1j]
        lifted[name] = Lifted.local(dimensions, {system: local})
        factors = [local if n == system else np.eye(d) for n, d in enumerate(dimensions)]
        dense[name] = functools.reduce(np.kron, factors)
        assert widen(local, dimensions, [system]).conj().T @ widen(
            local, dimensions, [system]
        ) == pytest.approx(dense[name].conj().T @ dense[name])
    text = "(1 - a * b / 2j) * dag(c + d * a)^2 + exp(d) + (a + b + c)^6 / 1000"
    assert as_array(value(text, **lifted)) == pytest.approx(value(text, **dense))
