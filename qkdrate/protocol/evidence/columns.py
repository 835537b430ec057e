"""What a protocol expects of a file of counts, as the plain data that the reader takes."""

from collections.abc import Sequence

import numpy as np

from qkdrate.data.counts.layout import Columns, Draw
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.evidence.bases import Basis
from qkdrate.protocol.evidence.events import Event
from qkdrate.protocol.evidence.outcomes import JointOutcomes


def columns_of(space: Space, bases: Sequence[Basis]) -> Columns:
    sources = [(s, s.source.intensities) for s in space.with_intensities if s.source]
    return Columns(
        tuple((space.intensity_column(s), (*own,), (*own.values(),)) for s, own in sources),
        tuple((system.name, system.labels, ()) for system in space.systems),
        tuple(basis.name for basis in bases),
        any(isinstance(basis, Event) for basis in bases),
        space.is_paired,
    ).with_bases(basis.detections for basis in bases)


def draw_of(joint: JointOutcomes) -> Draw:
    # Two outcomes have the same signals if they differ only in what was received.
    labels = np.unravel_index(np.arange(joint.outcomes), joint.shape)
    sent = [n * (s.source is not None) for s, n in zip(joint.space.labelled, labels, strict=True)]
    signals, possible = np.ravel_multi_index(sent, joint.shape), joint.space.possible
    # Outcomes that cannot occur have signals of their own, which are never sent.
    _, first, signal = np.unique(
        signals + joint.outcomes * ~possible, return_index=True, return_inverse=True
    )
    return Draw(joint.shares, signal, (joint.chosen * possible)[:, first])
