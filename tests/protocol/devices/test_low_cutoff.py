"""The note on light that a receiver's cut-off leaves out."""

import re
from itertools import islice

import numpy as np
import pytest
from scipy.linalg import expm

import qkdrate
from qkdrate.quantum.detection import weights_above

RECEIVERS = {
    "heterodyne": ("{cutoff: cutoff, sectors: 4}", "range(4)"),
    "homodyne": ("{cutoff: cutoff}", "[q+, p+, q-, p-]"),
}


def protocol(kind, alpha=1.5, xi=0.05):
    receiver, symbols = RECEIVERS[kind]
    return (
        "parameters: {cutoff: 12}\n"
        f"systems:\n  A: {{coherent: '[{alpha} * 1j^x for x in range(4)]'}}\n"
        f"  B: {{{kind}: {receiver}}}\n"
        f"link: {{loss_db: 0.4, excess_noise: {xi}}}\n"
        f"sifting: [{{A: range(4), B: {symbols}}}]\nkey: B\n"
    )


def warnings(notes):
    return [note for note in notes if note.startswith("The cut-off is too low")]


@pytest.mark.parametrize(("alpha", "noise"), [(0, 0.3), (1.5, 0), (1.43, 0.023), (3, 1.2)])
def test_weights_are_those_of_the_displaced_thermal_state(alpha, noise):
    a = np.diag(np.sqrt(np.arange(1, 200)), 1)
    thermal = noise ** np.arange(200.0) / (1 + noise) ** np.arange(1, 201)
    numbers = expm(alpha * (a.T - a)) ** 2 @ thermal
    found = list(islice(weights_above(alpha**2, noise), 60))
    assert found == pytest.approx(1 - numbers.cumsum()[:60], abs=1e-13)


@pytest.mark.parametrize("kind", RECEIVERS)
@pytest.mark.parametrize(("alpha", "xi"), [(1.5, 0.05), (3, 0), (0.1, 2)])
def test_the_advised_cutoff_is_the_least_that_removes_the_note(read, kind, alpha, xi):
    file = read(protocol(kind, alpha, xi))
    [note] = warnings(file.compile({}).notes)
    advised = int(re.search(r"A cutoff of (\d+) would do", note)[1])
    assert not warnings(file.compile({"cutoff": advised}).notes)
    assert warnings(file.compile({"cutoff": advised - 1}).notes)


def test_a_result_without_a_rate_has_the_note_too(tmp_path):
    (path := tmp_path / "p.yaml").write_text(protocol("heterodyne", xi=0))
    result = qkdrate.load(path).rate(cutoff=1)
    assert result.status == "infeasible"
    # A Poisson distribution with the mean 2.052 has 0.61 of its weight above 1.
    assert "0.61 of its weight above 1 photon," in warnings(result.notes)[0]


def test_no_cutoff_is_advised_for_light_that_none_holds(read):
    [note] = warnings(read(protocol("homodyne", xi=1e4)).compile({}).notes)
    assert note.endswith("No cut-off would do.")
