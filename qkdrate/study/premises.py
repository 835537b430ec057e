"""The premises of the theorems, and those that come of when a plan was made."""

from collections.abc import Iterable
from functools import lru_cache

from qkdrate.premise import DEVICES, Premise

Premises = tuple[Premise, ...]

_OF_EVERY_PROOF = (
    DEVICES,
    Premise(
        "authenticated_channel",
        "The classical channel is authenticated: an eavesdropper can read it, but not alter it.",
    ),
    Premise(
        "private_randomness",
        "Every choice of signal, intensity and basis is truly random, and unknown to anyone else.",
    ),
)
OF_A_RATE = (
    *_OF_EVERY_PROOF,
    Premise(
        "asymptotic",
        "The number of signals goes to infinity. A rate is not the length of any real key.",
    ),
    Premise(
        "collective_attacks",
        "The eavesdropper treats every round alike and independently, though she may measure all "
        "that she keeps together.",
    ),
    Premise("leak", "Error correction goes one way, and discloses no more than is charged for it."),
)
#: These hold for every block of a plan, and nothing in a file can check them.
OF_A_PLAN = (
    *_OF_EVERY_PROOF,
    Premise(
        "hashing",
        "The corrected keys are compared by a two-universal hash, and then shortened to the key "
        "length by another, each freshly chosen at random.",
    ),
)
OF_A_BLOCK = (
    Premise(
        "counts",
        "The counts and the number of rounds are true, and no round was kept or dropped because "
        "of its result.",
    ),
    Premise(
        "fixed_ends",
        "Where the block begins and ends did not depend on what was detected. If it did, the "
        "chance that secrecy fails adds up over all the blocks that could have been formed.",
    ),
    Premise(
        "leak",
        "Error correction disclosed no more than the leak that is charged, and public data alone "
        "fixed that limit.",
    ),
)

PLAN_FIRST = Premise(
    "plan_first", "The plan, which gives each class of rounds its weight, was fixed before the run."
)
_ANOTHER_BLOCK = Premise(
    "plan_first",
    "The plan, which gives each class of rounds its weight, was made from other rounds than these, "
    "and was fixed before the run. The two blocks differ as independent ones would.",
)
_PAID_FOR_TABLES = (
    Premise(
        "hindsight",
        "The plan was made after the run, from its counts. The length pays for every plan that "
        "other counts would have led to.",
        "checked",
    ),
)
_PAID_FOR_GRID = (
    Premise(
        "hindsight",
        "The plan was chosen after the run, among those for a fixed grid of simulated links. The "
        "length pays for every point of that grid.",
        "checked",
    ),
    Premise(
        "grid_plan",
        "The plan's weights are those that qkdrate finds for a simulated link, and were not "
        "adjusted to the counts.",
    ),
)
#: The ids of the premises that `of_timing` gives.
TIMING = {premise.id for premise in (PLAN_FIRST, *_PAID_FOR_TABLES, *_PAID_FOR_GRID)}

FIT = Premise(
    "fit", "The counts are ones that the devices, as described, can give by chance.", "checked"
)
NO_FIT = Premise("fit", FIT.text)


def of_timing(*, from_counts: bool, pays: bool, on_grid: bool) -> Premises:
    """For a block that `pays` for hindsight or not, under a plan made `from_counts` or not."""
    if pays:
        return _PAID_FOR_GRID if on_grid else _PAID_FOR_TABLES
    return (_ANOTHER_BLOCK if from_counts else PLAN_FIRST,)


@lru_cache(maxsize=64)
def merged(*groups: Premises) -> Premises:
    """One premise for each id: the last that has it. The blocks of a long log share one tuple."""
    return tuple({premise.id: premise for group in groups for premise in group}.values())


def as_records(premises: Iterable[Premise]) -> list[dict[str, str]]:
    return [dict(vars(premise)) for premise in premises]
