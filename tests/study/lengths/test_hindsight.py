"""What a block pays for having shaped its own plan."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import qkdrate
from qkdrate.certificate.hindsight import TABLE_SHARE, GridPoint, resembles
from qkdrate.data.blocks.class_map import ClassMap
from qkdrate.protocol.finite.grid import AXES, Grid
from tests.study.lengths.systems import LINK, chances, sample, save, write

pytestmark = pytest.mark.usefixtures("scratch")


def measured(seed=0, **link):
    sample(seed=seed, **link)
    return qkdrate.load(write("data.yaml", "data: block.csv\n", finite="")).using(certify=True)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("solved"))
        result = (protocol := measured()).rate()
        patch.setattr(Grid, "of", lambda *_: None)
        return result, qkdrate.plan(protocol)


@pytest.fixture
def short(solved, scratch):
    """The result for a short block, and the plan that is best for its very counts."""
    measured()
    return solved


def test_a_grid_wins_back_most_of_what_a_short_block_loses(short):
    result, plan = short
    over_tables = qkdrate.length(plan, "block.csv").key_length
    free = qkdrate.length(qkdrate.plan(qkdrate.load(write())), "block.csv").key_length
    assert over_tables < 0.75 * free < 0.93 * free < result.key_length < free
    assert result.hindsight == pytest.approx(math.log2(60 * 51 * 13 * 14), abs=2)


@pytest.mark.parametrize(("rounds", "on_grid"), [(10**8, True), (10**15, False)])
def test_run_and_plan_make_one_plan(rounds, on_grid):
    result = (protocol := measured(rounds=rounds)).rate()
    ran, plan = result.certificate, qkdrate.plan(protocol)
    assert (plan.order, plan.names, plan.grid) == (ran.order, ran.names, ran.grid)
    assert np.array_equal(plan.weights, ran.weights) and bool(plan.grid) == on_grid
    assert qkdrate.verify(plan, "data.yaml").accepted and plan.rounds == rounds
    sized = qkdrate.length(plan, "block.csv")
    assert sized.hindsight == result.hindsight
    assert sized.key_length == pytest.approx(result.key_length, rel=1e-6)
    sample("later.csv", seed=5, rounds=rounds)
    later = qkdrate.length(plan, "later.csv")
    assert later.hindsight is None and later.has_key


def test_a_point_has_the_plan_that_its_link_gives_whatever_the_counts():
    first, second = (
        measured(seed, loss_db=loss, error=error).rate().certificate
        for seed, loss, error in [(1, 19.6, 0.009), (2, 20.3, 0.011)]
    )
    assert first.grid == second.grid
    assert first.grid.settings["loss_db"] == 20
    assert first.order == second.order
    assert ClassMap.from_text(first.ledger).agrees_with(ClassMap.from_text(second.ledger))
    assert np.array_equal(first.weights, second.weights)
    # A file without any counts, whose epsilon is that point's share, has the same weights.
    link = dict(first.grid.settings)
    rounds, chance = link.pop("rounds"), 5e-11 * 2**-first.hindsight
    finite = f"rounds: {rounds}, epsilon: {{secrecy: {chance}, correctness: 5e-11}}"
    alone = qkdrate.plan(qkdrate.load(write(evidence=f"link: {link}\n", finite=finite)))
    assert alone.names == first.names
    assert alone.weights == pytest.approx(first.weights, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("rounds", [1, 2, 10, 10**4, 10**12, 10**22])
def test_the_two_unions_share_one_epsilon(rounds):
    from scipy.special import digamma

    harmonic = digamma(float(rounds + 2)) + np.euler_gamma
    assert harmonic / (1 + math.log(rounds + 1)) <= TABLE_SHARE


def test_the_grid_takes_only_what_the_tables_leave(short):
    plan = short[0].certificate
    points = math.prod(len(AXES[name]) for name in plan.grid.settings)
    assert points * 2**-plan.hindsight + TABLE_SHARE ** (len(plan.names) - 1) <= 1


def test_verify_checks_the_point(short):
    result, _ = short
    plan, settings = result.certificate, result.certificate.grid.settings
    checked = qkdrate.verify(plan, "data.yaml")
    assert (checked.accepted, checked.key_length) == (True, result.key_length)
    assert checked.grid == settings

    def refusal(settings, size, protocol=None):
        checked = qkdrate.verify(replace(plan, grid=GridPoint(settings, size)), protocol)
        assert not checked.accepted
        return checked.message

    size, fewer = plan.grid.size, {k: v for k, v in settings.items() if k != "dark_count"}
    assert "no point of a grid" in refusal(settings, 1)
    assert "no point of a grid" in refusal(settings | {"loss_db": 19.0}, size)
    assert "simulated counts" in refusal(settings | {"loss_db": 30.0}, size, "data.yaml")
    assert "no such link" in refusal(fewer, size // len(AXES["dark_count"]), "data.yaml")
    assert "exceeds the proven" in qkdrate.verify(replace(plan, grid=None)).message


def test_a_plan_for_the_counts_cannot_pass_for_that_of_a_point(short):
    point = short[0].certificate.grid
    forged = replace(short[1], grid=point, rounds=round(point.settings["rounds"]))
    assert not qkdrate.verify(forged, "data.yaml").accepted


@pytest.mark.parametrize(
    "change",
    [
        lambda cell, count: count + (cell == ("signal", "H", "none")),
        lambda cell, count: count + 1,
        lambda cell, count: 2 * count,
    ],
    ids=["one round", "one in each", "doubled"],
)
def test_a_block_that_was_touched_up_still_pays(short, change):
    _, plan = short
    save({cell: change(cell, count) for cell, count in sample().items()}, "touched.csv")
    result = qkdrate.length(plan, "touched.csv", check_fit=False, certify=True)
    assert result.hindsight == pytest.approx(plan.hindsight)
    assert qkdrate.verify(result.certificate).hindsight == result.hindsight


@pytest.mark.parametrize("rounds", [10**6, 10**9, 10**12])
@pytest.mark.parametrize("classes", [3, 8, 60])
def test_an_independent_block_does_not(rounds, classes):
    shares = np.array([*chances().values()])[:classes]
    shares[-1] += 1 - shares.sum()
    blocks = np.random.default_rng(classes).multinomial(rounds, shares, 200)
    # Few short classes do come out the same now and then, and nothing tells that from a copy.
    pairs = [pair for pair in itertools.pairwise(blocks) if not np.array_equal(*pair)]
    assert not any(resembles(*pair) for pair in pairs)


def test_a_simulation_pays_nothing():
    assert qkdrate.load(write(evidence=LINK)).rate().hindsight is None
