"""Light within an assumed cut-off is a state of the model as it stands, and loses no entropy."""

import pytest

from tests.witness import attacks
from tests.witness.experiment import Experiment
from tests.witness.links import generator, place, revealed_share
from tests.witness.receivers import CutOff
from tests.witness.sources import Source
from tests.witness.witness import Witness, draws

RECEIVERS = {
    "heterodyne": (1, 0),
    "heterodyne, trusted noise": (0.8, 0.1),
    "homodyne": (1, 0, (0.7, 0.3)),
    "homodyne, trusted noise": (0.8, 0.1, (0.4, 0.6)),
}


def witness(seed, case, folder, **tolerances):
    random, receiver = generator(seed, case), CutOff(*RECEIVERS[case])
    source = Source(random, "discrete", place(seed), signals=2, modes=1, means=(0.3,), **tolerances)
    attack, test = attacks.tapping(random, source, receiver, noise=0.2), revealed_share(random)
    sifting = [([0, 1], [1, 3])]
    return Witness(Experiment([source], [receiver], attack, sifting, "BA"[seed % 2], test), folder)


@draws(2)
@pytest.mark.parametrize("case", RECEIVERS)
def test_an_exact_source_keeps_the_real_entropy(tmp_path, case, seed):
    witness(seed, case, tmp_path).check(tight=True, every_round=True)


@draws(2)
def test_a_source_within_its_limits(tmp_path, seed):
    witness(seed, "heterodyne, trusted noise", tmp_path, intensities=0.1, leakage=0.01).check()
