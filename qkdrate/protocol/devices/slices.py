"""A file's `phase_slices` and `pairing`, which make one device of its two sources."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qkdrate.language.place import Place, shorten, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Items, Section
from qkdrate.language.values import Value, as_integer, as_within
from qkdrate.model.assembly import Assembly
from qkdrate.model.device import Device, measuring
from qkdrate.model.mixture import weights_of
from qkdrate.model.pairing import in_two_slots
from qkdrate.model.slices import Pulses, Slicing, in_one_slot
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array, Entries
from qkdrate.protocol.devices.detectors import NO_OUTCOME
from qkdrate.protocol.devices.sources import Source, read_photons
from qkdrate.protocol.devices.space import Setting, Space
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.devices.tolerances import find
from qkdrate.protocol.document.clock import read_rounds
from qkdrate.quantum.coherent import poisson_tail

#: The name of the slice as a system, and its label in rounds that announce none.
SLICE, PRIVATE = "slice", "private"

_MOST_SLICES, _MOST_LABELS, _MOST_PHOTONS = 128, 20_000, 30
# In one slot, and in a pair.
_KEY_PHOTONS = 2, 2 * _MOST_PHOTONS
# Without a cutoff, the least is taken at which bright pulses can fake only so much.
_FAKED_IN_A_SLOT, _SLOT_CUTOFFS = 1e-8, range(4, 13)
_FAKED_IN_A_PAIR, _PAIR_CUTOFFS = 3e-6, range(4, 9)

_NEED_OPERATORS = {
    "constraints": "Let the counts of outcomes or events constrain Eve",
    "key_map": "Write sifting and key",
    "announcements": "Write sifting and key",
    "state": "Simulate a link, or give data",
    "channel": "Simulate a link, or give data",
}
_SLICES = Premise(
    "phase_slices",
    "The correction for drift depends on no label and no private phase. Each party first says "
    "only whether its label can give key, and labels and phases follow only where a round gives "
    "none.",
)
_PAIRS = Premise(
    "pairing",
    "The pairs depend on the relay's announcements alone. No label or phase is disclosed until a "
    "block's announcements, corrections and pairs are fixed and authenticated, and no slot serves "
    "two blocks. Blocks that are pooled count as one.",
)


class SlicedSpace(Space):
    """Its systems are the two sources, the slice and the relay, and only their labels are seen.

    `slots` has the sources and the relay as they are in one slot. `span` is None without pairing.
    """

    def __init__(
        self, systems: list[System], slots: list[System], slicing: Slicing, span: int | None,
        sources: Device,
    ) -> None:  # fmt: skip
        self.slots, self.slicing, self.span, self._joint_source = slots, slicing, span, sources
        super().__init__(systems)

    @cached_property
    def settings(self) -> list[Setting]:
        return [(0,) * len(self.systems)]

    @property
    def is_paired(self) -> bool:
        return self.span is not None

    @property
    def possible(self) -> Array:
        return np.repeat(self.slicing.possible.ravel(), len(self.systems[-1].labels))

    @property
    def premises(self) -> list[Premise]:
        return [*super().premises, _SLICES, *[_PAIRS] * self.is_paired]

    @cached_property
    def assembly(self) -> Assembly:
        first, second, _, relay = (system.name for system in self.systems)
        return Assembly(dict(zip((f"{first}⊗{second}", relay), self.devices, strict=True)))

    @cached_property
    def public_names(self) -> list[str]:
        """For each outcome, what a plan or a simulated rate tells apart if the file has no events.

        Without a click the slice says nothing of the channel, and without a slice it hardly
        matters which detectors clicked in a pair.
        """
        names = []
        for labels in itertools.product(*(system.labels for system in self.systems)):
            is_sliced = labels[2] != PRIVATE and labels[3] != NO_OUTCOME
            shown = (True, True, is_sliced, is_sliced or not self.is_paired)
            named = zip(self.systems, labels, shown, strict=True)
            names.append(", ".join(f"{s.name}={label}" for s, label, show in named if show))
        return names

    def key_rows(
        self, groups: Sequence[Sequence[Sequence[int]]], holder: int, alphabet: int
    ) -> list[tuple[Entries, Array]]:
        """Each device's, from each system's groups.

        A symbol of the sources is the `holder`'s, plus the other's times the key's `alphabet`.
        """
        shape, joint, symbols = self.slicing.possible.shape, [], []
        for (n, first), (m, second) in itertools.product(*map(enumerate, groups[:2])):
            places = np.ix_(first, second, [self.slicing.count])
            joint.append(np.ravel_multi_index(places, shape).ravel().tolist())
            symbols.append(m + n * alphabet if holder else n + m * alphabet)
        roots, group = self._joint_source.key_rows(joint, 0)
        return [(roots, np.array(symbols)[group]), self.devices[1].key_rows(groups[3], 0)]

    def _fitting_devices(self) -> list[Device]:
        relay = self.systems[-1]
        # Eve may choose the slice, so no outcome's chance follows from those of the others.
        return [self._joint_source, measuring(relay.povm, np.arange(relay.dimension), None)]


def read_sliced(document: Section, scope: Scope, systems: list[System]) -> SlicedSpace:
    place = document.places["pairing" if "pairing" in document else "phase_slices"]
    senders, relay = _parties(systems, place)
    if "phase_slices" not in document:
        raise place.error("pairs give key only if their phases are compared. Add phase_slices.")
    _refuse_unproven(document, senders, relay)
    section, span = document["phase_slices"], None
    labels = [system.labels for system in senders]
    outcomes = tuple(label for label in relay.labels if label != NO_OUTCOME)
    if not outcomes:
        raise relay.place.error("the relay needs an outcome other than none.")
    if "pairing" in document:
        span = read_rounds(document["pairing"]["span"], scope, _as_span)
        labels = [_in_pairs(system.labels, system.place) for system in senders]
        outcomes = _in_pairs(outcomes, relay.place)
    else:
        outcomes = (*outcomes, NO_OUTCOME)
    count = scope.read(section["count"], _as_count)
    if (size := len(labels[0]) * len(labels[1]) * (count + 1) * len(outcomes)) > _MOST_LABELS:
        raise section.place.error(
            f"with these slices a round has {size:,} joint outcomes, and the limit is "
            f"{_MOST_LABELS:,}. Use fewer slices or labels."
        )
    key_photons = read_photons(section, scope, "key_photons", _KEY_PHOTONS[span is not None])
    slicing = Slicing(count, _announced(section["announced"], senders, labels), key_photons)
    pulses = [_pulses(system, is_paired=span is not None) for system in senders]
    stated = [_cutoff(document["systems"][system.name], scope) for system in senders]
    with section.place:
        if span is None:
            cutoff = _common_cutoff(stated, pulses, slicing, senders[1].place)
            device = in_one_slot(pulses[0], pulses[1], slicing, cutoff)
        else:
            first, second = (
                _pair_cutoff(source) if cutoff is None else cutoff
                for source, cutoff in zip(pulses, stated, strict=True)
            )
            device = in_two_slots(pulses[0], pulses[1], slicing, (first, second))
        slices = System(SLICE, section.places["count"], "outcomes", 0)
        seen = [
            *map(_as_seen, senders, labels),
            _as_seen(slices, (*map(str, range(count)), PRIVATE)),
            _as_seen(relay, outcomes),
        ]
        return SlicedSpace(seen, [*senders, relay], slicing, span, device)


def _parties(systems: list[System], place: Place) -> tuple[list[System], System]:
    senders, relays = [s for s in systems if s.source], [s for s in systems if s.public]
    if (len(senders), len(relays), len(systems)) != (2, 1, 3):
        raise place.error(
            "this needs two sources and a relay, and no other system. The relay is a system with "
            "outcomes, as in C: {outcomes: [L, R]}."
        )
    for system in senders:
        if system.kind != "pulses":
            raise place.error(
                f"slices need a continuous random phase for every pulse, in one mode, but "
                f"{system.name} is not described so. If it has that, write its mean photon numbers "
                "as pulses."
            )
    for system in systems:
        if system.name == SLICE:
            raise system.place.error("events use this name for the phase slice. Choose another.")
    return senders, relays[0]


def _refuse_unproven(document: Section, senders: list[System], relay: System) -> None:
    for key, advice in _NEED_OPERATORS.items():
        if document.get(key):
            raise document.places[key].error(
                f"this cannot be combined with phase_slices, which describe only labels. {advice}."
            )
    if "bases" in document:
        raise document.places["bases"].error(
            "this cannot be combined with phase_slices: Eve may choose the slice, so a gain or the "
            "pulses sent in one are not defined. Name these sets of outcomes as events."
        )
    for system in senders:
        for tolerance in system.tolerances:
            if tolerance.key != "intensities":
                raise tolerance.place.error(
                    f"{tolerance.key} cannot be combined with phase_slices: their proof covers "
                    "only the tolerance intensities."
                )
    entry = document["systems"][relay.name]
    if "pairing" in document and relay.recovery:
        key = next(key for key in ("hold_off", "dead_time", "afterpulse") if key in entry)
        raise entry.places[key].error(
            f"{key} cannot be combined with pairing, which is simulated for independent slots. "
            "Remove it: a key from counts trusts nothing of the relay."
        )


def _as_count(value: Value) -> int:
    return as_integer(as_within(value, 2, _MOST_SLICES, "the number of slices"))


def _as_span(value: Value) -> int:
    return as_integer(as_within(value, 1, 1e18, "the span in slots"))


def _in_pairs(labels: tuple[str, ...], place: Place) -> tuple[str, ...]:
    pairs = tuple(f"{first}+{second}" for first in labels for second in labels)
    if len(set(pairs)) < len(pairs):
        raise place.error("two pairs of these labels would have the same name. Avoid + in them.")
    return pairs


def _announced(section: Section, senders: list[System], labels: list[tuple[str, ...]]) -> Array:
    names, marks = [system.name for system in senders], []
    for name, place in section.places.items():
        if name not in names:
            raise place.error(unknown("source", name, names))
    for name, known in zip(names, labels, strict=True):
        if name not in section:
            raise section.place.error(f"list the labels of {name} too.")
        words = section[name] if isinstance(section[name], Items) else [section[name]]
        marks.append(np.zeros(len(known), bool))
        for word in words:
            if word.text not in known:
                raise word.place.error(unknown(f"label of {name}", word.text, known))
            if marks[-1][known.index(word.text)]:
                raise word.place.error(f"the label '{shorten(word.text)}' is listed twice.")
            marks[-1][known.index(word.text)] = True
    return np.outer(*marks)


def means_of(source: Source) -> Array:
    assert source.amplitudes is not None
    return np.asarray(weights_of(source.amplitudes)[0])


def _pulses(system: System, *, is_paired: bool) -> Pulses:
    assert system.source is not None
    least = most = means_of(system.source)
    if (limits := find(system.tolerances, "intensities")) is not None:
        least, most = limits.low.ravel(), limits.high.ravel()
    if is_paired and not (least * system.source.probabilities).any():
        raise system.place.error("pairing needs a label that is sent, and certainly has light.")
    return Pulses(system.source.probabilities, least, most)


def _cutoff(entry: Section, scope: Scope) -> int | None:
    if "cutoff" not in entry:
        return None
    most = _MOST_PHOTONS
    return scope.read(entry["cutoff"], lambda v: as_integer(as_within(v, 0, most, "the cut-off")))


def _common_cutoff(
    stated: list[int | None], pulses: list[Pulses], slicing: Slicing, place: Place
) -> int:
    if len(given := {cutoff for cutoff in stated if cutoff is not None}) > 1:
        raise place.error(
            "with phase_slices, the cutoff is on both sources' photons together. Give one value."
        )
    mean = np.add.outer(pulses[0].most, pulses[1].most)[slicing.announced].max()
    enough = (k for k in _SLOT_CUTOFFS if poisson_tail(mean, k) <= _FAKED_IN_A_SLOT)
    return given.pop() if given else next(enough, _SLOT_CUTOFFS[-1])


def _pair_cutoff(pulses: Pulses) -> int:
    """Judged by the brightest decoy."""
    ratios = (pulses.most / (pulses.least * (pulses.chances > 0)).max())[pulses.chances > 0]
    ratio = ratios[ratios < 1].max(initial=0)
    enough = (k for k in _PAIR_CUTOFFS if math.pow(ratio, k + 1) <= _FAKED_IN_A_PAIR)
    return next(enough, _PAIR_CUTOFFS[-1])


def _as_seen(system: System, labels: tuple[str, ...]) -> System:
    """With one basis state for each label of a round."""
    if (source := system.source) is not None and labels != system.labels:
        source = replace(source, labels=labels, chances=np.kron(source.chances, source.chances))
    effects = np.eye(len(labels))[:, None] * np.eye(len(labels))
    return replace(
        system, dimension=len(labels), labels=labels, effects=effects, source=source, mixture=None
    )
