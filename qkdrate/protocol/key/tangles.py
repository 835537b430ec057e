"""Whether the parties can agree on an entry of `sifting` while saying nothing else in public.

They speak in turns. A party may name a set of its own labels, provided that this splits no entry
which is still possible. Eve is told the entry and no more, so the talk must end on a single one.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from qkdrate.language.limits import spend
from qkdrate.language.place import listing
from qkdrate.problem.graph import anchors, components
from qkdrate.protocol.evidence.selection import Selection

#: For each system, the labels that an entry keeps.
_Box = list[list[int]]


def check_announceable(entries: Sequence[Selection]) -> None:
    if len(entries) < 3:
        # Two disjoint entries differ in all of some system's labels.
        return
    systems = entries[0].joint.space.labelled
    public = [axis for axis, system in enumerate(systems) if system.public]
    boxes = [[[n for group in own for n in group] for own in entry.groups] for entry in entries]
    possible: dict[tuple[int, ...], list[int]] = {}
    for number, box in enumerate(boxes):
        for heard in itertools.product(*(box[axis] for axis in public)):
            possible.setdefault(heard, []).append(number)
    waiting = list(dict.fromkeys(map(tuple, possible.values())))
    while waiting:
        if len(numbers := waiting.pop()) < 3:
            continue
        splits = (_parts(numbers, boxes, axis) for axis in range(len(systems)))
        if (parts := next((found for found in splits if len(found) > 1), None)) is None:
            speakers = " nor ".join(system.name for system in systems if not system.public)
            raise entries[numbers[0]].place.error(
                f"no announcements can realise this. The entries "
                f"{listing(entries[n].place.path for n in numbers)} tangle: neither {speakers} can "
                "announce anything without splitting one of them, and Eve would hear that. Split "
                "an entry into those that are really announced."
            )
        waiting += parts


def _parts(numbers: tuple[int, ...], boxes: list[_Box], axis: int) -> list[tuple[int, ...]]:
    """The finest sets of these entries that one system can tell apart."""
    owner = np.repeat(np.arange(len(numbers)), [len(boxes[n][axis]) for n in numbers])
    labels = np.array([label for n in numbers for label in boxes[n][axis]])
    spend(products=100 * len(labels))
    parts: dict[int, list[int]] = {}
    linked = components(len(numbers), owner, anchors(labels, owner))
    for number, part in zip(numbers, linked.tolist(), strict=True):
        parts.setdefault(part, []).append(number)
    return [tuple(part) for part in parts.values()]
