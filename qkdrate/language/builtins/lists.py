"""Built-in functions of lists."""

from collections.abc import Callable

from qkdrate.errors import InputError
from qkdrate.language.arithmetic import add
from qkdrate.language.limits import spend
from qkdrate.language.values import Value, as_integer, as_list, as_real


def _extreme(choose: Callable[[list[float]], float]) -> Callable[..., float]:
    def call(first: Value, *others: Value) -> float:
        numbers = [first, *others] if others else as_list(first)
        if not numbers:
            raise InputError("the list is empty.")
        spend(len(numbers))
        return choose([as_real(number) for number in numbers])

    return call


def _sum(items: Value, start: Value = 0) -> Value:
    parts = [start, *as_list(items)]
    spend(len(parts))
    # Adding in pairs keeps rounding small, and long sums of operators quick.
    while len(parts) > 1:
        pairs = [add(a, b) for a, b in zip(parts[::2], parts[1::2], strict=False)]
        parts = pairs + parts[2 * len(pairs) :]
    return parts[0]


def _range(start: Value, stop: Value = None, step: Value = 1) -> list[int]:
    start, stop = (0, start) if stop is None else (start, stop)
    start, stop, step = as_integer(start), as_integer(stop), as_integer(step)
    if step == 0:
        raise InputError("the step must not be 0.")
    spend(max((stop - start) // step, 0))
    return list(range(start, stop, step))


def _zip(first: Value, *others: Value) -> list[list[Value]]:
    lists = [as_list(items) for items in (first, *others)]
    if len({len(items) for items in lists}) > 1:
        raise InputError("the lists differ in length.")
    spend(len(lists) * len(lists[0]))
    return [list(row) for row in zip(*lists, strict=True)]


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "min": _extreme(min),
    "max": _extreme(max),
    "sum": _sum,
    "len": lambda items: len(as_list(items)),
    "range": _range,
    "zip": _zip,
}
