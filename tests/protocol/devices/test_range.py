"""Heterodyne detection with a `range`: its messages, its files, and its agreement with `cutoff`."""

import os
import random
import re
from pathlib import Path

import numpy as np
import pytest

import qkdrate
from qkdrate import solver

FILE = """\
systems:
  A: {coherent: [0.6, -0.6]}
  B:
    heterodyne:
      range: 2
      sectors: 2
      rings: [0.7, 1.4]
link: {loss_db: 1, excess_noise: 0.01}
sifting: [{A: [0, 1], B: [0, 1]}]
key: B
"""
FINITE = "finite: {rounds: 1e9, test: 10%}\n"


def load(*changes, more=""):
    text = FILE + more
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("range.yaml").write_text(text)
    return qkdrate.load("range.yaml")


@pytest.mark.parametrize(
    ("changes", "more", "line", "cause"),
    [
        ([("range: 2", "range: 2\n      cutoff: 9")], "", 5, "together with 'cutoff'"),
        ([("1.4]", "2.5]")], "", 7, "2.5 is not within the range"),
        ([("rings: [0.7, 1.4]", "radius: 2")], "", 7, "2 is not within the range"),
        ([("heterodyne", "homodyne"), ("sectors", "threshold")], "", 5, "can be squeezed"),
        ([("range: 2", "range: 12")], "", 5, "more than 100 photon levels"),
        ([("range: 2", "range: 2\n      efficiency: 0.01")], "", 5, "more than 100 photon"),
        ([("B: [0, 1]", "B: [0, beyond]")], "", 9, "beyond give no key"),
        ([("link: {loss_db: 1, excess_noise: 0.01}", "")], "", 5, "Add a link or data"),
        ([], "statistics: bases\nbases: {Z: [0, 1]}", 11, "frequency of every label"),
        ([], "constraints: [{operator: A(0), value: 0.5}]", 11, "any number of photons"),
        ([("{coherent: [0.6, -0.6]}", "{heterodyne: {range: 1, sectors: 2}}")], "", 5, "one such"),
    ],
)
def test_what_the_proof_does_not_cover_is_refused(scratch, changes, more, line, cause):
    with pytest.raises(qkdrate.InputError, match=cause) as caught:
        load(*changes, more=more).describe()
    assert caught.value.line == line


def test_a_wide_range_gives_the_entropy_of_a_high_cutoff_with_the_same_labels(scratch):
    inner = ("B: [0, 1]", "B: [['0_0', '0_1', '0_2'], ['1_0', '1_1', '1_2']]")
    cut = load(("range: 2", "cutoff: 32"), ("1.4]", "1.4, 3]"), inner).source.compile().problem
    joined = [name.replace("B=1_3", "B=0_3") for name in cut.names]
    sums = np.array([[name == own for name in joined] for own in dict.fromkeys(joined)])
    operators = np.tensordot(sums, [cut.operators[n] for n in range(len(joined))], 1)
    assumed = qkdrate.solve(qkdrate.Problem(cut.kraus, cut.key, operators, sums @ cut.lower))
    assert 0 < assumed.entropy - load(("range: 2", "range: 3")).rate().entropy < 1e-5


def test_a_range_takes_the_cutoff_off_the_premises_as_the_note_says(scratch):
    assumed = load(("range: 2", "cutoff: 9"), ("1.4]", "1.4, 3]")).source.compile()
    (advised,) = re.findall(r"range: [\d.]*\d", " ".join(assumed.notes))
    proven = load(("range: 2", advised), ("1.4]", "1.4, 3]")).source.compile()
    ids = [{premise.id for premise in own.premises} for own in (assumed, proven)]
    assert (ids[0] - ids[1], ids[1] - ids[0]) == ({"B.cutoff"}, {"B.range"})


@pytest.mark.parametrize(("end", "noted"), [(1.5, True), (2.5, False)])
def test_a_narrow_range_gets_a_note(scratch, end, noted):
    facts = load(("range: 2", f"range: {end}")).describe()
    assert any("The range is narrow" in text for _, text in facts) == noted


@pytest.mark.parametrize(
    ("more", "number", "tail"), [("", "format", "tail"), (FINITE, "plan_format", "reach")]
)
def test_a_file_with_a_tail_has_a_format_that_earlier_readers_refuse(cli, more, number, tail):
    load(("range: 2", "range: 0.5"), ("[0.7, 1.4]", "[0.2]"), more=more)
    assert cli("run", "range.yaml", "--certificate", "c.npz").status == 0
    assert cli("verify", "c.npz", "--protocol", "range.yaml").status == 0
    arrays = dict(np.load("c.npz"))
    assert arrays[number] == 3
    np.savez("lighter.npz", **arrays | {tail: arrays[tail] / 2})
    assert "its tail differs" in cli("verify", "lighter.npz", "--protocol", "range.yaml").stdout
    np.savez("negative.npz", **arrays | {tail: -arrays[tail]})
    assert cli("verify", "negative.npz").status != 0


def test_intervals_that_do_not_fit_in_memory_get_a_proven_bound_from_their_middles(
    scratch, monkeypatch
):
    protocol, solve_tight = (
        load(("range: 2", "range: 1"), ("[0.7, 1.4]", "[0.5]")),
        solver.solve_tight,
    )
    best = protocol.rate()

    def equalities_only(problem, aim):
        if (problem.lower < problem.upper).any():
            raise MemoryError
        return solve_tight(problem, aim)

    monkeypatch.setattr(solver, "solve_tight", equalities_only)
    found = protocol.using(certify=True).rate()
    assert (
        found.entropy <= best.entropy + best.gap <= found.entropy + found.gap < best.entropy + 1e-4
    )
    assert qkdrate.verify(found.certificate).accepted


@pytest.mark.parametrize("seed", range(int(os.environ.get("QKDRATE_DRAWS", 6))))
def test_small_plans_verify_whichever_class_pays_for_the_tail(scratch, seed):
    draw = random.Random(seed).choice if seed else lambda options: options[0]
    size, test = draw([0.4, 0.3, 0.6, 0.9]), draw([10, 30, 50])
    rings, noise = draw(["[0.7, 1.4]", "[1]"]), draw([0.1, 0, 0.03])
    receiver = (
        f"range: {draw([2, 1.6, 2.5])}, sectors: 2, rings: {rings}, electronic_noise: {noise}"
    )
    (scratch / "p.yaml").write_text(
        f"systems:\n  A: {{coherent: [{size}, -{size}]}}\n  B: {{heterodyne: {{{receiver}}}}}\n"
        f"link: {{efficiency: {draw([0.7, 0.3, 0.9])}}}\nsifting: [{{A: [0, 1], B: [0, 1]}}]\n"
        f"key: B\nfinite: {{rounds: {draw([1e10, 1e5, 1e7, 1e12])}, test: {test}%}}\n"
    )
    plan = qkdrate.plan(qkdrate.load("p.yaml"))
    assert seed or plan.classes.count - 1 in plan.classes.tail.reach.column
    assert (verdict := qkdrate.verify(plan)).accepted, verdict.message
