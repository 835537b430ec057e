"""Every device within a tolerance, under any attack, is a state of the model.

The first draws put each device at its lower limits, at its upper ones, and then inside.
"""

import pytest

from tests.witness.links import one_link
from tests.witness.witness import Witness, draws

LASER = {"kind": "continuous", "means": (0.3, 0.1, 0)}
SMALL = {"kind": "continuous", "signals": 2, "cutoff": 1}
FIXED_PHASE = {"kind": "discrete", "means": (0.3,), "signals": 2}
DECOYS = {"kind": "decoys", "modes": 1, "signals": 2, "means": (0.3, 0)}
BRIGHTER = DECOYS | {"means": (0.6, 0.3), "cutoff": 5}
SOURCES = {
    "intensities": LASER | {"intensities": 0.1, "key_intensities": 2},
    "intensities around a peak": SMALL | {"intensities": 0.3, "means": (1.05, 0.2), "cutoff": 2},
    "intensities, fixed phase": FIXED_PHASE | {"intensities": 0.1},
    "intensities, discrete phases": FIXED_PHASE
    | {"intensities": 0.1, "phases": 3, "modes": 1, "means": (0.3, 0)},
    "intensities, decoys": DECOYS | {"intensities": 0.1},
    "intensities, decoys with faint numbers": BRIGHTER | {"intensities": 0.2},
    "intensities, decoys below the faint numbers": BRIGHTER | {"intensities": 0.4, "cutoff": 3},
    "angle, decoys with faint numbers": BRIGHTER | {"angle": 0.1, "side_kets": True},
    "all errors, decoys with faint numbers": BRIGHTER
    | {"intensities": 0.2, "angle": 0.1, "leakage": 0.001, "side_channel": 0.001},
    "angle": LASER | {"angle": 0.1, "tagged_from": 3},
    "angle, out of the signals' span": {"kind": "signals", "signals": 2, "modes": 3, "angle": 0.2},
    "angle, stated side channel": {"kind": "photon_numbers", "side_kets": True, "angle": 0.1},
    "angle, a signal that is never sent": SMALL | {"angle": 0.1, "signals": 3, "unsent": True},
    "angle, wide": SMALL | {"angle": 1.3},
    "angle, fixed phase": FIXED_PHASE | {"angle": 0.1},
    "leakage": LASER | {"leakage": 0.01, "cutoff": 1},
    "leakage, gram": {"kind": "gram", "leakage": 0.01},
    "leakage, wide": {"kind": "gram", "signals": 2, "leakage": 0.98},
    "leakage, uncertain vacuum": SMALL | {"leakage": 0.01, "intensities": 0.1, "means": (0.3, 0)},
    "side_channel": LASER | {"side_channel": 0.01, "by_intensity": True},
    "side_channel, gram": {"kind": "gram", "side_channel": 0.01},
    "side_channel, fixed phase": FIXED_PHASE | {"side_channel": 0.01, "modes": 1},
    "phase_uniformity": SMALL | {"phase_uniformity": 0.9, "means": (0.3, 0), "cutoff": 3},
    "phase_uniformity, nothing tagged": SMALL
    | {"phase_uniformity": 0.9, "tagged_from": 3, "modes": 1, "means": (0.3,)},
    "phase_uniformity, errors of pulses": SMALL
    | {"phase_uniformity": 0.9, "angle": 0.1, "intensities": 0.1},
    "phase_uniformity, leakage and side_channel": SMALL
    | {"phase_uniformity": 0.9, "leakage": 0.001, "side_channel": 0.01, "modes": 1},
}
FLAGS = {"model": "flags", "passive": True}
RECEIVERS = {
    "efficiencies": FLAGS | {"efficiencies": 0.1},
    "efficiencies, above 1": {"model": "flags", "efficiencies": 0.1, "best": 1},
    "efficiencies, operators": FLAGS | {"efficiencies": 0.1, "blurred": True},
    "dark_count": FLAGS | {"dark_count": 0.5, "photons": 2},
    "both, one photon assumed": {"model": "one photon", "efficiencies": 0.1, "dark_count": 0.5},
}


@draws(3)
@pytest.mark.parametrize("case", SOURCES)
def test_a_source_within_its_limits(tmp_path, case, seed):
    receiver = {"model": "one photon", "best": 1, "modes": max(SOURCES[case].get("modes", 2), 2)}
    Witness(one_link(seed, SOURCES[case], receiver), tmp_path).check()


@draws(4)
@pytest.mark.parametrize("case", RECEIVERS)
def test_detectors_within_their_limits(tmp_path, case, seed):
    Witness(one_link(seed, {"kind": "photon_numbers"}, RECEIVERS[case]), tmp_path).check()


@draws(2)
def test_more_detectors_than_have_corners(tmp_path, seed):
    """The limits of the other two are slack variables."""
    source = {"kind": "signals", "signals": 2, "modes": 4}
    receiver = {"model": "one photon", "modes": 4, "efficiencies": 0.1}
    Witness(one_link(seed, source, receiver), tmp_path).check()
