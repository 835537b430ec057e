"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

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


class Count(NamedTuple):
    """A count as it is written, and the least and the most that it may stand for."""

    value: int
    low: int
    high: int

    @classmethod
    def exactly(cls, value: int) -> "Count":
        return cls(value, value, value)

    def plus(self, other: "Count") -> "Count":
        return Count(self.value + other.value, self.low + other.low, self.high + other.high)

    def minus(self, part: "Count") -> "Count":
        ends = (self.value - part.value, self.low - part.high, self.high - part.low)
        return Count(*(max(end, 0) for end in ends))

    def overlaps(self, other: "Count") -> bool:
        # A number that came as a double has lost its last digits.
        return max(self.low, other.low) <= min(self.high, other.high) + self.value // 10**15

    def allows(self, value: int) -> bool:
        return self.overlaps(Count.exactly(value))


def decimal_mark(texts: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark that a file's numbers are known to use, if they show one."""
    shown: set[str] = set()
    has_point = False
    for text in texts:
        if not text.isdigit():
            has_point |= "." in text
            if len(found := readings(text)) == 1:
                shown |= found.keys()
    if len(shown) == 1:
        return shown.pop()
    # Spreadsheets that write decimal commas separate their cells with something else.
    return "." if not shown and delimiter == "," and not has_point else None


def parse_number(text: str, mark: str | None, noun: str = "count") -> Decimal:
    found = readings(text)
    values = set(found.values())
    if text.startswith("="):
        raise InputError(
            f"the formula {text[:_MAX_LENGTH]!r} has no stored value. Open the file in a "
            "spreadsheet program, recalculate it, and save it."
        )
    if not values:
        raise InputError(f"the {noun} {text[:_MAX_LENGTH]!r} is not a number. Write digits only.")
    if len(values) > 1 and mark is None:
        raise InputError(
            f"the {noun} {text} could mean {min(values).normalize():f} or {max(values):f}. "
            "Write it without separators."
        )
    return found[mark] if mark in found else values.pop()


def parse_count(text: str, mark: str | None, *, typed: bool = False, bits: bool = False) -> Count:
    """A spreadsheet's 3.39E+07 hides digits. So does 3.39e7, if one that is `typed` counts too.

    Only `bits` may have a fraction, which is rounded up.

    >>> parse_count("3.39E+07", ".")
    Count(value=33900000, low=33850000, high=33950000)
    """
    if len(text) < 19 and text.isdigit() and text.isascii():
        return Count(whole := int(text), whole, whole)
    if not text:
        raise InputError("the count is empty. Write 0 if this outcome never occurred.")
    if (value := parse_number(text, mark)) < 0:
        raise InputError(f"the count {text} is negative. Give raw counts, with nothing subtracted.")
    if value > MAX_TOTAL:
        raise InputError(f"the count {text} is above the limit of {MAX_TOTAL:.0e}.")
    if (whole := math.ceil(value)) != value and not bits:
        raise InputError(f"the count {text} is not a whole number. Give counts, not frequencies.")
    hidden = int(value.as_tuple().exponent)
    if not whole or hidden < 1 or not (typed or "+" in text.translate(_TO_ASCII)[1:]):
        return Count.exactly(whole)
    return Count(whole, whole - 5 * 10 ** (hidden - 1), whole + 5 * 10 ** (hidden - 1))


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
