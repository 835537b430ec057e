"""The block that a protocol file itself describes: counted, or else expected."""

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.problem.entries import Array
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.measurement import as_rounds
from qkdrate.protocol.finite.blocks import read_block
from qkdrate.protocol.finite.ledger import Block, Ledger


def own_block(
    section: Section, scope: Scope, evidence: Evidence, ledger: Ledger, chances: Array
) -> Block:
    """`chances` is layered: how often a round has each setting, and is revealed or kept secret."""
    if (measurement := evidence.measurement) is not None:
        with measurement.place:
            return read_block(ledger, *measurement.content, measurement.stated_rounds)
    if evidence.observation is None:
        raise section.place.error("a key length needs a state, channel, link or data. Add one.")
    if "rounds" not in section:
        raise section.place.error("say how many signals are sent, as in rounds: 1e10.")
    rounds = scope.read(section["rounds"], as_rounds)
    table = evidence.observation.probabilities.reshape(chances.shape[1:])
    return ledger.block(chances * table * rounds, rounds)
