"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import re
from decimal import Decimal

from qkdrate.errors import InputError

MAX_TOTAL = 10**18

_MAX_LENGTH = 40
# The typographic minus and full-width forms. NFKC would also turn 10⁶ into 106.
_TO_ASCII = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    fraction = rf"(?:[{mark}][0-9]*)?"
    plain = rf"(?:[0-9]+{fraction}|[{mark}][0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?"
    # Groups of three, or the Indian 12,34,567.
    groups = r"(?:(?:[0-9]{3}\1)*|(?:[0-9]{2}\1)+)[0-9]{3}"
    return re.compile(rf"[+-]?(?:{plain}|[1-9][0-9]{{0,2}}([{separator} '’_]){groups}{fraction})")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, Decimal]:
    """The value of `text` under each decimal mark with which it is a number.

    >>> readings("1,250")
    {'.': Decimal('1250'), ',': Decimal('1.250')}
    """
    text = text.translate(_TO_ASCII)
    found = {}
    for mark, pattern in _PATTERNS.items():
        if len(text) <= _MAX_LENGTH and (match := pattern.fullmatch(text)):
            digits = text.replace(match[1], "") if match[1] else text
            found[mark] = Decimal(digits.replace(mark, "."))
    return found


def decimal_mark(texts: list[str], delimiter: str) -> str | None:
    """The decimal mark that a column of numbers is known to use, if it shows one."""
    shown = {next(iter(found)) for found in map(readings, texts) if len(found) == 1}
    if len(shown) == 1:
        return shown.pop()
    # Spreadsheets that write decimal commas separate their cells with something else.
    if not shown and delimiter == "," and not any("." in text for text in texts):
        return "."
    return None


def parse_count(text: str, mark: str | None) -> int:
    if not text:
        raise InputError("the count is empty. Write 0 if this outcome never occurred.")
    found = readings(text)
    values = set(found.values())
    if not values:
        raise InputError(f"the count {text[:_MAX_LENGTH]!r} is not a number. Write digits only.")
    if max(values) < 0:
        raise InputError(f"the count {text} is negative. Give raw counts, with nothing subtracted.")
    if len(values) > 1 and mark is None:
        raise InputError(
            f"the count {text} could mean {min(values).normalize():f} or {max(values):f}. "
            "Write it without separators."
        )
    value = found[mark] if mark in found else values.pop()
    if value > MAX_TOTAL:
        raise InputError(f"the count {text} is above the limit of {MAX_TOTAL:.0e}.")
    if value != int(value):
        raise InputError(f"the count {text} is not a whole number. Give counts, not frequencies.")
    return int(value)


def parse_rate(text: str, percent: bool) -> tuple[float, float]:
    """The least and greatest fraction that round to `text`, which may be in per cent.

    >>> parse_rate("4,26 %", False)
    (0.04255, 0.04265)
    """
    number = text.translate(_TO_ASCII).removesuffix("%").rstrip()
    unit = Decimal("0.01" if percent or number != text.translate(_TO_ASCII) else 1)
    # A thousands separator would make the rate far above 1, so only a decimal mark is possible.
    values = [value for value in readings(number).values() if 0 <= value * unit <= 1]
    if not values:
        raise InputError(
            f"{text[:_MAX_LENGTH]!r} is not a fraction from 0 to 1. Write it as 0.0426 or 4.26%."
        )
    half = Decimal(5).scaleb(int(values[0].as_tuple().exponent) - 1)
    return max(float((values[0] - half) * unit), 0), min(float((values[0] + half) * unit), 1)
