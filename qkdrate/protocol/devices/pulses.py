"""A source of `pulses`: one mode, a random phase, and a mean photon number for each label."""

from functools import partial

import numpy as np

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_list
from qkdrate.model import sources
from qkdrate.premise import Premise
from qkdrate.protocol.devices.lasers import DEFAULT_CUTOFF, as_mean
from qkdrate.protocol.devices.sources import Source, read_chances, read_photons
from qkdrate.protocol.document.labelled import read_labelled

_RANDOM_PHASES = Premise(
    "random_phases", "Each pulse's phase is uniform over the whole circle, and independent."
)


def read_pulses(entry: Section, scope: Scope) -> Source:
    means = read_labelled(entry["pulses"], scope, as_list, as_mean)
    labels, amplitudes = tuple(means), np.sqrt([*means.values()])[None, :, None]
    cutoff = read_photons(entry, scope, "cutoff", DEFAULT_CUTOFF)
    # All labels share the one mode, so a photon number tells Eve nothing more, and none is tagged.
    light = amplitudes, np.ones((len(labels), 1)), None, cutoff, cutoff + 1
    return Source(
        labels,
        read_chances(entry, scope, labels, "pulses"),
        partial(sources.of_random_phases, *light, coherent_states=0),
        amplitudes=amplitudes,
        phases=(0,) * len(labels),
        premises=(_RANDOM_PHASES,),
    )
