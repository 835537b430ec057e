"""Why a block gives no key. A remedy is advised only if it was tried, and helped."""

import math
from collections.abc import Callable, Iterator

from qkdrate.data.blocks.block import Block
from qkdrate.errors import InputError
from qkdrate.problem.charged import balanced
from qkdrate.problem.classes import Classes
from qkdrate.protocol.compiled import Finite
from qkdrate.protocol.document.edits import Edits
from qkdrate.protocol.file import ProtocolFile
from qkdrate.solver import solve

#: The file's simulation, or else one that is like its data, with some keys changed.
Variant = Callable[[Edits], Finite | None]

_NEGLIGIBLE, _ROUGHLY = 1e-6, 1e-3
TOO_FEW = "The length is 0 where the rounds are too few. More of them would give key."
_NEVER = "No number of rounds gives key"


def secret_bits(classes: Classes, rounds: float) -> float | None:
    """What endless rounds with these frequencies would keep from Eve, in so many of them."""
    found = solve(balanced(classes, math.inf).problem, tolerance=1e-6)
    if found.entropy is None or found.gap is None:
        return None
    is_known = found.status == "optimal" or found.gap < _ROUGHLY * found.entropy
    return found.entropy * rounds if is_known else None


def why_no_key(
    finite: Finite, classes: Classes, source: ProtocolFile | None, variant: Variant
) -> str:
    """`classes` have the frequencies that were planned for."""
    block = finite.block
    if not block.raw:
        return "The length is 0, because no round was kept for the key."
    if (secret := secret_bits(classes, block.trials)) is None:
        return (
            "The length is 0. No state gives quite these counts, or the solver stalled on them, so "
            "the cause is not known."
        )
    if _is_enough(secret - (crowding := _crowding(finite)), block):
        return TOO_FEW
    if _is_enough(secret, block):
        return (
            f"{_NEVER}: clicks come too often for the dead time. Of the key rounds, "
            f"{block.history.crowded / block.kept:.1%} are crowded, which costs "
            f"{_share(crowding, block)} of the raw key."
        )
    # Beyond this the errors are to blame, and a sweep should not pay for trying remedies.
    if source is not None and block.leak < block.raw / 2:
        for edits, reason, advice in _remedies(finite, source):
            if _helps(variant, edits):
                return f"{_NEVER}: {reason}. {advice}"
    if secret > _NEGLIGIBLE * block.raw:
        return (
            f"{_NEVER}: error correction costs all that is secret. The revealed rounds show "
            f"{_share(secret, block)} of the raw key to be secret, and it costs "
            f"{_share(block.leak, block)}."
        )
    return (
        f"{_NEVER}: the revealed rounds do not show that anything is secret. Either the errors or "
        "the loss are too high for these signals, or the protocol never tests the channel in a "
        "second basis."
    )


def _remedies(finite: Finite, source: ProtocolFile) -> Iterator[tuple[Edits, str, str]]:
    """Each alone, and then both together."""
    found: list[tuple[Edits, str, str]] = []
    lasers = [
        name
        for name, _, _ in finite.class_map.columns.systems
        if source.states("systems", name, "coherent")
        and not source.states("systems", name, "phases")
    ]
    if not finite.class_map.tested.any():
        reason = "the protocol never tests its sifted rounds, so Eve's errors there go unseen"
        advice = "Add a test share under finite, as in test: 10%."
        found.append((((("finite", "test"), "10%"),), reason, advice))
    if lasers:
        edits = tuple((("systems", name, "phases"), "continuous") for name in lasers)
        reason = f"the pulses of {' and '.join(lasers)} have no random phases, which helps Eve"
        advice = "Randomise the phase of every pulse, and then write phases: continuous there."
        found.append((edits, reason, advice))
    yield from found
    if len(found) == 2:
        (first, reason, advice), (second, other_reason, other_advice) = found
        yield first + second, f"{reason}, and {other_reason}", f"{advice} {other_advice}"


def _helps(variant: Variant, edits: Edits) -> bool:
    try:
        if (finite := variant(edits)) is None:
            return False
    except InputError:
        return False
    secret = secret_bits(finite.classes, finite.block.trials) or 0
    return _is_enough(secret - _crowding(finite), finite.block)


def _crowding(finite: Finite) -> float:
    """The bits that a dead time costs, however long the block."""
    return finite.classes.memory.cost(finite.block.history, finite.block.kept)


def _is_enough(secret: float, block: Block) -> bool:
    return secret > block.leak + _NEGLIGIBLE * block.raw


def _share(bits: float, block: Block) -> str:
    return f"{100 * bits / block.raw:.3g}%"
