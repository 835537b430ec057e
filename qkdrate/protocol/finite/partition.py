"""Which rounds share a class."""

from dataclasses import replace

import numpy as np

from qkdrate.data.blocks.block import Block
from qkdrate.data.blocks.class_map import REVEALED, SECRET, ClassMap
from qkdrate.data.blocks.from_summary import basis_cells, numbers_of
from qkdrate.data.counts.renaming import read_renaming
from qkdrate.problem.entries import Array
from qkdrate.problem.graph import anchors, components, renumbered
from qkdrate.protocol.evidence.columns import columns_of, draw_of
from qkdrate.protocol.evidence.events import key_events
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.outcomes import JointOutcomes
from qkdrate.protocol.key.sifting import Sifting


def draw_up(evidence: Evidence, sifting: Sifting, test: float) -> ClassMap:
    """The finest classes that the file's statistics tell apart."""
    class_map = _finest(evidence, sifting, test)
    if evidence.has_events:
        key_events(evidence.bases, sifting.key_map.entry, sifting.entries[0].place)
    if (measurement := evidence.measurement) is not None and measurement.summary is not None:
        rows = [reading.row.in_counts() for reading in measurement.summary.readings]
        known = [(number.name, number.cells) for number in numbers_of(class_map, rows)]
    elif evidence.wanted == "bases":
        # The last event is the rest, which a log need not count at each intensity.
        pairs = np.ndindex(class_map.classes.shape[1], len(evidence.bases) - evidence.has_events)
        known = [item for pair in pairs for item in basis_cells(class_map, *pair).items()]
    else:
        table = measurement and measurement.table
        return _pooled(class_map, table.pooled, f"no {table.event}") if table else class_map
    if evidence.has_events:
        return _in_events(class_map, known, evidence.joint, sifting)
    return _merged(class_map, known, evidence.joint, sifting.has_public_errors)


def _pooled(class_map: ClassMap, outcomes: Array, name: str) -> ClassMap:
    """With one class for the outcomes of which a table has only the total."""
    if not len(joined := class_map.classes[REVEALED][:, outcomes].ravel()):
        return class_map
    kept = np.setdiff1d(np.arange(len(class_map.names)), joined[joined >= 0])
    number = np.full(len(class_map.names), len(kept))
    number[kept] = np.arange(len(kept))
    names = (*(class_map.names[n] for n in kept), name)
    return replace(class_map, classes=np.append(number, -1)[class_map.classes], names=names)


def reordered(class_map: ClassMap, block: Block, last: int) -> tuple[ClassMap, Block]:
    """The same classes, with one of them moved to the end."""
    order = np.append(np.delete(np.arange(len(class_map.names)), last), last)
    classes = np.append(np.argsort(order), -1)[class_map.classes]
    names = tuple(class_map.names[n] for n in order)
    return replace(class_map, classes=classes, names=names), block.regrouped(np.argsort(order))


def _finest(evidence: Evidence, sifting: Sifting, test: float) -> ClassMap:
    """A class for each revealed outcome, and for each announcement at each key intensity."""
    joint, bases = evidence.joint, evidence.bases
    settings, outcomes = range(len(joint.space.settings)), np.arange(joint.outcomes)
    entry, symbols = sifting.key_map.entry, sifting.key_map.symbols
    secret = np.outer(np.isin(settings, joint.giving_key), entry >= 0)
    kinds = ["right ", "wrong "] if sifting.has_public_errors else [""]
    keys = [
        f"{kinds[min(d, 1)]}key of sifting[{n}]"
        for n, d in zip(entry, sifting.differences, strict=True)
    ]
    labels = [
        [f"{name}{joint.given(setting)}" for setting in settings for name in own]
        for own in (joint.public_names(), keys)
    ]
    possible = np.stack([~secret | (test > 0), secret]) & joint.space.possible
    numbers: dict[str, int] = {}
    classes = np.full(possible.shape, -1)
    occurring = np.array(labels, object).reshape(possible.shape)[possible]
    classes[possible] = [numbers.setdefault(name, len(numbers)) for name in occurring]
    columns, draw = columns_of(joint.space, bases), draw_of(joint)
    return ClassMap(
        columns,
        tuple(numbers),
        classes,
        entry,
        symbols,
        np.array([np.isin(outcomes, basis.detections) for basis in bases]),
        np.array([np.isin(outcomes, basis.errors) for basis in bases]),
        np.array([np.isin(draw.signal, draw.signal[basis.detections]) for basis in bases]),
        np.array([[sifting.suits(basis, own) for own in sifting.entries] for basis in bases]),
        sifting.axis,
        tuple(sifting.public),
        sifting.code,
        draw,
        read_renaming(evidence.headers, columns),
        evidence.measurement.blocks if evidence.measurement else (),
        flip=sifting.flip,
    )


def _in_events(
    class_map: ClassMap, known: list[tuple[str, Array]], joint: JointOutcomes, sifting: Sifting
) -> ClassMap:
    """A class for each event that is counted. Those that share a key class become one."""
    layers, settings, outcomes = np.nonzero(possible := class_map.classes >= 0)
    event, finest = class_map.detections.argmax(axis=0)[outcomes], class_map.classes[possible]
    is_counted = np.any([mask for _, mask in known], axis=0)[possible]
    groups = np.ravel_multi_index((layers, settings, event), (*possible.shape[:2], event.max() + 1))
    groups = np.where(is_counted | (layers == SECRET), groups, -1)
    merged = renumbered(components(len(class_map.names), finest, anchors(groups + 1, finest)))
    names = []
    for members in (merged[finest] == n for n in range(merged.max() + 1)):
        first = members.argmax()
        name = " and ".join(class_map.columns.bases[n] for n in np.unique(event[members]))
        if groups[first] < 0:
            names.append("other rounds")
        elif class_map.tested[settings[first], outcomes[first]] and layers[first] == REVEALED:
            names.append(f"tested {name}{joint.given(settings[first])}")
        else:
            names.append(f"{name}{joint.given(settings[first])}")
    if sifting.has_public_errors:
        _check_errors_counted(merged[finest], layers, sifting, outcomes)
    return replace(class_map, classes=np.append(merged, -1)[class_map.classes], names=tuple(names))


def _check_errors_counted(classes: Array, layers: Array, sifting: Sifting, outcomes: Array) -> None:
    is_wrong, is_secret = sifting.differences[outcomes] > 0, layers == SECRET
    if np.intersect1d(classes[is_secret & is_wrong], classes[is_secret & ~is_wrong]).size:
        raise sifting.entries[0].place.error(
            "errors: public needs the key's right and wrong rounds as events of their own."
        )


def _merged(
    class_map: ClassMap,
    known: list[tuple[str, Array]],
    joint: JointOutcomes,
    has_public_errors: bool,
) -> ClassMap:
    """Merge the classes that lie within the same `known` sets of rounds."""
    possible, count = class_map.classes >= 0, len(class_map.names)
    sizes = np.bincount(class_map.classes[possible], minlength=count)
    secret = np.isin(np.arange(count), class_map.classes[SECRET])
    signatures = [secret]
    for name, mask in known:
        within = np.bincount(class_map.classes[mask], minlength=count) == sizes
        is_public = name == "detections" or has_public_errors
        signatures.append(within if is_public else within & ~secret)
    merged = np.unique(np.transpose(signatures), axis=0, return_inverse=True)[1].ravel()
    classes = np.append(merged, -1)[class_map.classes]
    names = [
        _name(class_map, classes == n, joint, has_public_errors) for n in range(merged.max() + 1)
    ]
    return replace(class_map, classes=classes, names=tuple(names))


def _name(class_map: ClassMap, mask: Array, joint: JointOutcomes, has_public_errors: bool) -> str:
    layers, settings, outcomes = np.nonzero(mask)
    given = joint.given(settings[0]) if len(set(settings)) == 1 else ""
    for basis, name in enumerate(class_map.columns.bases):
        if class_map.detections[basis, outcomes].all() and len(set(settings)) == 1:
            wrong = class_map.errors[basis, outcomes]
            kind = "errors" if wrong.all() else "detections" if wrong.any() else "correct"
            key = f"key {kind}" if has_public_errors else "key"
            return f"{name} {kind if layers[0] == REVEALED else key}{given}"
    return "other rounds" if layers[0] == REVEALED else f"key{given}"
