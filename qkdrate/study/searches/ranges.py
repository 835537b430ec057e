"""The values that a sweep visits, and the ranges in which thresholds and optima are sought."""

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from itertools import islice

from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.protocol import evaluate_number
from qkdrate.protocol.compiled import Parameter

MAX_POINTS = 1_000_000
# As a share of the range.
_AT_AN_END = 1e-6

# "NAME", "NAME=...", a list of those, or a mapping from names to None, to "..." or to numbers.
Limits = None | str | Iterable[float]
Specification = str | Iterable[str] | Mapping[str, Limits]

_DECIMAL_COMMA_FRACTION = re.compile(r"\d+([eE][-+]?\d+)?[%°]?")


@dataclass(frozen=True)
class Values:
    """Listed values of a parameter."""

    name: str
    values: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int) -> float:
        return self.values[index]


@dataclass(frozen=True)
class Interval:
    """A parameter's range. As a sequence, it is `steps` points that include both ends."""

    name: str
    start: float
    stop: float
    steps: int
    log: bool = False

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, index: int) -> float:
        if not 0 <= index < self.steps:
            raise IndexError(index)
        # Decimal arithmetic makes the steps from 0 to 0.1 the numbers that a person would type.
        with localcontext(Context(prec=40)):
            start, stop = Decimal(repr(self.start)), Decimal(repr(self.stop))
            if index in (0, self.steps - 1):
                return self.stop if index else self.start
            if self.log:
                return float(start * (stop / start) ** (Decimal(index) / (self.steps - 1)))
            return float(start + (stop - start) * index / (self.steps - 1))

    def at(self, position: float) -> float:
        """The value at a position from 0 (`start`) to 1 (`stop`)."""
        if self.log:
            return self.clip(self.start ** (1 - position) * self.stop**position)
        return self.clip(self.start * (1 - position) + self.stop * position)

    def position(self, value: float) -> float:
        """The inverse of `at`."""
        scale = math.log if self.log else float
        return (scale(value) - scale(self.start)) / (scale(self.stop) - scale(self.start))

    def clip(self, value: float) -> float:
        low, high = sorted((self.start, self.stop))
        return min(max(value, low), high)

    def shortened(self, value: float, digits: int, rounding: str) -> float:
        """A short decimal in the range near `value`, so that what is printed is what was used."""
        # The last place resolves both the value and the range to so many digits.
        size = min(abs(value), abs(self.stop - self.start))
        place = Decimal(f"1e{Decimal(repr(size)).adjusted() - digits + 1}")
        return self.clip(float(Decimal(value).quantize(place, rounding, Context(prec=40))))


Range = Values | Interval


def end_notes(ranges: Iterable[Range], optimum: Mapping[str, float]) -> list[str]:
    """A note for each parameter whose optimum lies at an end of its range."""
    notes = []
    for span in ranges:
        if isinstance(span, Interval):
            position = span.position(optimum[span.name])
            if min(position, 1 - position) < _AT_AN_END:
                end = span.stop if position > 0.5 else span.start
                notes.append(
                    f"The best {span.name} lies at {end:.7g}, an end of its range. If values "
                    "beyond it are possible, they may give more key."
                )
    return notes


def declared(parameters: Mapping[str, Parameter], name: str, file: str) -> Parameter:
    """The parameter that the user means by `name`."""
    for spelling in (name, unicodedata.normalize("NFKC", name)):
        if spelling in parameters:
            return parameters[spelling]
    if not parameters:
        raise InputError(f"there is no parameter {name}: this file has none.", file)
    nearest = difflib.get_close_matches(name, parameters, 1)
    advice = f"Did you mean {nearest[0]}?" if nearest else f"It has {', '.join(parameters)}."
    raise InputError(f"there is no parameter {name}. {advice}", file)


def read_ranges(
    specification: Specification, parameters: Mapping[str, Parameter], file: str, *, search: bool
) -> tuple[Range, ...]:
    """One range for each name in `specification`.

    A `search` takes plain numbers as two ends and prefers a declared `range`; a sweep takes them
    as the values to visit and prefers declared `values`.
    """
    ranges: dict[str, Range] = {}
    for name, limits in _entries(specification):
        parameter = declared(parameters, name, file)
        if parameter.name in ranges:
            raise InputError(f"{name} is given twice. Keep one.")
        if limits is None:
            span = _from_file(parameter, file, search)
        elif isinstance(limits, str):
            span = _from_text(parameter, limits)
        else:
            span = _from_numbers(parameter, limits, search)
        ranges[parameter.name] = span
    return tuple(ranges.values())


def _entries(specification: Specification) -> Iterable[tuple[str, Limits]]:
    if isinstance(specification, Mapping):
        yield from specification.items()
        return
    for text in [specification] if isinstance(specification, str) else specification:
        name, equals, limits = text.partition("=")
        yield name.strip(), limits if equals else None


def _from_file(parameter: Parameter, file: str, search: bool) -> Range:
    name = parameter.name
    if parameter.values is not None and not (search and parameter.range):
        return Values(name, tuple(map(float, parameter.values)))
    if parameter.range is None:
        raise InputError(
            f"{name} has no range. Write {name}=LO:HI, or give it a `range` in the file.", file
        )
    return _interval(name, *parameter.range, parameter.steps, parameter.scale)


def _from_numbers(parameter: Parameter, numbers: Iterable[float], search: bool) -> Range:
    name = parameter.name
    try:
        values = tuple(map(float, islice(numbers, MAX_POINTS + 1)))
    except (TypeError, ValueError):
        raise InputError(f"{name} needs a list of real numbers, or text such as '0:1'.") from None
    if not values or not all(map(math.isfinite, values)):
        raise InputError(f"{name} needs at least one value, and only finite ones.")
    if not search:
        return Values(name, values)
    if len(values) != 2:
        raise InputError(f"{name} needs two numbers, the ends of its range, not {len(values)}.")
    return _interval(name, values[0], values[1], parameter.steps, parameter.scale)


def _from_text(parameter: Parameter, text: str) -> Range:
    name = parameter.name
    parts, listed = _split(text, ":"), _split(text, ",")
    if len(listed) > 1 and (len(parts) > 1 or _reads_as_decimal_commas(listed, parameter)):
        raise InputError(
            f"{name}={text} seems to hold a decimal comma. Write decimals with a point, as in "
            "0.05, and a list of whole numbers as 1.0,2.0."
        )
    if len(parts) == 1:
        return Values(name, tuple(_number(name, item) for item in listed))
    scale: str = parameter.scale
    if parts[-1].strip() in ("linear", "log"):
        scale = parts.pop().strip()
    if len(parts) not in (2, 3):
        raise InputError(f"{name}={text} is not a range. Write LO:HI, LO:HI:STEPS or V1,V2,...")
    start, stop, *rest = (_number(name, part) for part in parts)
    return _interval(name, start, stop, rest[0] if rest else parameter.steps, scale)


def _interval(name: str, start: float, stop: float, steps: float, scale: str) -> Interval:
    if start == stop or not math.isfinite(stop - start):
        raise InputError(f"the range of {name} needs two different, finite ends.")
    if steps < 2 or steps != int(steps):
        raise InputError(
            f"{name}: STEPS counts the points, so it is a whole number from 2 up, not {steps:g}."
        )
    if steps > MAX_POINTS:
        raise InputError(f"{name} has {steps:.15g} points, and the limit is {MAX_POINTS:,}.")
    if scale == "log" and min(start, stop) <= 0:
        raise InputError(
            f"{name} is on a log scale, so both ends must be above 0. Or end the range in :linear."
        )
    return Interval(name, float(start), float(stop), int(steps), scale == "log")


def _number(name: str, text: str) -> float:
    if not text.strip():
        raise InputError(f"{name}: a value is missing. Write LO:HI, LO:HI:STEPS or V1,V2,...")
    with Place(path=name):
        return float(evaluate_number(text.strip()))


def _split(text: str, separator: str) -> list[str]:
    """Split outside brackets, so that `max(1, 2)` stays whole."""
    parts, depth, start = [], 0, 0
    for index, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if character == separator and depth == 0:
            parts.append(text[start:index])
            start = index + 1
    return [*parts, text[start:]]


def _reads_as_decimal_commas(items: list[str], parameter: Parameter) -> bool:
    """`0,05` always does. `0,5` does too, unless the parameter's own default is whole."""
    if any(re.match(r"0\d", item) for item in items[1:]):
        return True
    return (
        not float(parameter.default).is_integer()
        and len(items) % 2 == 0
        and all(re.fullmatch(r"\s*[-+−]?\d+", whole) for whole in items[::2])
        and all(_DECIMAL_COMMA_FRACTION.fullmatch(fraction) for fraction in items[1::2])
    )
