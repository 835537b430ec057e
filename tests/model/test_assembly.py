"""What must hold of an assembly in every state, and not only in one that stands for an attack."""

import numpy as np
import pytest

from qkdrate.model import sources
from qkdrate.model.assembly import Assembly
from qkdrate.model.device import measuring
from qkdrate.model.events import Announcement
from qkdrate.model.sending import sending

MODES = np.array([[1, 0], [0.6, 0.8j]])
MEANS = np.array([[0.5, 0.4], [0.1, 0.2]])
CHANCES = np.array([[0.3, 0.7], [0.6, 0.4]])
LIMITS = {
    "intensities": sources.Limits((0.9 * MEANS, 1.1 * MEANS)),
    "angle": sources.Limits(angle=0.3),
    "leakage": sources.Limits((0.9 * MEANS, 1.1 * MEANS), leakage=0.01),
}


def laser(limits, alone):
    amplitudes = MEANS[..., None] ** 0.5 * MODES
    mixture = sources.of_random_phases(amplitudes, MODES, None, 1, 2, limits, 0)
    return sending(
        sources.with_leaks(sources.as_sent(mixture, CHANCES), limits), CHANCES, alone=alone
    )


@pytest.fixture(params=[(case, alone) for case in LIMITS for alone in (True, False)], ids=str)
def assembly(request):
    """A detector whose efficiency is from 0.5 to 0.7, and whose second label is silence."""
    case, alone = request.param
    lower, extra = np.array([np.diag([0.5, 0]), np.diag([0.3, 1])]), [np.diag([0.2, 0])] * 2
    detector = measuring(lower, np.arange(2), 1, np.array(extra))
    return Assembly({"A": laser(LIMITS[case], alone), "B": detector})


def averages(operators, diagonal):
    weights = (operators.row == operators.column) * diagonal[operators.row]
    return np.bincount(operators.index, operators.value.real * weights, operators.shape[0])


def test_the_centre_is_a_state_that_meets_the_limits_and_the_marginal(assembly):
    """It leaves every limit unused, so each limit's three basis states must have room for that."""
    problem, centre = assembly.problem([]), assembly.centre
    assert centre.min() >= 0 and centre.sum() == pytest.approx(1)
    assert averages(problem.operators, centre) == pytest.approx(problem.lower, abs=1e-14)


def test_each_row_of_an_announcement_has_the_symbol_of_its_holder():
    """The receiver holds the key, and its second symbol has an effect of rank 2."""
    source = sending(sources.of_kets(MODES, None), CHANCES[:1], alone=True)
    effects = np.array([np.diag([0.5, 0]), np.diag([0.5, 1])])
    receiver = measuring(effects, np.zeros(2, int), None)
    key_rows = [source.key_rows([[0, 1]], 0), receiver.key_rows([[0], [1]], 0)]
    announcement = Announcement.of(Assembly({"A": source, "B": receiver}), key_rows)
    (kraus,) = np.asarray(announcement.kraus)
    assert len(announcement.key) == len(kraus)
    # In the maximally mixed state, each symbol has half the trace of its effect.
    chances = np.bincount(announcement.key, (abs(kraus) ** 2).mean(axis=1))
    assert chances == pytest.approx([0.25, 0.75])


def test_a_signals_outcomes_add_up_to_its_chance_where_no_slack_is_used(assembly):
    table = averages(assembly.outcome_operators, assembly.centre).reshape(*CHANCES.shape, 2)
    assert table.sum(axis=2) == pytest.approx(CHANCES, abs=1e-14)


def test_only_components_that_hold_several_signals_have_probes_of_their_own():
    """The vacuum and one photon do. The pulses beyond the cut-off share the third."""
    assert laser(LIMITS["angle"], False).probes.shape[0] == 3
