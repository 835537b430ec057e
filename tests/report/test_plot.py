import io
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import qkdrate
from qkdrate import Result, Status
from tests.closed_forms import bb84


def curve(xs, rate, held=None, **fields):
    held = held or {}
    blank = Result(
        file="a.yaml", protocol="A", method="tight", status=Status.OPTIMAL, swept=("x", *held)
    )
    return [
        replace(blank, parameters={"x": float(x), **held}, key_rate=rate(x), **fields) for x in xs
    ]


figure = qkdrate.plot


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
        (curve([0, 9], lambda x: 1 / (1 + x), units={"x": "km"}), "auto", ("linear", "log")),
        (curve([10000, 21544, 46416, 100000], lambda x: 1), "auto", ("log", "linear")),
        (curve([1, 11, 21, 30], lambda x: 1), "auto", ("linear", "linear")),
        (curve([1], lambda x: 0), "log", ("linear", "linear")),
    ],
)
def test_log_axes_only_where_values_span_decades(results, scale, scales):
    (axes,) = figure(results, scale=scale).axes
    assert (axes.get_xscale(), axes.get_yscale()) == scales


def test_names_are_not_read_as_mathtext_or_hidden():
    name = "_$\\nonsense{$"
    drawn = figure(
        curve(
            [0, 1],
            abs,
            protocol=name,
            units={"x": name},
            compare={name: 1},
            notes=(name,),
            labels={"x": name},
        ),
        notes=True,
    )
    drawn.savefig(io.BytesIO(), format="png", dpi=30)
    assert sum(name in text.get_text() for text in set(drawn.findobj(Text))) == 4


def test_thresholds_are_drawn_against_what_they_differ_in():
    results = curve([2, 3], abs, swept=(), threshold="Q")
    results = [replace(r, parameters={**r.parameters, "Q": r.key_rate / 10}) for r in results]
    (axes,) = figure(results).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "Q at the threshold")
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
    zigzag = curve(range(40), lambda x: 1e-9 + x % 2, compare={"known": 0.5})
    drawn = figure(zigzag, scale="linear")
    assert (drawn.axes[0].get_legend(), len(drawn.legends)) == (None, 1)


@pytest.mark.parametrize("scale", ["log", "linear"])
def test_a_curve_ends_where_key_ends(scale):
    rates = {0: 0, 1: 1, 2: 1e-3, 3: None, 4: 1e-5, 5: 0, 6: 0}
    (axes,) = figure(curve(rates, rates.get), scale=scale).axes
    assert np.isfinite(axes.lines[0].get_ydata()).tolist() == [bool(y) for y in rates.values()]
    assert (axes.get_xlim(), len(axes.patches)) == ((0, 6), 0)


def test_a_lone_point_of_a_fine_sweep_and_a_curve_without_key_still_show():
    results = curve(range(70), lambda x: x == 3) + curve([0], abs, protocol="B", file="b.yaml")
    (axes,) = figure(results).axes
    assert np.flatnonzero(axes.lines[0].get_markevery()).tolist() == [3]
    assert legend(axes) == ["A", "B (no key)"]


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_notes_are_in_the_metadata_and_drawn_on_request(scratch, suffix):
    results = curve([1, 2], abs, notes=("Trusted.",), warnings=("Odd.",))
    plain = figure(results, f"a.{suffix}")
    assert all(text in Path(f"a.{suffix}").read_bytes() for text in (b"Trusted.", b"Warning: Odd."))
    assert not plain.texts
    assert figure(results, notes=True).texts[0].get_text() == "Warning: Odd.\nNote: Trusted."


@pytest.mark.parametrize(("text", "is_math"), [(r"Mean $\mu_A$", True), ("Mean", False)])
def test_a_label_replaces_the_name(text, is_math):
    (axes,) = figure(curve([1], abs, labels={"x": text}, units={"x": "km"})).axes
    assert (axes.get_xlabel(), axes.xaxis.label.get_parse_math()) == (f"{text} (km)", is_math)


@pytest.mark.parametrize(
    ("y", "label", "values"),
    [
        (None, "Key rate (bits per second)", [1e3, 0.5]),
        ("key_rate", "Key rate (bits per signal)", [1, 5e-4]),
        ("leak", "Leak (bits per signal)", [0.25]),
        ("mu", "μ", [0.75]),
        ("parameters.leak", "Leak", [7]),
        ("compare.known", "known", [5e-4]),
    ],
)
def test_any_number_can_be_the_vertical_axis(y, label, values):
    results = curve(
        [1], abs, {"mu": 0.75, "leak": 7}, leak=0.25, clock=1e3, compare={"known": 5e-4}
    )
    (axes,) = figure(results, y=y).axes
    assert axes.get_ylabel() == label
    assert [line.get_ydata()[0] for line in axes.lines] == pytest.approx(values)


def test_the_axis_says_no_more_than_all_results_do():
    results = curve([1], abs, clock=1e9) + curve([1], abs, file="copy.yaml", kind="estimate")
    (axes,) = figure(results).axes
    assert axes.get_ylabel() == "Estimated key rate (bits per signal)"
    assert legend(axes) == ["a", "copy"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"y": "keyrate"}, "mean key_rate"),
        ({"y": "key_length"}, "none of these"),
        ({"style": "map"}, "two parameters"),
        ({"style": "bars"}, "no style"),
    ],
)
def test_options_that_make_no_picture_are_refused(options, cause):
    with pytest.raises(qkdrate.InputError, match=cause):
        figure(curve([0, 1], abs), **options)


def grid(**fields):
    rates = {1.0: [2, 1, 0], 2.0: [1, 0, None]}
    return [r for L in rates for r in curve([2, 0, 1], rates[L].__getitem__, {"L": L}, **fields)]


def test_a_map_has_the_edge_between_key_and_none():
    axes, bar = figure(grid(), style="map").axes
    _, mesh, edge = axes.collections
    assert mesh.get_array().reshape(2, 3).tolist() == [[2, 1, None], [1, None, None]]
    assert [segment.tolist() for segment in edge.get_segments()] == [
        [[1.5, 1], [1.5, 1.5]],
        [[0.5, 1.5], [0.5, 2]],
        [[0.5, 1.5], [1.5, 1.5]],
    ]
    assert legend(axes) == ["edge of key", "no key", "no result"]
    assert (axes.get_ylabel(), bar.get_ylabel()) == ("L", "Key rate (bits per signal)")
    *panels, _ = figure(grid() + grid(protocol="B", file="b.yaml"), style="map").axes
    assert [panel.get_title() for panel in panels] == ["A", "B"]


def test_the_callers_axes_are_drawn_in_and_keep_their_figure():
    left, right = (page := Figure(figsize=(9, 3))).subplots(1, 2)
    assert figure(grid(), ax=left) is figure(grid(), ax=right, style="map") is page
    assert (len(left.lines), len(right.collections), page.get_figwidth()) == (2, 3, 9)
    with pytest.raises(qkdrate.InputError, match="2 maps"):
        figure(grid() + grid(file="b.yaml"), ax=right, style="map")
    assert figure(grid())._repr_png_().startswith(b"\x89PNG")
