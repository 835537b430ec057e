import io
import math
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.text import Text

import qkdrate
from qkdrate import Result, Status
from qkdrate.report.curves import Curves
from qkdrate.report.plot import draw
from tests.closed_forms import bb84


def curve(xs, rate, held=None, **fields):
    held = held or {}
    blank = Result(
        file="a.yaml", protocol="A", method="tight", status=Status.OPTIMAL, swept=("x", *held)
    )
    return [
        replace(blank, parameters={"x": float(x), **held}, key_rate=rate(x), **fields) for x in xs
    ]


def figure(results, **options):
    curves = Curves()
    for result in results:
        curves.add(result)
    return draw(curves, **options)


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_axes_have_units_and_each_second_value_a_curve():
    units = {"x": "dB", "L": "km"}
    results = [
        r for L in (1.0, 2.0) for r in curve([2, 0, 1], lambda x, L=L: x + L, {"L": L}, units=units)
    ]
    (axes,) = figure(results).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x (dB)", "Key rate (bits per signal)")
    assert legend(axes) == ["L = 1 km", "L = 2 km"]
    assert [list(line.get_ydata()) for line in axes.lines] == [[1, 2, 3], [2, 3, 4]]


def test_a_comparison_is_dashed_and_drawn_once_if_shared():
    results = [r for L in (1.0, 2.0) for r in curve([0, 1], abs, {"L": L}, compare={"known": 0.5})]
    (axes,) = figure(results).axes
    assert [line.get_linestyle() for line in axes.lines] == ["-", "-", "--"]
    assert legend(axes)[-1] == "known"


def test_a_point_without_a_rate_is_a_gap_not_a_zero():
    (line,) = figure(curve([0, 1, 2], lambda x: None if x == 1 else 1)).axes[0].lines
    assert [math.isnan(y) for y in line.get_ydata()] == [False, True, False]


@pytest.mark.parametrize(
    ("results", "scale", "scales"),
    [
        (curve(range(0, 61, 5), lambda x: 10 ** (-x / 10)), "auto", ("linear", "log")),
        (curve(range(0, 61, 5), lambda x: 10 ** (-x / 10)), "linear", ("linear", "linear")),
        (curve(range(25), lambda x: max(0, bb84(x / 200))), "auto", ("linear", "linear")),
        (curve([0.01, 0.1, 1], lambda x: 1 + x), "log", ("log", "log")),
        (curve([1], lambda x: 0), "log", ("linear", "linear")),
    ],
)
def test_log_axes_only_where_values_span_decades(results, scale, scales):
    (axes,) = figure(results, scale=scale).axes
    assert (axes.get_xscale(), axes.get_yscale()) == scales


def test_names_are_not_read_as_mathtext_or_hidden():
    name = "_$\\nonsense{$"
    drawn = figure(
        curve([0, 1], abs, protocol=name, units={"x": name}, compare={name: 1}, notes=(name,))
    )
    drawn.savefig(io.BytesIO(), format="png", dpi=30)
    assert sum(name in text.get_text() for text in set(drawn.findobj(Text))) == 4


def test_thresholds_are_drawn_against_what_they_differ_in():
    results = curve([2, 3], abs, swept=(), threshold="Q")
    results = [replace(r, parameters={**r.parameters, "Q": r.key_rate / 10}) for r in results]
    (axes,) = figure(results).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "Threshold of Q")
    assert axes.lines[0].get_xydata().tolist() == [[2, 0.2], [3, 0.3]]


@pytest.mark.parametrize(
    ("results", "cause"),
    [
        ([], "no results"),
        (curve([0], abs, swept=()), "only the results of sweeps"),
        (curve([0], abs) + curve([0], abs, units={"x": "km"}), "both x and x"),
        (curve([0], abs, swept=(), threshold="x"), "differ in one other"),
    ],
)
def test_results_that_make_no_picture_are_refused(results, cause):
    with pytest.raises(qkdrate.InputError, match=cause):
        figure(results)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.PDF", b"%PDF")]
)
def test_each_format_is_written_reproducibly(scratch, name, start):
    contents = []
    for _ in range(2):
        qkdrate.plot(curve([0, 1], abs, protocol="量子 <&>"), name)
        contents.append(Path(name).read_bytes())
    assert contents[0].startswith(start)
    assert contents[0] == contents[1]


def test_a_legend_never_hides_a_curve():
    zigzag = curve(range(40), lambda x: x % 2, compare={"known": 0.5})
    drawn = figure(zigzag)
    assert (drawn.axes[0].get_legend(), len(drawn.legends)) == (None, 1)


def test_on_a_log_axis_only_a_rate_of_zero_drops_to_the_axis():
    rates = {0: 0, 1: 1, 2: 1e-3, 3: None, 4: 1e-5, 5: 0, 6: 0}
    (axes,) = figure(curve(rates, rates.get), scale="log").axes
    assert [(drop.xy1, drop.xy2) for drop in axes.patches] == [
        ((1, 1), (0, 0)),
        ((4, 1e-5), (5, 0)),
    ]
    assert axes.get_ylim()[0] > 1e-6
