"""Rates and times after a number. Each is a name whose value the file's clock gives."""

import ast
from collections.abc import Callable

from qkdrate.errors import InputError

#: In hertz or seconds, as a numerator and a denominator, so that whole numbers stay whole.
_SIZES = {
    **{"Hz": (1, 1), "kHz": (1e3, 1), "MHz": (1e6, 1), "GHz": (1e9, 1)},
    **{"s": (1, 1), "ms": (1, 1e3), "us": (1, 1e6), "μs": (1, 1e6), "ns": (1, 1e9)},
}
# No name in a file can begin with this.
_PREFIX = "ǃunit_"

RATE, PLAIN, TIME = -1, 0, 1
#: The name that stands for each unit in a syntax tree.
NAMES = {unit: _PREFIX + unit for unit in _SIZES}
UNITS = {name: unit for unit, name in NAMES.items()}


def at_clock(hertz: float) -> dict[str, float]:
    """A rate is a chance for each round, and a time is a number of rounds."""
    return {
        NAMES[unit]: top / hertz if unit.endswith("Hz") else hertz / bottom
        for unit, (top, bottom) in _SIZES.items()
    }


def power_of_time(tree: ast.AST, of_name: Callable[[str], int]) -> int:
    """`RATE`, `PLAIN`, `TIME` or another power. Plain numbers may stand beside any."""
    if isinstance(tree, ast.Name):
        if tree.id in UNITS:
            return RATE if tree.id.endswith("Hz") else TIME
        return of_name(tree.id)
    match tree:
        case ast.BinOp(left, ast.Mult() | ast.Div() | ast.FloorDiv() as operator, right):
            sign = 1 if isinstance(operator, ast.Mult) else -1
            return power_of_time(left, of_name) + sign * power_of_time(right, of_name)
        case ast.BinOp(op=ast.Pow()) if any(
            power_of_time(n, of_name) for n in (tree.left, tree.right)
        ):
            raise InputError("a power cannot have units. Put the unit outside, as in 10^3 * 1 Hz.")
    powers = {power_of_time(child, of_name) for child in ast.iter_child_nodes(tree)} - {PLAIN}
    if len(powers) > 1:
        raise InputError("this mixes a time with a rate. Multiply them, or use one kind.")
    return PLAIN if isinstance(tree, ast.Compare) or not powers else powers.pop()
