"""Whether a stated leak can be what error correction disclosed."""

import math
from collections.abc import Iterable, Sequence

from qkdrate.errors import InputError
from qkdrate.model.correction import Code

# No code corrects more than so many bits with fewer than so many.
_SOME_KEY, _LEAST_LEAK = 1000, 10
# Rounds with more errors, such as vacuum or the X basis of MDI, say nothing of the key's.
_MOST_ERRORS_OF_A_KEY = 0.2
# A leak in bytes is an eighth of the true one. Bases may well differ by less than this.
_FAR_BELOW = 3
_IN_BITS = "It is all that error correction disclosed, in bits, and not an efficiency or a share."


def leak_warnings(
    leak: float, raw: float, shannon: float | None, errors: Iterable[tuple[int, int]]
) -> list[str]:
    """Refuse a leak that cannot be one, and warn of one that is unlikely.

    `shannon` is the limit for the key's errors, if they are known. Otherwise `errors` stand in:
    the errors and the detections of each group of other rounds.
    """
    if shannon is not None:
        if leak < shannon / 2:
            raise InputError(
                f"the leak is {leak:,.12g}, but correcting this block's errors takes about "
                f"{shannon:,.0f} bits at least. {_IN_BITS}"
            )
        # Naming the errors among all patterns of their number takes a few bits less than n·h(e).
        if leak >= shannon - math.log2(raw + 1):
            return []
        return [
            f"The leak of {leak:,.0f} bits is below the Shannon limit for this block's errors, "
            f"{shannon:,.0f} bits. Any disclosed bit that it leaves out makes the key too long."
        ]
    if 0 < leak < _LEAST_LEAK and raw > _SOME_KEY:
        raise InputError(f"the leak is {leak:g}, for {raw:,.0f} bits of raw key. {_IN_BITS}")
    groups = list(errors)
    if leak == 0 and _suggested(raw, groups) > _LEAST_LEAK:
        raise InputError(
            f"the leak is 0, but other rounds show errors, so the key has some too. {_IN_BITS}"
        )
    like_the_key = [(wrong, seen) for wrong, seen in groups if wrong < _MOST_ERRORS_OF_A_KEY * seen]
    # Few errors say little, so their number is taken three standard deviations lower.
    if _FAR_BELOW * leak >= _suggested(raw, like_the_key, deviations=3):
        return []
    return [
        f"The leak of {leak:,.0f} bits is far below the {_suggested(raw, like_the_key):,.0f} that "
        "the errors of other rounds suggest. Check that it is in bits, and complete, or give the "
        "key's own errors."
    ]


def _suggested(raw: float, groups: Sequence[tuple[int, int]], deviations: float = 0) -> float:
    wrong, seen = sum(group[0] for group in groups), sum(group[1] for group in groups)
    rate = min(max(wrong - deviations * math.sqrt(wrong), 0) / max(seen, 1), 0.5)
    return raw * Code().cost_of_errors(rate, rate, 2)
