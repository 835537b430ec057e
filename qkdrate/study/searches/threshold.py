"""The last value of a parameter that still gives key."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR

from qkdrate.errors import InputError
from qkdrate.solver.solution import Status
from qkdrate.study.loading import Protocol
from qkdrate.study.result import Result
from qkdrate.study.searches.ranges import Interval, Limits, Range

_DIGITS = 7
# The second scan includes the first, and runs only if that saw no change of sign.
_SCANS = (9, 33)
_HELD_ROUNDS = 8
_STEPS_BACK = (3e-7, 1e-6, 3e-6, 1e-5, 1e-4, 1e-3)
_RELATIVE_TOLERANCE = 1e-8
_SMALLEST_SHARE = 1e-13


def threshold(
    protocol: Protocol,
    name: str,
    between: Limits = None,
    *,
    on_point: Callable[[], None] = lambda: None,
) -> Result:
    """The result at the edge of the key-giving values of `name`, on the side that gives key.

    `between` is a pair of ends, or text as after `--param NAME=`; by default, the file's range.
    Of several edges, the one nearest to the second end is found. If there is none, the status is
    `failed` and the message says so. `on_point` is called after each value is tried.

    >>> threshold(qkdrate.load("bb84.yaml"), "Q").parameters
    {'Q': 0.1100278}
    """
    (span,) = protocol.ranges(name if between is None else {name: between}, search=True)
    protocol.check_free(span.name)
    search = _Search(replace(protocol, explain=False, certify=False, attack=False), span, on_point)
    edge = search.edge()
    if edge is None:
        return replace(search.no_edge(), threshold=span.name)
    inside, outside = edge
    if isinstance(span, Interval):
        inside, outside = search.narrow(span, inside, outside)
    result, beyond = search.at(inside), search.at(outside)
    if protocol.explain or protocol.certify or protocol.attack:
        again = _held(protocol, result).attempt({span.name: inside})
        result = replace(again, optimized=result.optimized)
    if beyond.signed_rate is None or beyond.may_have_key:
        message = f"just beyond this value the result is {beyond.status}: {beyond.message}"
        result = replace(result, message=message)
    return replace(result, threshold=span.name)


def _margin(result: Result) -> float | None:
    """The signed rate, beyond what a key of finite size needs for its first whole bit."""
    if result.signed_rate is None or result.rounds is None:
        return result.signed_rate
    margin = abs(result.signed_rate - 1 / result.rounds)
    return margin if result.has_key else -margin


def _held(protocol: Protocol, result: Result) -> Protocol:
    """The protocol with its optimised parameters fixed as in `result`."""
    optimum = {name: result.parameters[name] for name in result.optimized}
    return protocol.using(optimum, optimize=())


class _Search:
    """The results seen so far. A value without a rate counts as one without key."""

    def __init__(self, protocol: Protocol, span: Range, on_point: Callable[[], None]) -> None:
        self._protocol = protocol
        self._span = span
        self._on_point = on_point
        self._seen: dict[float, Result] = {}

    def at(self, value: float) -> Result:
        if value not in self._seen:
            # Near the edge the key-giving optimum is narrow, and a neighbour knows where it lies.
            with_key = [known for known, result in self._seen.items() if result.has_key]
            nearest = min(with_key, key=lambda known: abs(known - value), default=None)
            guess = None if nearest is None else self._seen[nearest]
            self._seen[value] = self._protocol.attempt({self._span.name: value}, guess)
            self._on_point()
        return self._seen[value]

    def edge(self) -> tuple[float, float] | None:
        """Neighbouring values with key and without, as near to the second end as there are any."""
        while (pair := self._scan()) and self._protocol.optimize:
            inside, outside = pair
            # The optimiser may have missed key at `outside` that its neighbour's optimum finds.
            if not self._held_as_at(inside).at(outside).has_key:
                break
            self._seen[outside] = self._protocol.attempt(
                {self._span.name: outside}, self.at(inside)
            )
            if not self.at(outside).has_key:
                break
        return pair

    def narrow(self, span: Interval, inside: float, outside: float) -> tuple[float, float]:
        """A short decimal with key, within a last digit of the edge, and a value beyond it."""
        inward, outward = ROUND_FLOOR, ROUND_CEILING
        if outside < inside:
            inward, outward = outward, inward
        # With the optimum held, the edge is cheap to find. Optimising again just beyond it and
        # repeating usually converges quadratically, in a few optimisations instead of twenty.
        for _ in range(_HELD_ROUNDS if self._protocol.optimize else 0):
            near, far = self._held_as_at(inside)._bracket(inside, outside)
            beyond = span.shortened(far, _DIGITS, outward)
            if not min(inside, outside) < beyond < max(inside, outside):
                break
            if not self.at(beyond).has_key:
                if self.at(shortened := span.shortened(near, _DIGITS, inward)).has_key:
                    return shortened, beyond
                break
            inside = beyond
        inside, outside = self._bracket(inside, outside)
        # The last digits of a key length are noise, so the nearest short value may have no key.
        for back in (0, *_STEPS_BACK):
            value = span.clip(inside + math.copysign(back * inside, inside - outside))
            if self.at(shortened := span.shortened(value, _DIGITS, inward)).has_key:
                return shortened, outside
        return inside, outside

    def _scan(self) -> tuple[float, float] | None:
        span = self._span
        scans: Sequence[Range] = [span]
        if isinstance(span, Interval):
            scans = [replace(span, steps=steps) for steps in _SCANS]
        for scan in scans:
            for later, earlier in itertools.pairwise(reversed(scan)):
                if self.at(later).has_key != self.at(earlier).has_key:
                    return (later, earlier) if self.at(later).has_key else (earlier, later)
        return None

    def _held_as_at(self, value: float) -> "_Search":
        return _Search(_held(self._protocol, self.at(value)), self._span, self._on_point)

    def _bracket(self, inside: float, outside: float) -> tuple[float, float]:
        """Move a value with key and one without close together."""
        from scipy.optimize import brentq

        if self.at(outside).has_key or not self.at(inside).has_key:
            return inside, outside
        scale = _margin(self.at(inside)) or 1.0

        def height(value: float) -> float:
            nonlocal inside, outside
            result = self.at(value)
            if min(inside, outside) < value < max(inside, outside):
                inside, outside = (value, outside) if result.has_key else (inside, value)
            # Exactly zero would end the search anywhere on a plateau without key.
            return (_margin(result) or -scale) / scale

        width = abs(inside - outside)
        tolerance = max(_RELATIVE_TOLERANCE * min(width, abs(inside)), _SMALLEST_SHARE * width)
        brentq(height, inside, outside, xtol=max(tolerance, math.ulp(0)), disp=False)
        return inside, outside

    def no_edge(self) -> Result:
        span, results = self._span, list(self._seen.values()) or [self.at(self._span[0])]
        if all(result.status == Status.INVALID for result in results):
            # Raises the file's own error, with its line.
            self._protocol.rate(**{span.name: span[0]})
            raise InputError(str(results[0].message))
        where = f"from {span.name} = {span[0]:.7g} to {span[len(span) - 1]:.7g}"
        if all(result.signed_rate is None for result in results):
            shown = next(result for result in results if result.status != Status.INVALID)
            status, message = shown.status, f"no value tried {where} has a rate: {shown.message}"
        else:
            which = "every" if results[0].has_key else "no"
            status = Status.FAILED
            message = (
                f"no threshold: the rate does not change sign, as {which} value tried {where} "
                f"gives key. Try another range, as {span.name}=LO:HI."
            )
        refusal = self._protocol.refusal({}, status, message)
        # Any value left under these names could be taken for the answer.
        unknown = (span.name, *refusal.optimized)
        known = {name: value for name, value in refusal.parameters.items() if name not in unknown}
        return replace(refusal, parameters=known)
