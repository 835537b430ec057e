"""Squashing, flags and common loss: detectors act as a channel of Eve's, and then as the model."""

from functools import partial

import pytest

from tests.witness import attacks
from tests.witness.links import one_link
from tests.witness.witness import Witness, draws

RECEIVERS = {
    "squashed": {"model": "exact"},
    "squashed, one basis": {"model": "exact", "bases": 1},
    "one photon assumed": {"model": "one photon", "passive": True},
    "flags, passive": {"model": "flags", "passive": True},
    "flags, active": {"model": "flags"},
    "flags after three photons": {"model": "flags", "passive": True, "photons": 3},
    "flags, three modes": {"model": "flags", "modes": 3, "photons": 2},
    "flags, operators": {"model": "flags", "passive": True, "blurred": True, "best": 1},
}
SOURCE = {"kind": "photon_numbers", "tagged_from": 4}


@draws(2)
@pytest.mark.parametrize("case", RECEIVERS)
def test_any_light_is_a_state_of_the_model(tmp_path, case, seed):
    attack = [attacks.at_random, attacks.tapping][seed % 2]
    Witness(one_link(seed, SOURCE, RECEIVERS[case], attack), tmp_path).check()


@draws(2)
@pytest.mark.parametrize(
    ("case", "photons"), [("squashed", 1), ("flags, passive", 1), ("flags, active", 2)]
)
def test_tracked_photons_keep_the_real_entropy(tmp_path, case, photons, seed):
    receiver, attack = RECEIVERS[case] | {"best": 1}, partial(attacks.splitting, most=photons)
    experiment = one_link(seed, SOURCE, receiver, attack, "AB"[seed % 2])
    Witness(experiment, tmp_path).check(tight=True, every_round=seed % 2 == 0)


@draws(1)
@pytest.mark.parametrize("case", ["squashed", "one photon assumed", "flags, operators"])
def test_common_loss_costs_nothing_where_a_lost_photon_gives_no_key(tmp_path, case, seed):
    receiver = RECEIVERS[case] | {"best": 0.6, "dark": 0}
    Witness(one_link(seed, SOURCE, receiver, attacks.splitting), tmp_path).check(tight=True)
