"""Numbers and users' words as text that says no more than they do."""

import unicodedata
from collections.abc import Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

from qkdrate.study.rounding import significant

DIGITS = 7

# Controls, direction overrides, lone surrogates, non-characters and line separators.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Cn", "Zl", "Zp"}
_JOINERS = "\u200c\u200d"


def printable(text: str) -> str:
    r"""One line, with whatever could steer a terminal or break XML spelled out.

    >>> print(printable("red\x1b[31m\nθ"))
    red\x1b[31m θ
    """
    if text.isprintable():
        return text
    return "".join(map(_spelled, text.rstrip("\n")))


def _spelled(character: str) -> str:
    if character in "\n\t":
        return " "
    if unicodedata.category(character) in _UNPRINTABLE and character not in _JOINERS:
        return ascii(character)[1:-1]
    return character


def down(value: float | None, digits: int = DIGITS) -> str:
    """A bound, never rounded up.

    >>> down(2 / 3), down(-2 / 3), down(1e-7 / 3)
    ('0.6666666', '-0.6666667', '3.333333e-08')
    """
    return _rounded(value, digits, ROUND_FLOOR)


def up(value: float | None, digits: int = DIGITS) -> str:
    """A cost, never rounded down."""
    return _rounded(value, digits, ROUND_CEILING)


def nearest(value: float | None, digits: int = DIGITS) -> str:
    return _rounded(value, digits, ROUND_HALF_EVEN)


def _rounded(value: float | None, digits: int, rounding: str) -> str:
    if value is None:
        return "-"
    if value == 0:
        return "0"
    number = significant(value, digits, rounding)
    power = number.adjusted()
    if -3 <= power < digits:
        return f"{number:.{digits - 1 - power}f}"
    return f"{number.scaleb(-power):.{digits - 1}f}e{power:+03d}"


def exact(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(float(value) + 0.0).removesuffix(".0")


def setting(value: float) -> str:
    """A parameter: as typed if that was short, otherwise rounded."""
    typed = exact(value)
    if typed.endswith("0" * 6):
        return f"{Decimal(typed).normalize():e}".replace("+", "")
    return typed if len(typed) <= 12 else f"{value:.{DIGITS}g}"


def assignments(
    parameters: Mapping[str, float], names: Iterable[str], units: Mapping[str, str]
) -> list[str]:
    """Such as `loss = 10 dB`, for each of the names that has a value."""
    return [
        f"{name} = {setting(parameters[name])} {units.get(name, '')}".rstrip()
        for name in names
        if name in parameters
    ]


def with_unit(name: str, units: Mapping[str, str]) -> str:
    return f"{name} ({units[name]})" if units.get(name, name) != name else name


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
