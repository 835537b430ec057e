"""The cost of error correction, against closed forms and the definition of an entropy."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from qkdrate.model.correction import ROUND_UP, Code, ErrorModel, KeyMap
from qkdrate.model.flips import flipped_errors
from tests.closed_forms import h


def key_map(shape, entries, holder=0, public=()):
    """Each entry has, for each system, the labels of each of its symbols."""
    entry, symbols = np.full(shape, -1), np.zeros((len(shape), *shape), int)
    for number, groups in enumerate(entries):
        labelled = [[(n, s) for s, group in enumerate(axis) for n in group] for axis in groups]
        for outcome in itertools.product(*labelled):
            labels, values = zip(*outcome, strict=True)
            entry[labels], symbols[:, *labels] = number, values
    return KeyMap(shape, entry.ravel(), symbols.reshape(len(shape), -1), holder, public)


def given(table, known):
    """H(key | known) for a mapping from (key, ...) to weights, which need not add up to 1."""
    joint, alone = Counter(), Counter()
    for outcome, weight in table.items():
        joint[outcome[0], known(outcome)] += weight
        alone[known(outcome)] += weight
    return sum(p * math.log2(alone[seen] / p) for (_, seen), p in joint.items() if p)


BIT, TRIT = [[0], [1]], [[0], [1], [2]]
FLIPS = np.array([[0.45, 0.05], [0.05, 0.45]])


@pytest.mark.parametrize(
    ("code", "cost"),
    [
        (Code(), h(0.1)),
        (Code(1.2), 1.2 * h(0.1)),
        (Code(beta=0.9), 1 - 0.9 * (1 - h(0.1))),
        (Code(beta=0), 1),
    ],
)
def test_a_symmetric_channel_costs_the_same_from_its_table_and_its_error_rate(code, cost):
    assert code.cost(FLIPS[:, None]) == pytest.approx(cost)
    assert code.cost_of_errors(0.1, 0.1, 2) == pytest.approx(cost)
    assert key_map((2, 2), [[BIT, BIT]]).cost(code, 7 * FLIPS.ravel()) == pytest.approx(7 * cost)


def test_rounding_only_adds_to_a_cost():
    assert 1 + 16 * np.finfo(float).eps < ROUND_UP < 1 + 1e-12


@pytest.mark.parametrize("symbols", [2, 3, 4])
@pytest.mark.parametrize("rates", [(0, 0.1), (0.2, 0.4), (0.3, 0.9), (0.8, 0.95), (0, 1), (1, 1)])
@pytest.mark.parametrize("beta", [1, 0.8])
def test_an_interval_of_error_rates_costs_as_its_dearest(symbols, rates, beta):
    worst = max(h(e) + e * math.log2(symbols - 1) for e in np.linspace(*rates, 2001))
    cost = ErrorModel(symbols, True, True).cost(Code(beta=beta), *rates)
    assert cost == pytest.approx(beta * worst + (1 - beta) * math.log2(symbols), abs=1e-6)


@pytest.mark.parametrize("symbols", [2, 3])
def test_errors_that_say_little_cost_the_whole_key(symbols):
    whole = pytest.approx(math.log2(symbols))
    for excludes, rate in itertools.product([False, True], [0, 0.01, 1]):
        assert ErrorModel(symbols, False, excludes).cost(Code(), rate, rate) == whole
    assert ErrorModel(symbols, True, False).cost(Code(), 0.99, 1) == whole


@pytest.mark.parametrize("symbols", [1, 2])
def test_few_errors_cost_as_those_of_a_bit(symbols):
    assert ErrorModel(symbols, True, False).cost(Code(), 0.05, 0.1) == pytest.approx(h(0.1))


@pytest.mark.parametrize(
    ("entries", "errors", "model"),
    [
        ([[BIT, BIT]], [(0, 1), (1, 0)], (2, True, True)),
        ([[BIT, [[0, 2], [1]]]], [(0, 1), (1, 0), (1, 2)], (2, True, True)),
        ([[BIT, TRIT]], [(0, 1), (1, 0), (0, 2), (1, 2)], (2, True, False)),
        ([[BIT, BIT], [BIT, [[2]]]], [(0, 1), (1, 0)], (2, False, True)),
        ([[BIT, [[2]]]], [], (2, False, True)),
        ([[TRIT, TRIT]], [*itertools.permutations(range(3), 2)], (3, True, True)),
        ([[TRIT, [[2]]], [[[0]], [[0]]]], [(0, 2), (1, 2), (2, 2)], (3, True, False)),
        ([[[[0]], [[0]]], [TRIT, [[2]]]], [(0, 2)], (3, False, True)),
    ],
    ids=["bits", "grouped", "as errors", "apart", "alone", "trits", "all wrong", "two right"],
)
def test_what_errors_say_where_the_receiver_has_a_third_label(entries, errors, model):
    mapped = key_map((3, 3), entries)
    wrong = np.array([3 * a + b for a, b in errors], int)
    assert mapped.error_model(np.flatnonzero(mapped.entry >= 0), wrong) == ErrorModel(*model)


@pytest.mark.parametrize("blind", [1, 2])
def test_one_party_of_two_that_lacks_the_key_makes_errors_say_nothing(blind):
    mapped, labels = key_map((2, 2, 2), [[BIT] * 3]), np.indices((2, 2, 2)).reshape(3, -1)
    errors = np.flatnonzero(labels[0] != labels[3 - blind])
    assert mapped.error_model(np.arange(8), errors) == ErrorModel(2, False, False)


@pytest.mark.parametrize("holder", range(4))
@pytest.mark.parametrize("publics", range(4))
def test_a_table_costs_the_entropy_given_the_party_that_knows_least(holder, publics):
    rng, shape = np.random.default_rng([holder, publics]), (3, 3, 3, 3)
    others = rng.permutation([n for n in range(4) if n != holder]).tolist()
    public, parties = tuple(sorted(others[:publics])), others[publics:]
    table, entries = rng.random(shape) ** 8, [[TRIT] * 4, [TRIT] * 4]
    entries[0][others[0]], entries[1][others[0]] = [[0]], [[1], [2]]
    entries[0][holder] = [[0], [2]]
    mapped = key_map(shape, entries, holder, public)
    kept = [{}, {}]
    for labels, entry in zip(np.ndindex(shape), mapped.entry, strict=True):
        if entry >= 0:
            kept[entry][labels[holder], *labels] = table[labels]

    def bits(entry, *seen):
        return given(kept[entry], lambda outcome: tuple(outcome[1 + n] for n in (*public, *seen)))

    views = [[party] for party in parties] or [[]]
    dearest = sum(max(bits(entry, *view) for view in views) for entry in (0, 1))
    assert mapped.cost(Code(1.1), table.ravel()) == pytest.approx(1.1 * dearest)
    assert mapped.cost(Code(beta=0), table.ravel()) == pytest.approx(bits(0) + bits(1))
    least = max(bits(0, *view) + bits(1, *view) for view in views)
    assert mapped.equivocation(table.ravel()) == pytest.approx(least)


def test_a_party_pays_by_its_symbols_and_the_guard_allows_for_its_labels():
    mapped = key_map((2, 3), [[BIT, [[0, 2], [1]]]])
    table = np.array([[0.25, 0, 0.25], [0, 0.25, 0.25]]).ravel()
    assert mapped.cost(Code(), table) == pytest.approx(0.75 * h(1 / 3))
    assert mapped.equivocation(table) == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(40))
def test_no_table_with_a_summarys_totals_costs_more_than_the_summary(seed):
    rng = np.random.default_rng(seed)
    shape, symbols = (3, 3, 2)[: 2 + seed % 2], (BIT, TRIT)[seed // 2 % 2]
    mapped = key_map(shape, [[symbols, TRIT, BIT][: len(shape)]])
    kept, labels = np.flatnonzero(mapped.entry >= 0), np.indices(shape).reshape(len(shape), -1)
    errors = kept[(labels[0] != labels[1:]).any(axis=0)[kept] ^ (rng.random(len(kept)) < 0.15)]
    model = mapped.error_model(kept, errors)
    for _ in range(20):
        table = np.zeros(len(mapped.entry))
        table[kept] = rng.dirichlet(np.full(len(kept), 0.3))
        rate = min(table[errors].sum(), 1)
        assert model.cost(Code(), rate, rate) >= mapped.equivocation(table) - 1e-12


@pytest.mark.parametrize("symbols", [2, 3, 5])
def test_errors_after_flips_are_those_of_two_symmetric_channels_in_a_row(symbols):
    def channel(chance):
        return np.where(np.eye(symbols), 1 - chance, chance / (symbols - 1))

    right = (channel(0.07) @ channel(0.2))[0, 0]
    assert flipped_errors(0.07, 0.2, symbols) == pytest.approx(1 - right)
