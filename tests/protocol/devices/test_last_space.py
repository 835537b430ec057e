"""Systems are kept from point to point, which must never show in a result."""

import numpy as np

import qkdrate


def test_each_system_follows_its_own_parameters_through_definitions(tmp_path):
    text = qkdrate.load("bb84_decoy_finite.yaml").source.text
    text = text.replace("probabilities: [pz, 1 - pz]", "probabilities: [chosen, 1 - chosen]")
    file = tmp_path / "kept.yaml"
    file.write_text(text.replace("parameters:", "define: {chosen: 1 - q}\nparameters:\n  q: 0.2"))
    kept, point = qkdrate.load(file).source, {}
    for change in ({}, {"q": 0.3}, {"mu": 0.5}, {"pz": 0.6}, {"q": 0.2}, {"loss_db": 5}):
        point |= change
        again, fresh = (own.compile(point).problem for own in (kept, qkdrate.load(file).source))
        assert np.array_equal(again.operators.value, fresh.operators.value)
        assert np.array_equal(again.kraus_entries.value, fresh.kraus_entries.value)
        assert np.array_equal(again.lower, fresh.lower)
