"""The maps of two devices compose, also where Eve attacks both arms at once."""

import pytest

from tests.witness import attacks
from tests.witness.experiment import Experiment
from tests.witness.links import generator, place, revealed_share
from tests.witness.optics import gaussian
from tests.witness.receivers import Detectors, Relay
from tests.witness.sources import Source
from tests.witness.witness import Witness, draws

LASER = {"kind": "continuous", "signals": 2, "cutoff": 1}
DECOYS = {"kind": "decoys", "signals": 2, "modes": 1, "means": (0.2,), "cutoff": 1}
PHOTON = {"kind": "signals", "signals": 2}
SOURCES = {
    "exact": (LASER | {"by_intensity": True, "signals": 3}, LASER | {"key_intensities": 2}),
    "exact decoys": (DECOYS, DECOYS),
    "intensities": (LASER | {"intensities": 0.1}, LASER | {"intensities": 0.2, "means": (0.3, 0)}),
    "one side exact": (LASER | {"unsent": True, "signals": 3}, PHOTON | {"angle": 0.1}),
    "angle": (LASER | {"angle": 0.1, "intensities": 0.1}, PHOTON | {"angle": 0.2}),
    "leakage": (LASER | {"leakage": 0.01, "means": (0.3,)}, PHOTON | {"side_channel": 0.01}),
    "leakage, uncertain vacuum": (
        PHOTON | {"leakage": 0.02},
        LASER | {"leakage": 0.01, "intensities": 0.1, "means": (0.3, 0)},
    ),
    "phase_uniformity": (LASER | {"phase_uniformity": 0.9, "modes": 1}, PHOTON | {"leakage": 0.01}),
    "fixed phases": (DECOYS | {"intensities": 0.1, "angle": 0.1}, PHOTON),
    "decoys with faint numbers": (
        DECOYS | {"intensities": 0.5, "cutoff": 4},
        LASER | {"intensities": 0.1},
    ),
}
FLAGS, ONE = {"model": "flags", "passive": True}, {"model": "one photon"}
RECEIVERS = {
    "exact": ({"model": "exact"}, FLAGS),
    "one side exact": (FLAGS | {"efficiencies": 0.1}, {"model": "exact"}),
    "both within limits": (FLAGS | {"dark_count": 0.5}, ONE | {"efficiencies": 0.1}),
    "all limits": (ONE | {"efficiencies": 0.1, "dark_count": 0.5},) * 2,
}


def through_a_relay(seed, stated, attack=attacks.announcing, apart=0):
    """If they are `apart`, the two sources are at different places within their limits."""
    random = generator(seed, stated)
    sources = [Source(random, where=place(seed + n * apart), **s) for n, s in enumerate(stated)]
    relay = Relay(["same", "opposite", ["none", "other"][seed % 2]])
    attack, sifting = attack(random, sources, relay), [([0, 1], [0, 1], [0, 1])]
    return Experiment(sources, [relay], attack, sifting, "AB"[seed % 2], revealed_share(random))


@draws(2)
@pytest.mark.parametrize("case", SOURCES)
def test_two_sources_and_a_relay(tmp_path, case, seed):
    Witness(through_a_relay(seed, SOURCES[case]), tmp_path).check()


@draws(2)
@pytest.mark.parametrize("apart", [0, 1])
def test_a_relay_that_announces_two_bright_pulses(tmp_path, apart, seed):
    """That outcome attains each source's lower weights, or its upper ones."""
    experiment = through_a_relay(seed, SOURCES["intensities"], attacks.counting, apart)
    Witness(experiment, tmp_path).check()


@draws(2)
def test_two_sources_and_detectors_all_within_limits(tmp_path, seed):
    """The sources' spare light meets the receiver's corners and slacks."""
    random = generator(seed, "two sources and detectors")
    stated = LASER | {"intensities": 0.1, "modes": 1}, PHOTON | {"angle": 0.1}
    sources = [Source(random, where=place(seed + n), **each) for n, each in enumerate(stated)]
    receiver = Detectors(random, where=place(seed), **FLAGS, efficiencies=0.1, dark_count=0.5)
    size = sources[0].size * sources[1].size
    attack = attacks.isometry(gaussian(random, len(receiver.effects[0]), size, size))
    sifting = [([0, 1], [0, 1], [0, 1])]
    experiment = Experiment(sources, [receiver], attack, sifting, "A", revealed_share(random))
    Witness(experiment, tmp_path).check()


@draws(2)
def test_a_relay_between_exact_photons_keeps_the_real_entropy(tmp_path, seed):
    experiment = through_a_relay(seed, (PHOTON, PHOTON | {"side_kets": True}))
    Witness(experiment, tmp_path).check(tight=True, every_round=True)


@draws(2)
@pytest.mark.parametrize("case", RECEIVERS)
def test_two_receivers_of_any_state(tmp_path, case, seed):
    random = generator(seed, case)
    receivers = [Detectors(random, where=place(seed), **each) for each in RECEIVERS[case]]
    attack, test = attacks.entangling(random, *receivers), revealed_share(random)
    sifting = [([0, 1], [0, 1]), ([2, 3], [2, 3])][: 1 + (test != 0)]
    Witness(Experiment([], receivers, attack, sifting, "AB"[seed % 2], test), tmp_path).check()
