"""The device form of a key: `sifting` and `key`."""

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.lifted import Lifted
from qkdrate.language.place import unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section, Word
from qkdrate.model.correction import KeyMap
from qkdrate.model.events import Announcement
from qkdrate.model.flips import flipped_rows
from qkdrate.model.memory import Coins, may_have_fired
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.size import check_size
from qkdrate.protocol.devices.detectors import NO_OUTCOME, Detectors
from qkdrate.protocol.devices.slices import SLICE, SlicedSpace
from qkdrate.protocol.devices.space import Operator, Space
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.evidence.bases import Basis
from qkdrate.protocol.evidence.outcomes import JointOutcomes
from qkdrate.protocol.evidence.selection import Groups, Selection, check_disjoint, read_selection
from qkdrate.protocol.key.costs import check_code_only, has_public_errors, read_code
from qkdrate.protocol.key.flips import holder_of, read_flip
from qkdrate.protocol.key.probabilities import Probabilities
from qkdrate.protocol.key.tangles import check_announceable
from qkdrate.quantum import linalg

_OVERLAP = (
    "A round has one announcement. If a signal may lead to either, as in SARG04, list it twice "
    "under the source, with two labels and half the probability each, and give each entry one."
)


class Sifting:
    """The kept announcements, and the system that holds the key."""

    def __init__(self, document: Section, scope: Scope, joint: JointOutcomes) -> None:
        self._joint, self.space = joint, joint.space
        correction = document.get("error_correction")
        check_code_only(correction, "with sifting, the cost follows from the statistics.")
        self.code = read_code(correction, scope)
        self.holder = _key_holder(holder_of(document), self.space)
        self.flip = read_flip(document, scope, self.space)
        self.axis = self.space.labelled.index(self.holder)
        self.public = [n for n, system in enumerate(self.space.labelled) if system.public]
        self.entries: list[Selection] = []
        kept = 0
        for entry in document["sifting"]:
            with entry.place:
                self.entries.append(_without_slices(read_selection(entry, scope, joint), entry))
                kept += math.prod(sum(map(len, groups)) for groups in self.entries[-1].groups)
                check_size("the kept outcomes", entries=5 * kept)
        check_disjoint(self.entries, _OVERLAP)
        check_announceable(self.entries)
        self.has_public_errors = has_public_errors(correction)
        for selection in self.entries:
            _check_clicks_announced(selection)
            if self.has_public_errors:
                self._check_compared(selection)
        self._roots: dict[tuple[int, Groups, int], tuple[Entries, Array]] = {}
        self._work = 0

    def table(self, setting: int, probabilities: Probabilities) -> Array:
        """The probability of each joint outcome at this setting, or at least of each kept one."""
        if (table := probabilities.table(setting)) is not None:
            return table.ravel()
        table = np.zeros(self._joint.outcomes)
        for entry in self.entries:
            # One outcome stands for all that have the same symbols.
            first = np.unique(np.ravel_multi_index(entry.symbols, entry.shape), return_index=True)[
                1
            ]
            table[entry.outcomes[first]] = self._implied_table(
                entry, setting, probabilities
            ).ravel()
        return table

    def announcements(self, entry: Selection, setting: int) -> dict[int, Announcement]:
        """All that Eve may be told of an entry's rounds, each by one of its outcomes.

        The Kraus rows are the roots of the effects "this symbol, and this announcement".
        """
        space, told_apart = self.space, []
        groups = dict(zip(space.labelled, entry.groups, strict=True))
        with entry.place:
            for system in space.systems:
                kept = groups.get(system, ((0,),))
                is_told_apart = system is self.holder or (
                    self.has_public_errors and not system.public
                )
                told_apart.append(kept if is_told_apart else (sum(kept, ()),))
            holder, symbols = space.systems.index(self.holder), entry.shape[self.axis]
            if isinstance(space, SlicedSpace):
                rows, holder = space.key_rows(told_apart, holder, symbols), 0
                rows[0] = flipped_rows(*rows[0], self.flip, symbols)
            else:
                rows = [
                    *map(self._rows, range(len(told_apart)), told_apart, space.settings[setting])
                ]
            if self.has_public_errors:
                told = Announcement.by_difference(space.assembly, rows, holder, symbols)
            else:
                told = [Announcement.of(space.assembly, rows)]
        differences = self.differences[entry.outcomes]
        share = self.coins.uncharged(entry.outcomes[0]) if self.coins else 1
        return {
            int(entry.outcomes[differences == n][0]): announcement.weighted(share)
            for n, announcement in enumerate(told)
        }

    @cached_property
    def differences(self) -> Array:
        """For each outcome, what Eve is told of the key less the other party's symbol."""
        key_map = self.key_map
        if not self.has_public_errors:
            return 0 * key_map.entry
        (other,) = {*range(len(key_map.shape))} - {self.axis, *self.public}
        alphabets = np.array([*key_map.alphabets, 1])[key_map.entry]
        return np.asarray((key_map.symbols[self.axis] - key_map.symbols[other]) % alphabets)

    @cached_property
    def coins(self) -> Coins | None:
        """Those that the receivers with afterpulses toss."""
        chances, fired, shape = [], [], self._joint.shape
        for labels, system in zip(np.indices(shape), self.space.labelled, strict=True):
            if isinstance(system.receiver, Detectors) and system.proven_recovery.afterpulse:
                chances.append(system.proven_recovery.afterpulse)
                fired.append(may_have_fired(system.receiver.array)[labels.ravel()])
        return Coins.of(chances, np.transpose(fired), self.key_map.entry) if chances else None

    def suits(self, basis: Basis, entry: Selection) -> bool:
        """Whether a basis holds this entry and only sifted rounds, and its errors are the key's."""
        groups = set(map(frozenset, entry.groups[self.axis]))
        return bool(np.isin(basis.detections, self._sifted).all()) and any(
            np.isin(entry.outcomes, own.outcomes).all()
            and groups <= set(map(frozenset, own.groups[self.axis]))
            for own in basis.entries
        )

    @cached_property
    def key_map(self) -> KeyMap:
        shape = (len(self._joint.shape), self._joint.outcomes)
        entry, symbols = np.full(shape[1], -1), np.zeros(shape, int)
        for number, selection in enumerate(self.entries):
            entry[selection.outcomes], symbols[:, selection.outcomes] = number, selection.symbols
        return KeyMap(self._joint.shape, entry, symbols, self.axis, tuple(self.public), self.flip)

    @cached_property
    def _sifted(self) -> Array:
        return np.concatenate([entry.outcomes for entry in self.entries])

    def _check_compared(self, entry: Selection) -> None:
        sizes = np.delete(entry.shape, self.public)
        if len(sizes) != 2 or sizes[0] != sizes[1]:
            raise entry.place.error(
                "errors: public needs two parties with as many symbols each, to be compared one "
                "by one. Group their outcomes alike, as in [[H, multi], V], or leave it out."
            )

    def _rows(self, position: int, groups: Groups, intensity: int) -> tuple[Entries, Array]:
        """One system's part of an announcement. Many entries may share it."""
        if (position, groups, intensity) not in self._roots:
            system = self.space.systems[position]
            for effect in map(system.effect, groups):
                self._work += 30 * effect.size + 20 * len(effect) ** 3 * (
                    not linalg.is_diagonal(effect)
                )
            check_size("the key map", products=self._work)
            rows = self.space.devices[position].key_rows(groups, intensity)
            if system is self.holder and self.flip:
                check_size("the key map", entries=len(groups) * len(rows[0].value))
                rows = flipped_rows(*rows, self.flip, len(groups))
            self._roots[position, groups, intensity] = rows
        return self._roots[position, groups, intensity]

    def _implied_table(self, entry: Selection, setting: int, probabilities: Probabilities) -> Array:
        space = self.space
        positions = [space.systems.index(system) for system in space.labelled]
        effects: list[Operator] = [
            Lifted.local(
                space.dimensions,
                {
                    position: space.systems[position].effect(groups[symbol])
                    for position, groups, symbol in zip(
                        positions, entry.groups, symbols, strict=True
                    )
                },
            )
            for symbols in np.ndindex(entry.shape)
        ]
        with entry.place:
            if setting or (found := probabilities.of(effects)) is None:
                raise InputError(
                    "error correction needs the statistics of these outcomes. "
                    "Add a state, channel, link or data, or constraints that fix them."
                )
        return found.reshape(entry.shape)


def _without_slices(entry: Selection, written: Section) -> Selection:
    """The key's rounds keep their phases private."""
    if not isinstance(space := entry.joint.space, SlicedSpace):
        return entry
    if SLICE in written:
        raise written.places[SLICE].error("rounds that give key announce no slice. Leave this out.")
    first, second, _, relay = entry.groups
    for pair in itertools.product(sum(first, ()), sum(second, ())):
        if space.slicing.announced[pair]:
            named = (f"{s.name}={s.labels[n]}" for s, n in zip(space.systems, pair, strict=False))
            raise entry.place.error(
                f"this keeps {', '.join(named)}, for which phase_slices announces a slice. That "
                "needs the labels and phases to be disclosed, so the round has no secret. Take "
                "one of these labels out of announced, or out of this entry."
            )
    return replace(entry, groups=(first, second, ((space.slicing.count,),), relay))


def _check_clicks_announced(entry: Selection) -> None:
    """Eve can play a hold-off or a dead time only if she hears of every click."""
    for system, groups in zip(entry.joint.space.labelled, entry.groups, strict=True):
        recovery, labels = system.proven_recovery, sum(groups, ())
        is_blind = recovery.hold_off or recovery.dead_time
        if is_blind and len(labels) > 1 and system.positions[NO_OUTCOME] in labels:
            raise entry.place.error(
                f"this keeps it secret whether {system.name} clicked, which its "
                f"{'dead_time' if recovery.dead_time else 'hold_off'} shows to Eve. "
                f"Leave out {NO_OUTCOME}."
            )


def _key_holder(key: Word, space: Space) -> System:
    systems = {system.name: system for system in space.systems}
    if key.text not in systems:
        raise key.place.error(unknown("system", key.text, systems))
    holder = systems[key.text]
    if not holder.labels:
        raise key.place.error(f"{holder.name} has no labels. Give it signals or a measurement.")
    if holder.public:
        raise key.place.error(
            f"{holder.name} is a public register, so it cannot hold a secret key."
        )
    return holder
