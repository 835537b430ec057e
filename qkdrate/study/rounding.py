"""Rounding in a stated direction, so that no step claims more key than is proven."""

import math
from decimal import Context, Decimal


def signed_rate(entropy: float, leak: float) -> float:
    """The largest double that does not exceed entropy − leak.

    >>> 1.0 - 1e-20, signed_rate(1.0, 1e-20)
    (1.0, 0.9999999999999999)
    """
    nearest = entropy - leak
    rounded_up = math.fsum([entropy, -leak, -nearest]) < 0
    return math.nextafter(nearest, -math.inf) if rounded_up else nearest


def significant(value: float, digits: int, rounding: str) -> Decimal:
    """`value` to so many significant digits, in one of `decimal`'s rounding modes."""
    return Context(prec=digits, rounding=rounding).create_decimal_from_float(value)


def per_second(rate: float | None, clock: float | None) -> float | None:
    """From bits per signal, rounded down."""
    return None if rate is None or clock is None else math.nextafter(rate * clock, 0)
