"""Whether detections grow with a laser's intensity as they do on an honest link.

An honest link loses each photon independently, and adds clicks that do not depend on the pulse. If
its transmittance never exceeds κ, the chance P(μ) of a detection has two properties, which survive
any averaging over time:

- e^(κμ)·P(μ) is convex, since it is a power series in μ with no negative coefficient.
- P(μ) is concave, since threshold detectors saturate.

So any three intensities test each other. No key rests on this: Eve need not be honest.
"""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qkdrate.data.blocks.block import Block
from qkdrate.data.blocks.class_map import ClassMap
from qkdrate.errors import InputError
from qkdrate.problem.entries import Array

#: The greatest share of honest blocks that chance may cause to be warned of.
FALSE_ALARMS = 1e-4
#: The transmittance may peak at this many times the block's mean, or the planned one.
_DRIFT = 5
#: An intensity that is off by less than this share is not worth a warning.
_NEGLIGIBLE = 1e-3


class Intensity(NamedTuple):
    """The mean photon number as stated, and the limits that the source's tolerances allow."""

    name: str
    mean: float
    low: float
    high: float


class Detection(NamedTuple):
    """Joint outcomes with a click.

    `sent` is the chance of their signals at each intensity, and `share` the chance that the
    receiver measures a photon in their basis.
    """

    outcomes: Sequence[int]
    sent: Sequence[float]
    share: float


class Gain(NamedTuple):
    """The chance of a detection at one intensity, given its signals and the receiver's basis."""

    value: float
    lower: float
    upper: float


#: The gains of one kind of detection, by the number of the intensity, from the weakest up.
Gains = dict[int, Gain]


@dataclass(frozen=True)
class IntensityCheck:
    """What the check needs to know of the devices, as plain data that a plan can carry.

    Detectors that `go_blind` after a click hide how much light arrives.
    """

    intensities: tuple[Intensity, ...]
    detections: tuple[Detection, ...]
    go_blind: bool

    def to_text(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @classmethod
    def from_text(cls, text: str, shape: tuple[int, int]) -> "IntensityCheck":
        """`shape` has the numbers of settings and of outcomes."""
        try:
            stored = json.loads(text)
            intensities = tuple(
                Intensity(str(name), *map(float, means)) for name, *means in stored["intensities"]
            )
            detections = tuple(
                Detection([*map(int, outcomes)], [*map(float, sent)], float(share))
                for outcomes, sent, share in stored["detections"]
            )
            if (
                len(intensities) == shape[0]
                and all(0 <= low <= mean <= high < math.inf for _, mean, low, high in intensities)
                and all(
                    len(sent) == shape[0]
                    and all(0 <= chance <= 1 for chance in sent)
                    and 0 <= min(outcomes) <= max(outcomes) < shape[1]
                    and 0 < share <= 1
                    for outcomes, sent, share in detections
                )
            ):
                return cls(intensities, detections, bool(stored["go_blind"]))
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            pass
        raise InputError("what it records of its source's intensities is damaged.")

    @cached_property
    def order(self) -> list[int]:
        """The numbers of the intensities, from the weakest up."""
        return sorted(range(len(self.intensities)), key=lambda n: self.intensities[n].mean)

    def warnings(self, observed: Sequence[Gains], planned: float | None = None) -> tuple[str, ...]:
        """`planned` is the transmittance of the simulated link, if there is one."""
        observed = [gains for gains in observed if len(gains) > 2]
        typical = max(self._transmittance(observed), planned or 0)
        peak = 1 if self.go_blind and planned is None else min(_DRIFT * typical, 1)
        if self._fits(observed, peak):
            return ()
        # A steady link's transmittance, which blind detectors hide in the block but not in a plan.
        steady = typical if self.go_blind else self._transmittance(observed)
        cures = ", or if ".join(self._cures(observed, min(steady, 1), peak))
        return (
            "The detections do not grow with the intensity as on any honest link. "
            + (f"They would if {cures}. " if cures else "No one intensity explains that. ")
            + "The key holds only for the true intensities: measure them and how often each is "
            "sent, and correct the protocol file or give it tolerances.",
        )

    def planned_transmittance(self, expected: Sequence[Gains]) -> float:
        """As the slope of exact gains shows it, or their curvature if that shows more."""
        expected = [gains for gains in expected if len(gains) > 2]
        exact = tuple(each._replace(low=each.mean, high=each.mean) for each in self.intensities)
        nominal, low, high = replace(self, intensities=exact), 0.0, 1.0
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (low, middle) if nominal._fits(expected, middle, 0) else (middle, high)
        # 1 − e^(−ημ) bends as μ·e^(−κμ) does with κ = η/2.
        return max(self._transmittance(expected), 2 * low)

    def _transmittance(self, observed: Sequence[Gains]) -> float:
        """The steepest mean slope that the gains allow."""
        slopes = [0.0]
        for gains in observed:
            first, *_, last = gains
            span = self.intensities[last].low - self.intensities[first].high
            slopes.append((gains[last].upper - gains[first].lower) / span if span > 0 else 1)
        return max(slopes)

    def _fits(self, observed: Sequence[Gains], peak: float, slack: float = _NEGLIGIBLE) -> bool:
        for gains in observed:
            for numbers in _triples(list(gains)):
                weak, middle, strong = (self.intensities[n] for n in numbers)
                left, centre, right = (gains[n] for n in numbers)
                ends, at = (weak.low, strong.low), middle.high
                if ends[0] < at < ends[1]:
                    lifts = [math.exp(min(peak * (end - at), 100)) for end in ends]
                    most = _chord(ends, (left.upper * lifts[0], right.upper * lifts[1]), at)
                    if centre.lower > most * (1 + slack):
                        return False
                ends, at = (weak.high, strong.high), middle.low
                # In brighter light, single clicks give way to double ones, and are not concave.
                if ends[0] < at < ends[1] and peak * ends[1] <= 2:
                    least = _chord(ends, (left.lower, right.lower), at)
                    if centre.upper < least * (1 - slack):
                        return False
        return True

    def _cures(self, observed: Sequence[Gains], steady: float, peak: float) -> Iterator[str]:
        """Each change of one intensity with which the gains fit. Decoys come first."""
        weakest, *decoys, strongest = self.order
        for number in (*decoys, strongest, weakest):
            stated = self.intensities[number]
            if (mean := self._fitting_mean(observed, number, steady)) is None:
                continue
            for digits in range(2, 7):
                # With enough digits to show the change, and to fit.
                value = float(f"{mean:.{digits}g}")
                changed = list(self.intensities)
                changed[number] = Intensity(stated.name, value, value, value)
                check = replace(self, intensities=tuple(changed))
                again = [{n: gains[n] for n in check.order if n in gains} for gains in observed]
                if abs(value - mean) < 0.1 * abs(mean - stated.mean) and check._fits(again, peak):
                    yield f"{stated.name} were {value:g} and not {stated.mean:g}"
                    break

    def _fitting_mean(self, observed: Sequence[Gains], number: int, steady: float) -> float | None:
        """On a steady link through the other intensities, by the most precise detections."""
        if not (showing := [gains for gains in observed if number in gains]) or not steady:
            return None
        gains = min(showing, key=lambda gains: gains[number].upper - gains[number].lower)
        first, *_, last = (n for n in gains if n != number)
        if (ends := (gains[first].value, gains[last].value))[0] >= ends[1]:
            return None
        lit = [-math.expm1(-steady * self.intensities[n].mean) for n in (first, last)]
        chance = _chord(ends, lit, gains[number].value)
        return -math.log1p(-chance) / steady if 0 <= chance < 1 else None


def _triples(numbers: list[int]) -> Iterable[tuple[int, int, int]]:
    """Each intensity between its neighbours, and between the two extremes."""
    neighbours = zip(numbers, numbers[1:], numbers[2:], strict=False)
    return {*neighbours, *((numbers[0], middle, numbers[-1]) for middle in numbers[1:-1])}


def _chord(ends: Sequence[float], values: Sequence[float], at: float) -> float:
    return values[0] + (values[1] - values[0]) * (at - ends[0]) / (ends[1] - ends[0])


class BlockCheck:
    """The check on blocks that are counted in these classes.

    `expected` has the frequency of each class on the planned link, if that was simulated.
    """

    def __init__(
        self, check: IntensityCheck, class_map: ClassMap, expected: Array | None = None
    ) -> None:
        assert class_map.draw is not None and class_map.draw.shares is not None
        self._check, classes, shares = check, class_map.classes, class_map.draw.shares
        sizes = np.bincount(classes[classes >= 0], minlength=len(class_map.names))
        #: For each count that the classes show: its detection, intensity and trials a round.
        self._counted: list[tuple[int, int, float]] = []
        members = []
        for number, (outcomes, sent, share) in enumerate(check.detections):
            for setting in check.order:
                within = classes[:, setting, list(outcomes)]
                within = np.bincount(within[within >= 0], minlength=len(sizes))
                trials = float(shares[setting] * sent[setting] * share)
                if trials and (within == sizes)[within > 0].all():
                    self._counted.append((number, setting, trials))
                    members.append(within > 0)
        self._members = np.array(members, float).reshape(-1, len(sizes))
        self._surprise = math.log(2 * max(len(members), 1) / FALSE_ALARMS)
        self._planned = None
        if expected is not None:
            exact = self._gains(*[(self._members @ expected).tolist()] * 3, rounds=1)
            self._planned = check.planned_transmittance(exact)

    def warnings(self, block: Block) -> tuple[str, ...]:
        least = most = counts = self._members @ block.counts
        if block.shifts is not None:
            shifts = block.shifts @ self._members.T
            least, most = counts + shifts.min(axis=1).sum(0), counts + shifts.max(axis=1).sum(0)
        # Chernoff's bounds, which also hold for rounds whose chances differ.
        surprise = self._surprise
        lower = [max(n - math.sqrt(2 * max(n, 0) * surprise), 0) for n in least.tolist()]
        upper = [n + surprise + math.sqrt(surprise * (2 * n + surprise)) for n in most.tolist()]
        observed = self._gains(counts.tolist(), lower, upper, rounds=block.rounds)
        return self._check.warnings(observed, self._planned)

    def _gains(self, *counts: list[float], rounds: int) -> list[Gains]:
        """From each count as seen, at least and at most."""
        observed: list[Gains] = [{} for _ in self._check.detections]
        for (number, setting, trials), seen, least, most in zip(
            self._counted, *counts, strict=True
        ):
            trials *= rounds
            observed[number][setting] = Gain(seen / trials, least / trials, most / trials)
        return observed
