"""Tagging and truncation: Eve may be told the component, the signal, and beyond a cut-off all."""

import pytest

from tests.witness import attacks
from tests.witness.links import one_link
from tests.witness.witness import Witness, draws

UNRELAXED = {
    "signals": {"kind": "signals", "side_kets": True},
    "gram": {"kind": "gram", "signals": 2},
    "photon numbers": {"kind": "photon_numbers", "tagged_from": 4},
    "fixed phase": {"kind": "discrete", "key_intensities": 2},
    "discrete phases": {"kind": "discrete", "phases": 3, "tagged_from": 3, "modes": 1},
    "fixed phase, side kets": {"kind": "discrete", "signals": 2, "modes": 1, "side_kets": True},
    "signals beside decoys": {"kind": "decoys", "modes": 1, "signals": 2, "means": (0.3, 0)},
}
TAGGED = {
    "photon numbers": {"kind": "photon_numbers"},
    "continuous phases": {"kind": "continuous", "means": (0.6, 0.2, 0), "key_intensities": 2},
    "cut-off at one photon": {"kind": "continuous", "cutoff": 1, "by_intensity": True},
    "tagged from three": {"kind": "continuous", "cutoff": 4, "tagged_from": 3, "side_kets": True},
}
RELAXED = TAGGED | {
    "a signal that is never sent": {"kind": "continuous", "signals": 3, "unsent": True},
    "all photons tagged": {"kind": "continuous", "tagged_from": 1},
    "discrete phases": {"kind": "discrete", "phases": 4, "signals": 2, "key_intensities": 2},
    "discrete cut-off": {"kind": "discrete", "phases": 4, "cutoff": 1, "modes": 1},
    "decoys": {"kind": "decoys", "modes": 1, "signals": 2, "cutoff": 1, "side_kets": True},
}
# An Eve who passes one photon at most gains nothing from this receiver's model.
LOSSLESS = {"model": "one photon", "best": 1}


@draws(2)
@pytest.mark.parametrize("case", UNRELAXED)
def test_a_source_that_is_not_relaxed_keeps_the_real_entropy(tmp_path, case, seed):
    """An Eve who counts the photons knows the component anyway."""
    experiment = one_link(seed, UNRELAXED[case], LOSSLESS, attacks.splitting, "AB"[seed % 2])
    Witness(experiment, tmp_path).check(tight=True, every_round=True)


@draws(1)
@pytest.mark.parametrize("case", TAGGED)
def test_splitting_orthogonal_signals_attains_the_tagged_entropy(tmp_path, case, seed):
    """The photon that Eve keeps tells her the signal, so neither tags nor cut-off lose anything."""
    source = TAGGED[case] | {"orthogonal": True}
    Witness(one_link(seed, source, LOSSLESS, attacks.splitting, "A"), tmp_path).check(tight=True)


@draws(3)
@pytest.mark.parametrize("case", RELAXED)
def test_tags_and_a_cutoff_only_help_eve(tmp_path, case, seed):
    Witness(one_link(seed, RELAXED[case], {"model": "exact"}), tmp_path).check()
