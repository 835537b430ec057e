"""A file may list the receiver before the source. The witness then has its factors exchanged."""

import numpy as np
import pytest

from tests.witness.experiment import Experiment
from tests.witness.links import one_link
from tests.witness.witness import Witness, core_state, draws

LASER = {"kind": "continuous", "signals": 2, "cutoff": 1}
FLAGS = {"model": "flags", "passive": True}
LINKS = {
    "exact": (LASER | {"key_intensities": 2}, FLAGS),
    "source within limits": (LASER | {"angle": 0.1, "leakage": 0.01}, {"model": "exact"}),
    "both within limits": (LASER | {"intensities": 0.1}, FLAGS | {"efficiencies": 0.1}),
}


class ReceiverFirst(Experiment):
    def name(self, setting, outcome):
        sent, seen = self._labels(outcome)
        return f"B={seen}, A={sent}{self._given(setting)}"

    def write(self, folder):
        heading, source, receiver, *rest = (path := super().write(folder)).read_text().split("\n")
        path.write_text("\n".join([heading, receiver, source, *rest]))
        return path


class Exchanged(Witness):
    def core(self):
        receiver, source = self.model.devices
        state = core_state(self.experiment, [source, receiver])
        order = np.arange(state.shape[0]).reshape(-1, len(receiver.blocks)).T.ravel()
        return state[order][:, order]


@draws(2)
@pytest.mark.parametrize("case", LINKS)
def test_a_receiver_before_its_source(tmp_path, case, seed):
    link = one_link(seed, *LINKS[case])
    parts = link.sources, link.receivers, link.attack, link.sifting
    Exchanged(ReceiverFirst(*parts, "AB"[seed % 2], link.test), tmp_path).check()
