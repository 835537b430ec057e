"""Whether the pulses that a file counts were sent as often as the protocol says.

A plan's weights are fair only at the planned shares, and a wrong denominator can double a rate.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qkdrate.data.counts.layout import Columns, Draw
from qkdrate.data.counts.numbers import Count
from qkdrate.errors import ImpossibleCounts
from qkdrate.language.place import Place

#: How far a count is from what is expected of so many trials, where above 1 is too far.
Excess = Callable[[float, float, float], float]

_HONEST_REFUSAL = 1e-10


class Sent(NamedTuple):
    """The `pulses` of some signals at one setting, which have this `chance` there.

    `signals` names them, and is None for all. `received` is the chance that the receivers then
    choose the same basis.
    """

    place: Place
    setting: int
    pulses: Count
    chance: float
    signals: str | None = None
    received: float = 1.0


def beyond_chance(epsilon: float, tests: int) -> Excess:
    """By Chernoff's bound, all of so many honest counts pass except with `epsilon`."""
    allowed = math.log(2 * max(tests, 1)) - math.log(epsilon)

    def excess(count: float, expected: float, trials: float) -> float:
        if count > trials:
            return math.inf
        gap = count - expected
        return (_surprise(expected, gap) + _surprise(trials - expected, -gap)) / allowed

    return excess


def beyond_a_paper(count: float, expected: float, trials: float) -> float:
    """A rate takes its denominators from the file, so only a wrong kind of them matters."""
    return abs(count - expected) / (0.05 * expected + 7 * math.sqrt(expected) or 1e-9)


def _surprise(expected: float, gap: float) -> float:
    """n ln(n/m) − (n − m), for n = m + gap."""
    if expected <= 0:
        return math.inf if gap > 0.5 else 0.0
    count = expected + gap
    return count * math.log1p(gap / expected) - gap if gap > -expected else expected


def check_sent(
    sent: Sequence[Sent],
    shares: Sequence[float] | None,
    rounds: Count | None,
    columns: Columns,
    excess: Excess,
    rounds_from: str = "",
    *,
    is_table: bool = False,
) -> None:
    """`rounds_from` says what the rounds are, if the file's own counts did not give them."""
    settings = columns.shape[0]
    if (miss := _worst(sent, shares, rounds, settings, excess)) is None:
        return
    own, expected = miss
    what = f"{own.signals or 'the pulses'}{columns.at(own.setting)}"
    text = (
        f"{'the table adds up to' if is_table else 'sent is'} {own.pulses.value:.6g} for {what}, "
        "but the file's probabilities lead to "
        f"{expected:.6g}{rounds_from and f' of {rounds_from}'}. "
    )
    readings = {
        "only the rounds in which both parties chose the basis": (
            [s._replace(chance=s.chance * s.received) for s in sent if s.signals],
            shares,
        ),
        "all pulses at the intensity, in any basis": (
            [s._replace(chance=1.0) for s in sent if s.signals],
            shares,
        ),
        "all pulses of the run": (
            [s._replace(chance=1.0) for s in sent if s.signals],
            [1.0] * settings,
        ),
    }
    for reading, (changed, weights) in readings.items():
        fits = _worst(changed, weights, rounds, settings, excess) is None
        if len(changed) + (rounds is not None) > 1 and changed and fits and not is_table:
            raise own.place.error(
                f"{text}It must count the pulses sent in this basis at this intensity, whichever "
                f"basis the receiver chose. The column would fit if it counted {reading}. "
                "Convert it."
            )
    error = own.place.error(text + _shares_that_fit(sent, shares, rounds, columns, excess))
    raise ImpossibleCounts(*error.args) if is_table else error


def check_trusted(
    sent: Sequence[Sent],
    draw: Draw,
    rounds: Count | None,
    columns: Columns,
    *,
    is_table: bool = False,
) -> None:
    """For a rate that takes the file's probabilities at their word."""
    excess = beyond_chance(_HONEST_REFUSAL, len(sent))
    check_sent(sent, draw.listed_shares, rounds, columns, excess, is_table=is_table)


def _worst(
    sent: Sequence[Sent],
    shares: Sequence[float] | None,
    rounds: Count | None,
    settings: int,
    excess: Excess,
) -> tuple[Sent, float] | None:
    """The count that is furthest from what is expected, if any is too far."""
    # Counts are compared with each other wherever the file gives their ratio.
    sets = defaultdict(list)
    for own in sent:
        weight = own.chance * (1 if shares is None else shares[own.setting])
        sets[own.setting if shares is None else None].append((own, weight))
    totals = {
        key: sum(own.pulses.value for own, _ in rows) / (sum(weight for _, weight in rows) or 1)
        for key, rows in sets.items()
    }
    if rounds and None in sets:
        totals[None] = rounds.value
    elif rounds and len(sets) == settings:
        stretch = rounds.value / (sum(totals.values()) or 1)
        totals = {key: total * stretch for key, total in totals.items()}
    doubt = (rounds.high - rounds.low) / 2 / rounds.value if rounds else 0
    worst, miss = 1.0, None
    for key, rows in sets.items():
        for own, weight in rows:
            expected = weight * totals[key]
            slack = doubt * expected
            nearest = min(max(expected, own.pulses.low - slack), own.pulses.high + slack)
            if (found := excess(nearest, expected, totals[key])) > worst:
                worst, miss = found, (own, expected)
    return miss


def _shares_that_fit(
    sent: Sequence[Sent],
    shares: Sequence[float] | None,
    rounds: Count | None,
    columns: Columns,
    excess: Excess,
) -> str:
    settings, otherwise = columns.shape[0], "Correct it, or the file's probabilities and rounds."
    pulses = []
    for setting in range(settings):
        own = [s for s in sent if s.setting == setting]
        whole = [s for s in own if s.signals is None] or own
        pulses.append(sum(s.pulses.value for s in whole) / (sum(s.chance for s in whole) or 1))
    total = sum(pulses)
    if not all(pulses) or (rounds and abs(total - rounds.value) > 0.01 * rounds.value):
        return otherwise
    # Enough digits that the rounding of a share is well within chance.
    digits = max(math.ceil(math.log10(total) / 2) + 1, 3)
    seen = [number / total for number in pulses]
    if shares is not None and _worst(sent, seen, rounds, settings, excess) is None:
        rounded = [round(share, digits) for share in seen]
        rounded[largest := seen.index(max(seen))] = 0
        rounded[largest] = 1 - sum(rounded)
        listed = "; ".join(
            f"{columns.setting_name(n)} {share:.{digits}f}".rstrip("0")
            for n, share in enumerate(rounded)
        )
        return (
            f"The intensities were sent with the shares {listed}. If that is how the source draws "
            "them, give those as intensity_probabilities, and plan again."
        )
    worst = _worst([s for s in sent if s.signals], seen, rounds, settings, excess)
    if worst is None:
        return otherwise
    setting = worst[0].setting
    listed = "; ".join(
        f"{s.signals} {s.pulses.value / pulses[setting]:.{digits}f}".rstrip("0")
        for s in sent
        if s.signals and s.setting == setting
    )
    return (
        f"The signals{columns.at(setting)} were sent with the shares {listed}. If that is how the "
        "source draws them, give it those probabilities, and plan again."
    )
