import pytest

import qkdrate
from tests.closed_forms import bb84

EDGE = 0.11002786443835955  # the root of 1 − 2h(Q)


@pytest.fixture
def error_rate(write_bb84):
    """BB84 whose error rate is this expression in x."""

    def load(expression, x="0"):
        return qkdrate.load(write_bb84(parameters=f"{{x: {x}}}", bit=expression, phase=expression))

    return load


def test_the_reference_is_the_root():
    assert bb84(EDGE) == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(
    ("expression", "between", "edge", "side"),
    [
        ("x", (0, 0.3), EDGE, -1),
        ("x", (0.3, 0), EDGE, -1),
        ("0.5 - x", (0, 0.5), 0.5 - EDGE, +1),
        ("-x", (-0.3, 0), -EDGE, +1),
        ("x * 1e9", "1e-15:3e-10:log", EDGE * 1e-9, -1),
        ("x / 1e9", (0, 3e8), EDGE * 1e9, -1),
        ("abs(x - 0.5)", (0, 1), 0.5 + EDGE, -1),
        ("abs(x - 0.5)", (1, 0), 0.5 - EDGE, +1),
        ("min(0.5, 5 * abs(x - 0.56))", (0, 1), 0.56 + EDGE / 5, -1),
    ],
)
def test_a_threshold_lies_just_on_the_side_with_key(error_rate, expression, between, edge, side):
    result = qkdrate.threshold(error_rate(expression), "x", between)
    found = result.parameters["x"]
    assert 0 < side * (found - edge) < 1.1e-6 * abs(edge)
    assert found == float(f"{found:.7g}")
    assert (result.has_key, result.threshold) == (True, "x")


def test_listed_values_give_the_last_with_key(error_rate):
    protocol = error_rate("x / 100", "{default: 1, values: [1, 5, 11, 12, 20]}")
    assert qkdrate.threshold(protocol, "x").parameters == {"x": 11}


def test_key_at_one_value_only(error_rate):
    assert qkdrate.threshold(error_rate("0.3 if x > 0 else 0"), "x", (0, 1)).parameters == {"x": 0}


@pytest.mark.parametrize(
    ("between", "words"), [((0, 0.1), "every value"), ((0.2, 0.3), "no value")]
)
def test_without_a_change_of_sign_there_is_no_value(error_rate, between, words):
    result = qkdrate.threshold(error_rate("x"), "x", between)
    assert (result.status, result.key_rate, result.parameters) == ("failed", None, {})
    assert "does not change sign" in result.message
    assert words in result.message


def test_an_edge_of_feasibility_is_named_as_such(write_bb84):
    file = write_bb84(parameters="{x: 0}", bit="0.01", phase="0.01 - (x > 0.25)")
    result = qkdrate.threshold(qkdrate.load(file), "x", (0, 1))
    assert result.parameters == {"x": 0.25}
    assert "infeasible" in result.message


def test_a_range_where_the_file_is_wrong_is_an_error(error_rate):
    with pytest.raises(qkdrate.InputError, match=r"mine.yaml:\d+"):
        qkdrate.threshold(error_rate("x"), "x", (2, 3))


def test_the_certificate_is_for_the_value_found():
    result = qkdrate.threshold(qkdrate.load("bb84.yaml").using(certify=True), "Q")
    verified = qkdrate.verify(result.certificate, "bb84.yaml")
    assert (verified.parameters, verified.key_rate) == (result.parameters, result.key_rate)


@pytest.mark.parametrize(
    "expression",
    [
        "x + (y - 4 * x)^2",
        # A ridge between the grid's nodes, which only an optimum nearby leads to.
        "x + (0.2 if x > 0.085 and abs(y - 0.41) > 0.003 else (y - 0.41)^2)",
    ],
)
def test_a_threshold_follows_the_optimum(write_bb84, expression):
    expression = f"min(0.5, {expression})"
    file = write_bb84(parameters="{x: 0, y: 0}", bit=expression, phase=expression)
    protocol = qkdrate.load(file).using(optimize={"y": (0, 1)})
    result = qkdrate.threshold(protocol, "x", (0, 0.12))
    assert 0 < EDGE - result.parameters["x"] < 1e-6
    assert qkdrate.load(file).rate(**result.parameters).key_rate == result.key_rate > 0


def test_noise_in_the_last_digits_leaves_a_threshold_short(monkeypatch):
    """As in a key length, whose plan is found only to a few digits."""
    attempt = qkdrate.Protocol.attempt

    def noisy(protocol, point, guess=None):
        return attempt(protocol, {"Q": 0.12} if point["Q"] == 0.1100278 else point, guess)

    monkeypatch.setattr(qkdrate.Protocol, "attempt", noisy)
    result = qkdrate.threshold(qkdrate.load("bb84.yaml"), "Q")
    assert result.has_key
    assert 0.110027 < result.parameters["Q"] == round(result.parameters["Q"], 7)
