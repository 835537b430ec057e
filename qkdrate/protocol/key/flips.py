"""The `flip` of a file's `key`, and the keys that it is not proven with."""

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section, Word
from qkdrate.language.values import as_within
from qkdrate.model.flips import MOST_FLIP
from qkdrate.premise import Premise
from qkdrate.protocol.devices.quadratures import QuadratureReceiver
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.key.costs import has_public_errors


def holder_of(document: Section) -> Word:
    """The name of the system whose outcome is the key."""
    key: Word | Section = document["key"]
    return key if isinstance(key, Word) else key["system"]


def read_flip(document: Section, scope: Scope, space: Space) -> float:
    key = document.get("key")
    if not isinstance(key, Section) or "flip" not in key:
        return 0.0
    flip = float(
        scope.read(key["flip"], lambda value: as_within(value, 0, MOST_FLIP, "the chance"))
    )
    if not flip:
        return flip
    place = key.places["flip"]
    if has_public_errors(document.get("error_correction")):
        raise place.error(
            "this cannot be combined with errors: public, which shows Eve the flips. Keep one."
        )
    for effect in space.memory:
        raise place.error(
            f"this is not proven together with the {effect.path[0]} of {effect.system}. Keep one."
        )
    for system in space.systems:
        if isinstance(system.receiver, QuadratureReceiver) and system.receiver.optics.range:
            raise place.error(
                f"this is not proven together with the range of {system.name}. Give it a cutoff."
            )
    return flip


def flip_premises(document: Section, scope: Scope, space: Space) -> list[Premise]:
    if not (flip := read_flip(document, scope, space)):
        return []
    text = (
        f"Before error correction, {holder_of(document).text} flips each key symbol with the "
        f"chance {flip:.7g}, by fresh random numbers that stay secret. All counts and error rates "
        "are those before the flips."
    )
    return [Premise("flip", text)]
