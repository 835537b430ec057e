import random
from fractions import Fraction

import pytest

from qkdrate.report.text import down, exact, printable, up


def test_bounds_are_never_rounded_up_nor_costs_down():
    rng = random.Random(2)
    for _ in range(3000):
        value = rng.choice([-1, 1]) * 10 ** rng.uniform(-15, 9)
        value = rng.choice([value, float(f"{value:.3g}"), 10 ** rng.randint(-9, 9) * (1 - 1e-12)])
        low, high = Fraction(down(value)), Fraction(up(value))
        assert low <= Fraction(value) <= high
        assert high - low <= 1.0001e-6 * abs(value)
        assert float(exact(value)) == value


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("θ = 30° [bold]", "θ = 30° [bold]"),
        ("\x1b]0;title\x07", r"\x1b]0;title\x07"),
        ("\x9b2J\r", r"\x9b2J\r"),
        ("a\u202eb", r"a\u202eb"),
        ("\udcff\ufffe\0", r"\udcff\ufffe\x00"),
        ("two\nlines\n", "two lines"),
    ],
)
def test_control_characters_are_spelled_out(text, shown):
    assert printable(text) == shown
