"""The maps compose, so any combination of relaxations in one file has a witness too."""

import pytest

from tests.witness.links import generator, one_link
from tests.witness.witness import Witness, draws

LIMITS = {
    "intensities": 0.2,
    "angle": 0.2,
    "leakage": 0.02,
    "side_channel": 0.02,
    "phase_uniformity": 0.2,
    "efficiencies": 0.15,
    "dark_count": 0.6,
}
TOLERANCES_OF = {
    "gram": ["leakage", "side_channel"],
    "signals": ["angle", "leakage", "side_channel"],
    "photon_numbers": ["angle", "leakage", "side_channel"],
    "discrete": ["intensities", "angle", "leakage", "side_channel"],
    "decoys": ["intensities", "angle", "leakage", "side_channel"],
    "continuous": ["intensities", "angle", "leakage", "side_channel", "phase_uniformity"],
}


def pick(random, *options):
    return options[random.integers(len(options))]


def tolerances(random, keys, chance):
    drawn = {key: LIMITS[key] * random.uniform(0.2, 1) for key in keys if random.random() < chance}
    return {key: 1 - x if key == "phase_uniformity" else x for key, x in drawn.items()}


def drawn_source(random):
    kind = pick(random, *TOLERANCES_OF, "continuous", "continuous", "continuous")
    source = {"kind": kind, "signals": pick(random, 2, 4)}
    if kind not in ("gram", "signals"):
        source["tagged_from"] = pick(random, 1, 2, 2, 3)
    source |= tolerances(random, TOLERANCES_OF[kind], 0.5)
    coherent = kind in ("discrete", "decoys") or "phase_uniformity" in source
    if kind in ("continuous", "discrete"):
        source["means"] = pick(random, (0.3, 0.1), (0.3, 0), (0.2,))
        source["key_intensities"] = pick(random, 1, len(source["means"]))
        source["by_intensity"] = source["means"][-1] == 0.1 and pick(random, False, True)
    source["cutoff"] = pick(random, 1, 2, 3)
    if kind == "discrete" and (phases := pick(random, 1, 2, 3)):
        source |= {"phases": phases} if phases > 1 else {"tagged_from": 1}
    if coherent:
        source |= {"signals": 2, "modes": 1 if kind == "decoys" else pick(random, 1, 2)}
    # With an angle, four signals span the modes and the side channel.
    if source.get("modes") == 1 or (
        not coherent and (source["signals"] == 4 or "angle" not in source)
    ):
        source["side_kets"] = pick(random, False, False, True)
    return source


def drawn_receiver(random):
    if (model := pick(random, "exact", "flags", "flags", "one photon")) == "exact":
        return {"model": model}
    receiver = {"model": model, "passive": pick(random, True, False), "best": pick(random, 0.7, 1)}
    return receiver | tolerances(random, ["efficiencies", "dark_count"], 0.4)


@draws(15)
def test_drawn_combinations(tmp_path, seed):
    random = generator(seed, "whole file")
    Witness(one_link(seed, drawn_source(random), drawn_receiver(random)), tmp_path).check()


@draws(2)
@pytest.mark.parametrize("left_out", [None, "leakage", "phase_uniformity"])
def test_nearly_all_tolerances_together(tmp_path, left_out, seed):
    """Without one of these two, a side channel has basis states of its own."""
    random = generator(seed, left_out)
    source = {"kind": "continuous", "signals": 2, "means": (0.2,), "cutoff": 2}
    source |= tolerances(random, [k for k in TOLERANCES_OF["continuous"] if k != left_out], 1)
    receiver = {"model": "flags", "passive": True, "efficiencies": 0.1, "dark_count": 0.5}
    Witness(one_link(seed, source, receiver), tmp_path).check()
