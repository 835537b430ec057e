"""Each round counts once: in files, in pools, in a protocol's data and in a stream."""

from pathlib import Path

import numpy as np
import pytest

import qkdrate
from qkdrate.data.counts.footprint import Footprint, Source
from qkdrate.data.counts.numbers import Count
from qkdrate.data.distinct.survey import Survey
from tests.study.lengths import systems
from tests.study.lengths.test_logs import LEAK, ROUNDS, ROWS, TABLE, changed, seconds, wide, write

LOG = seconds(6)


def added(rows, block):
    numbers = (name for name in rows[0] if name != "block")
    return {"block": block} | {name: sum(row[name] for row in rows) for name in numbers}


def numbered(rows):
    firsts = np.cumsum([0, *(row["rounds"] for row in rows)]).tolist()
    return [row | {"first round": first} for row, first in zip(rows, firsts, strict=False)]


def timed(*times):
    return [row | {"start": a, "end": b} for row, (a, b) in zip(LOG, times, strict=False)]


def state(result):
    return next(p.state for p in result.premises if p.id == "distinct_blocks")


RUNNING = [added(LOG[:n], f"r{n}") for n in range(1, 7)]


def sampled(sizes, seed, drift_db):
    """The counts of independent blocks, on a link whose loss and errors wander."""
    random, loss, error, blocks = np.random.default_rng(seed), 19, 0.012, []
    for size in sizes:
        loss = np.clip(loss + drift_db * random.normal(), 14, 24)
        error = np.clip(error * np.exp(0.1 * drift_db * random.normal()), 0.005, 0.03)
        chances = systems.chances(loss, error)
        pairs = [
            sum(chances[name, a, b] for a, b in outcomes)
            for name in ("signal", "decoy", "vacuum")
            for outcomes in (["HH", "VV"], ["HV", "VH"], ["DD", "AA"], ["DA", "AD"])
        ]
        blocks.append(random.multinomial(int(size), [*pairs, 0])[:-1])
    return np.array(blocks)


def repeats(counts, rounds, files=1):
    footprints = [
        Footprint(Source(f"{n % files}.csv"), n, f"b{n}", "", b"", rounds=int(size)).with_counts(
            "pairs", [*map(Count.exactly, row.tolist())]
        )
        for n, (row, size) in enumerate(zip(counts, rounds, strict=True))
    ]
    return Survey.of(footprints).repeats


@pytest.mark.parametrize("drift_db", [0, 0.3, 1.5])
@pytest.mark.parametrize("count", [5, 12, 150])
def test_independent_blocks_of_any_sizes_are_no_repeats(count, drift_db):
    random = np.random.default_rng(count)
    for seed, sizes in enumerate(
        [
            np.full(count, 1e9),
            1e9 + random.integers(1000, size=count),
            10 ** random.uniform(3, 11, count),
            random.uniform(5e8, 2e9, count),
        ]
    ):
        assert repeats(sampled(sizes, seed, drift_db), sizes) == {}


@pytest.mark.parametrize("drift_db", [0, 0.3, 1.5])
@pytest.mark.parametrize(
    "kept",
    [
        [0, 1],
        [2, 1, 0],
        [0, 2, 3, 6],
        [9, 10, 11],
        [3, 0, 4, 1, 2],
        range(12),
        [0, 1, 2, 12, 13, 14, 15],
        [13, 2, 12, 0, 14, 1],
    ],
    ids=str,
)
def test_running_totals_with_gaps_resets_and_few_rows_in_any_order(kept, drift_db):
    blocks = sampled([1e9] * 16, 1, drift_db)
    totals = np.vstack([blocks[:12].cumsum(axis=0), blocks[12:].cumsum(axis=0)])[kept]
    rounds = (np.arange(16) % 12 + 1)[kept] * 1e9
    for files in (1, len(kept)):
        messages = [repeat.message for repeat in repeats(totals, rounds, files).values()]
        assert len(messages) == len(kept) and all("running totals" in m for m in messages)


def test_running_totals_at_uneven_times_or_beside_the_rounds_of_one_interval():
    sizes = np.random.default_rng(0).uniform(5e8, 2e9, 8).round()
    assert len(repeats(sampled(sizes, 0, 0.3).cumsum(axis=0), sizes.cumsum())) == 8
    assert len(repeats(sampled([1e9] * 6, 0, 1).cumsum(axis=0), [1e9] * 6)) == 6


def test_sums_are_found_wherever_they_stand():
    blocks = sampled([1e9] * 120, 0, 0.1)
    minutes = blocks.reshape(12, 10, -1).sum(axis=1)
    assert set(repeats([*minutes, *blocks], [1e10] * 12 + [1e9] * 120)) == set(range(12))
    some = [*blocks[:4], blocks[[0, 2, 5]].sum(axis=0), *blocks[4:7]]
    assert set(repeats(some, [1e9] * 4 + [3e9] + [1e9] * 3)) == {4}


def test_a_stretch_of_small_blocks_that_comes_twice():
    blocks = sampled([3e3] * 60, 0, 0)
    assert repeats(blocks, [3e3] * 60) == {} != repeats([*blocks, *blocks], [3e3] * 120)


@pytest.mark.parametrize(
    ("rows", "keys", "cause"),
    [
        (RUNNING[::-1], 0, "running totals"),
        ([added(LOG[:3], "morning"), *LOG[:3]], 3, "sum of 3 other blocks, from block t0"),
        ([*LOG[:2], LOG[0] | {"block": "new"}], 2, "repeat those of block t0"),
        (LOG[:2] * 2, 0, "repeat those of line 2"),
    ],
)
def test_repeated_rounds_are_no_key_alone_pooled_or_as_data(plan, rows, keys, cause):
    results = [*qkdrate.lengths(plan, write(rows))]
    assert sum(result.kind == "key" for result in results) == keys
    assert qkdrate.total(results).usable_length == sum(
        r.key_length for r in results if not r.warnings
    )
    (pooled,) = qkdrate.lengths(plan, "log.csv", pool=None)
    Path("data.yaml").write_text(f"{systems.DEVICES}data: log.csv\nfinite: {{}}")
    block = qkdrate.load("data.yaml").source.compile().finite.block
    for sized in (next(r for r in results if r.kind != "key"), pooled, block):
        assert sized.kind == "estimate" and cause in sized.warnings[0]
        assert "first round" in sized.warnings[0]


def test_a_block_is_known_in_another_layout(plan):
    files = [write(TABLE, "table.csv"), write([wide(ROWS)], "summary.csv")]
    results = qkdrate.lengths(plan, files, LEAK, rounds=ROUNDS)
    assert [result.kind for result in results] == ["key", "estimate"]


def test_first_rounds_settle_blocks_that_look_like_running_totals(plan):
    rows = [LOG[0], added(LOG[2:4], "twice as long")]
    assert {r.kind for r in qkdrate.lengths(plan, rows)} == {"estimate"}
    assert {(r.kind, state(r)) for r in qkdrate.lengths(plan, numbered(rows))} == {
        ("key", "checked")
    }
    mixed = qkdrate.lengths(plan, [write(numbered(LOG[:2])), write(LOG[2:4], "more.csv")])
    assert {state(result) for result in mixed} == {"assumed"}


@pytest.mark.parametrize(
    "rows",
    [
        changed(numbered(LOG[:3]), 2, **{"first round": 2 * 10**9 - 1}),
        timed((0, 1), (1, 2.5), (2, 3)),
        timed(("23:50", "23:55"), ("23:55", "00:05"), ("23:59", "00:00")),
        timed(
            *(
                (f"2026-03-01T{a}", f"2026-03-01T{b}")
                for a, b in [
                    ("08:00Z", "09:00Z"),
                    ("09:00Z", "10:00Z"),
                    ("10:30+01:00", "11:30+01:00"),
                ]
            )
        ),
    ],
)
def test_overlapping_blocks_are_refused_in_any_order(plan, rows):
    for ordered in (rows, rows[::-1]):
        results = {result.block: result for result in qkdrate.lengths(plan, write(ordered))}
        assert state(results["t0"]) == "checked"
        assert "overlaps block t2" in results["t1"].message and results["t2"].key_length is None
    assert "overlaps" in next(qkdrate.lengths(plan, "log.csv", pool=None)).message
    assert [r.kind for r in qkdrate.lengths(plan, iter(rows))] == ["key", "key", None]
    Path("data.yaml").write_text(f"{systems.DEVICES}data: log.csv\n")
    with pytest.raises(qkdrate.InputError, match="overlaps"):
        qkdrate.load("data.yaml").describe()


def test_first_rounds_take_the_rounds_of_the_command(plan):
    rows = [row | {"rounds": None, "first round": n} for n, row in enumerate(LOG[:2])]
    assert "overlaps" in next(qkdrate.lengths(plan, rows, rounds=1e9)).message


def test_times_that_cannot_be_read_decide_nothing(plan):
    result = qkdrate.length(plan, timed(("01/02/2026 09:00", "01/02/2026 09:05")))
    assert (result.kind, state(result)) == ("key", "assumed") and "not used" in result.notes[-1]


def test_a_stream_gives_key_only_for_the_first_of_its_running_totals(plan):
    for rows in (RUNNING, RUNNING[::-1], [LOG[0], LOG[0] | {"block": "again"}]):
        kinds = [result.kind for result in qkdrate.lengths(plan, iter(rows))]
        assert kinds == ["key"] + ["estimate"] * (len(rows) - 1)
