"""The block that a protocol file itself describes: counted, or else expected."""

from dataclasses import replace

from qkdrate.data.blocks.block import Block
from qkdrate.data.blocks.class_map import SECRET, ClassMap
from qkdrate.data.blocks.counter import Counter
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.model.correction import Code
from qkdrate.problem.entries import Array
from qkdrate.problem.memory import History
from qkdrate.protocol.devices.profile import Profile
from qkdrate.protocol.document.clock import read_rounds
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.measurement import as_rounds


def own_block(
    section: Section,
    scope: Scope,
    evidence: Evidence,
    class_map: ClassMap,
    chances: Array,
    epsilon: float,
) -> Block:
    """`chances` is layered: how often a round has each setting, and is revealed or kept secret."""
    if (measurement := evidence.measurement) is not None:
        with measurement.place:
            space = evidence.joint.space
            block = Counter(
                class_map,
                epsilon,
                None,
                space.history_counts,
                has_afterpulses=space.has_afterpulses,
            ).block(measurement.record)
        if measurement.record.leak is not None and class_map.code != Code():
            note = "error_correction has no effect on this block, which states its leak."
            return replace(block, notes=(*block.notes, note))
        return block
    if (seen := evidence.observation) is None:
        raise section.place.error("a key length needs a state, channel, link or data. Add one.")
    rounds = _simulated_rounds(section, scope, seen.profile)
    pairs = None if seen.pairs is None else seen.pairs * rounds
    table = seen.probabilities.reshape(chances.shape[1:])
    block = class_map.block(chances * table * (pairs or rounds), rounds)
    history = History(stretches=seen.profile.stretches if seen.profile else 1)
    if seen.crowded is not None and evidence.joint.space.history_counts:
        crowded = float((chances[SECRET] * seen.crowded).sum()) * rounds
        history = replace(history, crowded=crowded, dropped=float(seen.dropped) * rounds)
    return replace(block, history=history, pairs=pairs)


def _simulated_rounds(section: Section, scope: Scope, profile: Profile | None) -> int:
    if profile is None:
        if "rounds" not in section:
            raise section.place.error("say how many signals are sent, as in rounds: 1e10.")
        return read_rounds(section["rounds"], scope, as_rounds)
    if "rounds" in section:
        raise section.places["rounds"].error(
            "the rows of the profile make up the block. Remove this, and give the signals in "
            "each row under profile, as in rounds: 1e8."
        )
    if profile.rounds is None:
        raise profile.place.error("say how many signals each row has, as in rounds: 1e8.")
    return profile.rounds
