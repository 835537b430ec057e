"""Flips mix Eve's states over the key symbol alone, under every relaxation."""

from functools import cached_property

import pytest

from tests.witness import attacks
from tests.witness.experiment import Experiment
from tests.witness.links import generator, one_link
from tests.witness.test_exact_sources import LOSSLESS, TAGGED, UNRELAXED
from tests.witness.test_whole_files import drawn_receiver, drawn_source
from tests.witness.witness import Witness, draws

FLIP = 0.15


class Flipped(Experiment):
    def __init__(self, experiment):
        vars(self).update(vars(experiment))

    @cached_property
    def eves_states(self):
        unflipped = self.eves_states_with([receiver.effects for receiver in self.receivers])
        return {
            name: [(1 - FLIP) * zero + FLIP * one, FLIP * zero + (1 - FLIP) * one]
            for name, (zero, one) in unflipped.items()
        }

    def write(self, folder):
        path, holder = super().write(folder), "ABC"[self.holder]
        key = f"key: {{system: {holder}, flip: {FLIP}}}"
        path.write_text(path.read_text().replace(f"key: {holder}", key))
        return path


@draws(2)
@pytest.mark.parametrize("case", ["signals", "photon numbers"])
def test_flips_keep_the_real_entropy(tmp_path, case, seed):
    experiment = one_link(seed, UNRELAXED[case], LOSSLESS, attacks.splitting, "AB"[seed % 2])
    Witness(Flipped(experiment), tmp_path).check(tight=True, every_round=True)


def test_a_tag_does_not_tell_the_flip(tmp_path):
    source = TAGGED["photon numbers"] | {"orthogonal": True}
    experiment = one_link(0, source, LOSSLESS, attacks.splitting, "A")
    Witness(Flipped(experiment), tmp_path).check(tight=True, every_round=True)


@draws(6)
def test_flips_beside_drawn_relaxations(tmp_path, seed):
    random = generator(seed, "flips")
    experiment = one_link(seed, drawn_source(random), drawn_receiver(random))
    Witness(Flipped(experiment), tmp_path).check()
