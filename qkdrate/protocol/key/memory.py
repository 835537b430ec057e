"""What the key must pay for devices with memory, in a rate and in a plan."""

from dataclasses import replace

import numpy as np

from qkdrate.data.blocks.block import Block
from qkdrate.data.blocks.counter import check_dropped_are_paid, history_of
from qkdrate.data.counts.intervals import clopper_pearson
from qkdrate.model.assembly import Rows
from qkdrate.problem.entries import Array
from qkdrate.problem.memory import NO_MEMORY, History, Memory
from qkdrate.problem.tail import Tail
from qkdrate.protocol.devices.quadratures import QuadratureReceiver
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.measurement import Measurement
from qkdrate.protocol.key.sifting import Sifting

# Any share of crowded rounds gives a bound. This one stands in where none is expected.
_LEAST_SHARE = 2.0**-60


def check_memory(space: Space, *, has_data: bool) -> None:
    """Refuse what the proofs for memory do not cover."""
    for effect in space.memory:
        key = effect.path[0]
        for system in space.systems:
            receiver, source = system.receiver, system.source
            if isinstance(receiver, QuadratureReceiver) and receiver.optics.range:
                raise effect.place.error(
                    f"{key} cannot be combined with the range of {system.name}: no proof covers "
                    "the pair. Give that receiver a cutoff."
                )
            if (
                key in ("afterpulse", "dead_time")
                and source
                and source.intensities
                and source.shares is None
            ):
                raise system.place.error(
                    f"the {key} of {effect.system} ties each round to the others, so it matters "
                    "how often each intensity is sent. Add intensity_probabilities."
                )
            if has_data and system.name == effect.system and not system.has_rule:
                raise system.place.error(
                    "dead_time_rule: false only simulates. Counts give a key only if their clicks "
                    "were counted by the rule."
                )


def memory_of_plan(sifting: Sifting, classes: Array, chances: Array, block: Block) -> Memory:
    """For blocks like this one. The tables are those of `class_operators`."""
    space, history, charges = sifting.space, block.history, None
    if (coins := sifting.coins) is not None:
        charges = coins.charges(space.assembly, classes, chances, history.dropped / block.rounds)
    share = _share(max(history.crowded, 1), block.kept) if space.history_counts else None
    symbols = max(sifting.key_map.alphabets)
    return Memory(space.groups, share, symbols, charges, sifting.has_public_errors) or NO_MEMORY


def payments_of_rate(
    sifting: Sifting, evidence: Evidence, credited: list[float], passing: float
) -> tuple[list[Rows], Tail | None]:
    """The limit on afterpulses, and the cost of a dead time, for these shares of the settings."""
    space, rows, tail = sifting.space, [], None
    history = _per_round(sifting, evidence, credited) if space.history_counts else History()
    if (coins := sifting.coins) is not None:
        shares = np.tile(space.simulated_shares, (2, 1))
        if evidence.measurement is not None:
            check_dropped_are_paid(evidence.measurement.record, space.history_counts)
            shares = np.vstack([shares, evidence.measurement.shares])
        balance = coins.balance(space.assembly, np.nanmin(shares, 0), np.nanmax(shares, 0))
        least = np.array([-coins.chances.max() * history.dropped])
        rows.append(Rows(["afterpulses charged less spent"], balance, least, np.array([np.inf])))
    if space.history_counts:
        share, symbols = _share(history.crowded, passing), max(sifting.key_map.alphabets)
        tail = Tail(history.crowded, symbols, share, max(passing - history.crowded, 0))
    return rows, tail


def _per_round(sifting: Sifting, evidence: Evidence, credited: list[float]) -> History:
    """As simulated, or the upper ends of the data's intervals."""
    if (data := evidence.measurement) is not None:
        counted = history_of(data.record, sifting.space.history_counts, [])
        counts, rounds = np.array([counted.crowded, counted.dropped]), data.least_rounds
        if counts.max() > rounds:
            raise data.record.place.error("crowded and dropped cannot exceed the rounds.")
        crowded, dropped = clopper_pearson(counts, rounds, data.chance_for_intervals)[1]
        # A rate takes the tested rounds for key rounds, and as many of them would be crowded.
        untested = _untested_share(sifting, data, evidence.joint.giving_key)
        crowded = crowded / max(untested, crowded)
        return replace(counted, crowded=float(crowded), dropped=float(dropped))
    seen, giving = evidence.observation, evidence.joint.giving_key
    if seen is None or seen.crowded is None:
        raise sifting.entries[0].place.error("a dead time needs a state, channel, link or data.")
    crowded = seen.crowded[giving][:, sifting.key_map.entry >= 0].sum(axis=1)
    return History(float(np.array(credited)[giving] @ crowded), seen.dropped)


def _untested_share(sifting: Sifting, data: Measurement, giving_key: list[int]) -> float:
    """Of the sifted rounds, at the key intensity or in the row that has the least."""
    is_sifted, table = sifting.key_map.entry >= 0, data.record.table
    pairs = []
    if data.summary is not None:
        for reading in data.summary.readings:
            row = reading.row
            is_key = reading.setting in giving_key and is_sifted[reading.basis.detections].any()
            if is_key and row.tested and (detections := row.in_counts().detections):
                pairs.append((row.tested.high, detections.low))
    elif table is not None and table.tested is not None:
        pairs = [
            (table.tested[2, setting, is_sifted].sum(), table.counts[1, setting, is_sifted].sum())
            for setting in giving_key
        ]
    return float(min((1 - tested / max(sifted, 1) for tested, sifted in pairs), default=1))


def _share(crowded: float, kept: float) -> float:
    return min(max(crowded / kept, _LEAST_SHARE), 0.5) if kept else 0.5
