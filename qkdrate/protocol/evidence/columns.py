"""What a protocol expects of a file of counts, as the plain data that the reader takes."""

from collections.abc import Sequence

import numpy as np

from qkdrate.data.counts.layout import Columns, Draw
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.evidence.bases import Basis
from qkdrate.protocol.evidence.outcomes import JointOutcomes


def columns_of(space: Space, bases: Sequence[Basis]) -> Columns:
    sources = [(s, s.source.intensities) for s in space.with_intensities if s.source]
    return Columns(
        tuple((space.intensity_column(s), (*own,), (*own.values(),)) for s, own in sources),
        tuple((system.name, system.labels, ()) for system in space.systems),
        tuple(basis.name for basis in bases),
    )


def draw_of(joint: JointOutcomes) -> Draw:
    # Two outcomes have the same signals if they differ only in what was received.
    labels = np.unravel_index(np.arange(joint.outcomes), joint.shape)
    sent = [n * (s.source is not None) for s, n in zip(joint.space.labelled, labels, strict=True)]
    first, signal = np.unique(np.ravel_multi_index(sent, joint.shape), return_inverse=True)
    return Draw(joint.shares, signal, joint.chosen[:, first])
