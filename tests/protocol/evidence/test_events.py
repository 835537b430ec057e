"""Tables and logs of events, and tables with a column for each detector."""

import csv
import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qkdrate
from qkdrate.model.correction import Code, KeyMap, Split
from tests.combinations.systems import System

pytestmark = pytest.mark.usefixtures("scratch")

BB84 = """\
systems:
  A: {signals: {H: zero, V: one, D: plus, A: minus}}
  B: {detectors: [{H: zero, V: one}, {D: plus, A: minus}]}
events:
  right: [{A: H, B: H}, {A: V, B: V}]
  wrong: [{A: H, B: V}, {A: V, B: H}]
  X_right: [{A: D, B: D}, {A: A, B: A}]
  X_wrong: [{A: D, B: A}, {A: A, B: D}]
data: {file: counts.csv, rounds: 4e16}
sifting: [{A: [H, V], B: [H, V]}]
key: A
"""
COUNTS = "event,count\nright,98e13\nwrong,2e13\nX_right,97e13\nX_wrong,3e13\n"


def h(p):
    return -p * math.log2(p) - (1 - p) * math.log2(1 - p)


def load(text, counts):
    Path("counts.csv").write_text(counts)
    Path("events.yaml").write_text(text)
    return qkdrate.load("events.yaml")


def test_events_give_the_rate_of_bb84():
    assert load(BB84, COUNTS).rate().key_rate == pytest.approx(
        (1 - h(0.02) - h(0.03)) / 40, rel=1e-4
    )


def test_the_cost_of_events_covers_flips():
    result = load(BB84.replace("key: A", "key: {system: A, flip: 0.1}"), COUNTS).rate()
    assert result.leak == pytest.approx(h(0.02 * 0.9 + 0.98 * 0.1) / 40, rel=1e-5)
    assert result.error_rate == pytest.approx(0.02)


def test_other_stands_in_for_the_rounds():
    whole = load(BB84.replace(", rounds: 4e16", ""), f"{COUNTS}other,38e15\n")
    assert whole.rate().key_rate == pytest.approx(load(BB84, COUNTS).rate().key_rate, rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_no_table_with_the_totals_of_a_split_costs_more(seed):
    random, size = np.random.default_rng(seed), 2 + seed % 2
    symbols = np.indices((size, size, 2)).reshape(3, -1)
    key_map = KeyMap(
        (size, size, 2), np.zeros(symbols.shape[1], int), symbols, 0, (2,), 0.1 * (seed % 4 > 1)
    )
    event = random.integers(1 + seed % 5, size=symbols.shape[1])
    events = [np.flatnonzero(event == n) for n in np.unique(event)]
    table, code = random.dirichlet([0.3] * len(event)), (Code(1.2), Code(beta=0.9))[seed % 3 > 0]
    totals = np.array([table[outcomes].sum() for outcomes in events])
    assert key_map.cost(code, table) <= Split(key_map, events).cost(code, totals) + 1e-12
    singles = Split(key_map, [*np.arange(len(table))[:, None]])
    assert singles.cost(Code(), table) == pytest.approx(key_map.cost(Code(), table))


FINITE = BB84.replace("4e16", "4e7") + "finite: {}\n"
SMALL = "event,count\nright,980000\nwrong,20000\nX_right,970000\nX_wrong,30000\n"
UNSPLIT = (
    "  right: [{A: H, B: H}, {A: V, B: V}]\n  wrong: [{A: H, B: V}, {A: V, B: H}]",
    "  key: {A: [H, V], B: [H, V]}",
)


@pytest.mark.parametrize(
    ("old", "new", "counts", "said"),
    [
        ("X_wrong: [{A: D, B: A}", "X_wrong: [{A: D}", SMALL, ":8: events.X_wrong.*overlaps"),
        ("{A: H, B: V}, {A: V, B: H}", "{A: H, B: V}", SMALL, "sifting.*none holds A=V, B=H"),
        ("{A: H, B: V}", "{A: H, B: [V, none]}", SMALL, ":6: events.wrong: .*Split it"),
        ("X_wrong:", "other:", SMALL, "all the rest"),
        ("X_wrong:", "Total:", SMALL, "another use"),
        ("X_wrong:", "leak:", SMALL, "another use"),
        ("key: A", "key: A\nbases: {Z: [H, V]}", SMALL, "together with 'bases'"),
        (*UNSPLIT, "event,count\nkey,1000000\nX_right,970000\n", "do not split"),
        ("", "", SMALL.replace("wrong,20000\n", "", 1), "count of"),
        ("", "", SMALL + "right,5\n", "counts.csv:6: .*repeated"),
        ("", "", SMALL + "Y,5\n", "counts.csv:6: event: 'Y' is unknown"),
        ("", "", SMALL + "other,5\n", "holds 2,000,005 rounds"),
        ("4e7", "1.5e6", SMALL, "contradict|more than all"),
        (", rounds: 4e7", "", SMALL, "rounds"),
        ("", "", "name,number\nright,1\n", "columns event and count"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("finite", ["", "finite: {}\n"])
def test_doubtful_events_are_refused(old, new, counts, said, finite):
    with pytest.raises(qkdrate.InputError, match=said):
        load(BB84.replace("4e16", "4e7").replace(old, new) + finite, counts).rate()


WITH_DECOYS = FINITE.replace("4e7", "1e10").replace(
    "signals: {H: zero, V: one, D: plus, A: minus}",
    "coherent: {H: zero, V: one, D: plus, A: minus}, phases: continuous, cutoff: 3,\n"
    "    intensities: {signal: 0.5, decoy: 0.1}, intensity_probabilities: [0.8, 0.2]",
)


@pytest.mark.parametrize("shown_by", ["other", "rounds"])
def test_events_that_show_other_shares_of_the_intensities_give_no_key(shown_by):
    """More decoys than planned look like a better channel."""

    def table(shares):
        rows = ["intensity,event,count,rounds"]
        for (name, mean), share in zip([("signal", 0.5), ("decoy", 0.1)], shares, strict=True):
            pulses, names = round(1e10 * share), ["right", "wrong", "X_right", "X_wrong"]
            counts = [round(pulses * -math.expm1(-mean / 10) / 4 * p) for p in (0.99, 0.01) * 2]
            rows += [f"{name},{event},{n}," for event, n in zip(names, counts, strict=True)]
            if shown_by == "rounds":
                rows[-1] += str(pulses)
            else:
                rows.append(f"{name},other,{pulses - sum(counts)},")
        return "\n".join(rows)

    plan = qkdrate.plan(load(WITH_DECOYS, table([0.8, 0.2])))
    assert qkdrate.length(plan, "counts.csv").key_length > 0
    Path("counts.csv").write_text(table([0.79, 0.21]))
    results = [qkdrate.length(plan, "counts.csv")]
    if shown_by == "other":
        text = WITH_DECOYS.replace("finite: {}", "").replace("1e10", "1e10, systematic: 6%")
        results.append(load(text, table([0.79, 0.21])).rate())
    for result in results:
        assert result.key_rate is None and "signal 0.79; decoy 0.21" in result.message


def test_a_range_needs_every_label():
    text = """\
systems:
  A: {coherent: [0.5, -0.5]}
  B: {heterodyne: {sectors: 2, range: 3}}
link: {loss_db: 3}
events: {all: {A: [0, 1]}}
sifting: [{A: [0, 1], B: [0, 1]}]
key: B
"""
    with pytest.raises(qkdrate.InputError, match=r"events: .*every label"):
        load(text, "").rate()


def test_a_stated_leak_stands_in_for_a_split():
    counts = "event,count,leak\nkey,1000000,150000\nX_right,970000,\nX_wrong,30000,\n"
    unsplit = load(FINITE.replace(*UNSPLIT), counts).rate()
    split = load(FINITE, SMALL).rate()
    assert (unsplit.kind, split.kind, split.error_rate) == ("key", "estimate", 0.02)
    assert split.leak * 4e7 == pytest.approx(1e6 * h(0.02))
    assert unsplit.entropy == pytest.approx(split.entropy, rel=1e-6)
    free = load(FINITE.replace(*UNSPLIT), counts.replace("150000", "0")).rate()
    assert "The leak is 0" in free.warnings[0] and not unsplit.warnings


def test_the_events_of_the_key_are_merged_unless_errors_are_public():
    def classes(more):
        return set(load(FINITE + more, SMALL).source.compile().finite.class_map.names)

    assert classes("") == {"right and wrong", "X_right", "X_wrong", "other rounds"}
    assert classes("error_correction: {errors: public}") >= {"right", "wrong"}


@pytest.fixture(scope="module", params=["sending_or_not", "mode_pairing"])
def bundled(request):
    """A bundled plan, its file, and the block that comes with it as one row of a log."""
    path = qkdrate.examples()[request.param]
    rows = list(csv.DictReader(path.with_suffix(".csv").read_text().splitlines()))
    block = {row["event"]: int(row["count"]) for row in rows} | {"rounds": int(rows[0]["rounds"])}
    return qkdrate.plan(qkdrate.load(path)), path, block


def test_a_bundled_table_gives_a_certified_key(bundled, cli):
    plan, path, block = bundled
    result = qkdrate.length(plan, path.with_suffix(".csv"), certify=True)
    assert result.key_length == pytest.approx(plan.forecast[1], rel=0.05)
    assert result.rounds == block["rounds"]
    with open("key.npz", "wb") as stream:
        qkdrate.write_certificate(result.certificate, stream)
    checked = qkdrate.verify("key.npz", path)
    assert (checked.key_length, checked.rounds) == (result.key_length, result.rounds)
    assert qkdrate.length(plan, block).key_length == result.key_length
    assert cli("report", "key.npz", "-o", "key.html").status == 0


def test_each_round_of_a_log_of_events_counts_once(bundled):
    plan, _, block = bundled
    block = block | {"leak": math.ceil(1.01 * plan.forecast[0])}
    assert qkdrate.length(plan, block | {"first round": 0}, record="keys.db").kind == "key"
    random = np.random.default_rng(0)
    fresh = {name: int(random.poisson(n)) for name, n in block.items()} | {
        name: block[name] for name in ("rounds", "leak")
    }
    if plan.pairs is None:
        del fresh["other"]
    overlapping = fresh | {"first round": block["rounds"] - 1}
    for again in (block, overlapping):
        with pytest.raises(qkdrate.InputError):
            qkdrate.length(plan, again, record="keys.db")
    later = fresh | {"first round": block["rounds"]}
    assert qkdrate.length(plan, later, record="keys.db").kind == "key"
    arriving = list(qkdrate.lengths(plan, iter([block, block])))
    assert qkdrate.total(arriving).usable_length <= arriving[0].key_length


def test_pairs_must_all_be_counted_and_fit_into_their_slots(bundled):
    plan, _, block = bundled
    without = {name: count for name, count in block.items() if name != "other"}
    if plan.pairs is None:
        assert qkdrate.length(plan, without).key_length == qkdrate.length(plan, block).key_length
        return
    with pytest.raises(qkdrate.InputError, match="Add the count of other"):
        qkdrate.length(plan, without)
    with pytest.raises(qkdrate.InputError, match="cannot hold"):
        qkdrate.length(plan, block | {"rounds": 10**8})
    # The key rests on the pairs alone.
    slow, fast = (qkdrate.length(plan, block | {"rounds": n}) for n in (10**14, 10**12))
    assert slow.key_length == fast.key_length and fast.key_rate == pytest.approx(
        100 * slow.key_rate
    )


def test_the_slots_of_a_certificate_are_compared_with_its_pairs_and_its_file():
    """They set the bits per second, and no proof covers them."""
    text = qkdrate.examples()["mode_pairing"].read_text().replace("o: 0}", "o: 0}\n    cutoff: 2")
    plan = load(text, "").using(certify=True).rate().certificate

    def with_slots(slots):
        return replace(plan, claim=replace(plan.claim, slots=slots))

    assert not any("slots, and" in note for note in qkdrate.verify(plan, "events.yaml").notes)
    assert "10,000,000,000 slots" in qkdrate.verify(with_slots(10**10), "events.yaml").notes[0]
    assert not qkdrate.verify(replace(plan, pairs=None)).accepted
    with pytest.raises(qkdrate.InputError, match="twice the pairs"):
        with_slots(10**9)


def test_counted_pairs_pay_for_a_grid_and_verify():
    path = qkdrate.examples()["mode_pairing"]
    text = (
        path.read_text()
        .replace("span: span}", "span: 2000}")
        .replace("o: 0}", "o: 0}\n    cutoff: 3")
    )
    text = text[: text.index("link:")] + "data: counts.csv\n" + text[text.index("events:") :]
    result = load(text, path.with_suffix(".csv").read_text()).using(certify=True).rate()
    assert result.hindsight < 30 and "visibility" in result.certificate.grid.settings
    assert qkdrate.verify(result.certificate, "events.yaml").key_length == result.key_length > 0


def by_detector(system, titles, *, by_basis):
    """The system's table, with a column for each of the `titles`."""
    counts, lines = system.counts(), [["intensity", "A", *["basis"] * by_basis, *titles]]
    for intensity, signal in itertools.product(system.intensities, system.signals):
        row = [counts[intensity, signal, label] for label in system.outcomes]
        if by_basis:
            lines.append([intensity, signal, "Z", *row[:2], row[4] - 1000])
            lines.append([intensity, signal, "X", *row[2:4], 1000])
        else:
            lines.append([intensity, signal, *row])
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


DECOYS = System("decoys", "exact", "table", "all", "Z", "A", True, 3, 0.01, 0.7)
BASES = "bases: {Z: [H, V], X: [D, A]}\n"


@pytest.mark.parametrize(
    ("titles", "more"),
    [
        (["H", "V", "D", "A", "none"], ""),
        (["B=H", "B V", "count D", "A counts", "None"], ""),
        (["H/D", "A/V", "none"], BASES),
        (["D0", "D1", "none"], BASES + "columns: {B=H/D: D0, V/A: D1}"),
    ],
)
def test_a_table_may_have_a_column_for_each_detector(titles, more):
    system = DECOYS.but(more=more)
    wide = system.load(csv=by_detector(system, titles, by_basis=len(titles) == 3))
    wide, long = (p.source.compile().finite.block for p in (wide, system.load()))
    assert np.array_equal(wide.counts, long.counts)


@pytest.mark.parametrize(
    ("titles", "said"),
    [
        (["H/V", "D/A", "none"], "several labels of this row's basis"),
        (["H", "V", "none"], "not of this row's basis"),
        (["H/D", "H/A", "none"], "two columns"),
        (["H/D", "V", "D", "A", "none"], "Add a column basis"),
        (["H", "V", "D", "spare", "none"], "B = A is missing"),
    ],
)
def test_doubtful_detectors_are_refused(titles, said):
    system = DECOYS.but(more=BASES)
    with pytest.raises(qkdrate.InputError, match=said):
        system.load(csv=by_detector(system, titles, by_basis=len(titles) == 3)).rate()
