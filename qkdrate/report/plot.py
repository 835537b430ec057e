"""Curves drawn to a file, at the size of a journal's column and a half."""

import itertools
import os
import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qkdrate.errors import InputError
from qkdrate.report.curves import Curve, Curves, is_geometric, spans_decades
from qkdrate.report.text import printable
from qkdrate.study.files import replacing
from qkdrate.study.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

# A legend's label, and the style of its line.
Entry = tuple[str, dict[str, Any]]

SCALES = ("auto", "linear", "log")

# Without dates, the same results give the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "qkdrate",
}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_GREY = "0.2"
_DASHES = ((4, 2), (1, 1.5), (6, 1.5, 1, 1.5), (8, 3))
_MOST_MARKED_POINTS = 60
_MOST_ENTRIES_INSIDE = 9
_MOST_ENTRIES = 24


def plot(
    results: Iterable[Result],
    path: str | os.PathLike[str],
    *,
    scale: str = "auto",
    title: str | None = None,
) -> None:
    """Draw sweeps' key rates, or a series of thresholds, to a .png, .svg or .pdf file.

    `scale` is that of the vertical axis: "linear", "log", or "auto" for log where the rates span
    decades.

    >>> plot(qkdrate.sweep(qkdrate.load("bb84.yaml"), "Q=0:0.1:3"), "bb84.svg")
    """
    file = os.fspath(path)
    picture_format(file)
    curves = Curves()
    for result in results:
        curves.add(result)
    save_plot(curves, file, scale, title)


def picture_format(path: str) -> str:
    suffix = os.path.splitext(path)[1].lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError("a plot's name must end in .png, .svg or .pdf.", path)
    return suffix


def save_plot(curves: Curves, path: str, scale: str = "auto", title: str | None = None) -> None:
    save_figure(lambda: draw(curves, scale, title), path)


def save_figure(drawing: Callable[[], "Figure"], path: str) -> None:
    import matplotlib.style

    format = picture_format(path)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from")
        figure = drawing()
        with replacing(path) as stream:
            figure.savefig(stream, format=format, metadata=_METADATA[format])


def draw(curves: Curves, scale: str = "auto", title: str | None = None) -> "Figure":
    from matplotlib.figure import Figure

    if scale not in SCALES:
        raise InputError(f"there is no scale {scale}. Choose auto, linear or log.")
    drawn = curves.finish()
    log = spans_decades(drawn) if scale == "auto" else scale == "log"
    log = log and any(y > 0 for curve in drawn for y in curve.y)
    figure = Figure(figsize=(5.2, 3.6), layout="constrained")
    axes = figure.add_subplot()
    entries = _draw_curves(axes, drawn, log)
    _scale_axes(axes, drawn, log)
    axes.grid(color="0.9", linewidth=0.5)
    axes.set_xlabel(label(curves.x_label), parse_math=False)
    axes.set_ylabel(label(curves.y_label), parse_math=False)
    protocols = {curve.protocol for curve in drawn}
    if title is None:
        title = drawn[0].protocol if len(protocols) == 1 else ""
    axes.set_title(label(title), parse_math=False)
    if curves.notes:
        footnote = "\n".join(label(f"Note: {note}", 95) for note in curves.notes)
        figure.supxlabel(footnote, x=0.01, ha="left", fontsize=6.5, color="0.3", parse_math=False)
    if entries:
        _add_legend(figure, axes, entries)
    return figure


def label(text: str, width: int = 60) -> str:
    return textwrap.fill(printable(text), width, max_lines=4, placeholder=" …")


def _names(curves: Sequence[Curve]) -> list[str]:
    """For each curve, whatever but the method tells it from the others."""
    several = len({curve.protocol for curve in curves}) > 1
    names = []
    for curve in curves:
        peers = [other for other in curves if other.protocol == curve.protocol]
        held = [text for text in curve.held if any(text not in other.held for other in peers)]
        names.append(", ".join([curve.protocol] * several + held))
    return names


def _colors(count: int) -> Sequence[Any]:
    from matplotlib import colormaps

    if count <= len(COLORS):
        return COLORS
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _method_styles(curves: Sequence[Curve]) -> dict[str, dict[str, Any]]:
    """One method is a line through its points. Beside the tight line, another is open circles."""
    methods = sorted({curve.method for curve in curves}, key=lambda method: method != "tight")
    if len(methods) == 1:
        few = max(len(curve.x) for curve in curves) <= _MOST_MARKED_POINTS
        return {methods[0]: {"marker": "o" if few else "", "markersize": 2.5}}
    circles = {"linestyle": "", "marker": "o", "markersize": 3.5, "markerfacecolor": "white"}
    return {method: {} if method == "tight" else circles for method in methods}


def _draw_curves(axes: "Axes", curves: Sequence[Curve], log: bool) -> list[Entry]:
    """Draw the rates and their comparisons, and return the legend's entries."""
    from matplotlib.colors import to_rgb

    def line(x: Iterable[float], y: Iterable[float], **style: Any) -> None:
        xs, ys = np.array(list(x)), np.array(list(y))
        order = np.argsort(xs, kind="stable")
        axes.plot(xs[order], (np.where(ys > 0, ys, np.nan) if log else ys)[order], **style)

    named = list(zip(_names(curves), curves, strict=True))
    distinct = list(dict.fromkeys(name for name, _ in named))
    colors = dict(zip(distinct, _colors(len(distinct)), strict=False))
    styles = _method_styles(curves)
    for name, curve in named:
        line(curve.x, curve.y, color=colors[name], clip_on=False, **styles[curve.method])
        if log and styles[curve.method].get("linestyle") != "":
            _drop_to_axis(axes, curve, colors[name])
    entries: list[Entry] = [(name, {"color": colors[name]}) for name in distinct if name]
    neutral = {"color": _GREY if entries else COLORS[0]}
    compared = dict.fromkeys(title for curve in curves for title in curve.compare)
    if len(styles) > 1:
        entries += [(method, neutral | style) for method, style in styles.items()]
    elif compared and not entries:
        entries.append(("key rate", neutral | styles[curves[0].method]))
    for title, dashes in zip(compared, itertools.cycle(_DASHES)):
        dashed = {"dashes": dashes, "linewidth": 1, "color": _GREY}
        entries.append((title, dashed))
        owners = {name: curve.compare[title] for name, curve in named if title in curve.compare}
        first = next(iter(owners.values()))
        if all(points == first for points in owners.values()):
            line(first, first.values(), **dashed)
            continue
        for name, points in owners.items():
            # Darker than its curve, so that it shows where the two coincide.
            shade = 0.5 * np.array(to_rgb(colors[name]))
            line(points, points.values(), **dashed | {"color": shade})
    return entries


def _drop_to_axis(axes: "Axes", curve: Curve, color: Any) -> None:
    """A log axis has no zero, and a curve that just stopped would look like missing data."""
    from matplotlib.patches import ConnectionPatch

    for ends in itertools.pairwise(sorted(zip(curve.x, curve.y, strict=True))):
        for (x, y), (beyond, rate) in (ends, ends[::-1]):
            if y > 0 and rate == 0:
                # The foot is tied to the frame, so it does not stretch the axis.
                frame = axes.get_xaxis_transform()
                drop = ConnectionPatch((x, y), (beyond, 0), axes.transData, frame)
                drop.set(color=color, linewidth=_STYLE["lines.linewidth"], zorder=2)
                axes.add_artist(drop)


def _scale_axes(axes: "Axes", curves: Sequence[Curve], log: bool) -> None:
    from matplotlib.ticker import MaxNLocator

    xs = sorted({x for curve in curves for x in curve.x})
    if is_geometric(curves[0].x) and xs[0] > 0:
        axes.set_xscale("log")
    elif len(xs) > 1 and all(x.is_integer() for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if len(xs) > 1:
        axes.set_xlim(xs[0], xs[-1])
    if log:
        axes.set_yscale("log")
        return
    # A comparison may dive far below zero, where there is nothing to compare.
    lowest = min((y for curve in curves for y in curve.y if y < 0), default=0)
    highest = max(
        (y for line in axes.lines for y in np.ravel(line.get_ydata()) if y > 0), default=1
    )
    axes.set_ylim(1.05 * lowest, 1.05 * highest)
    axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)


def _add_legend(figure: "Figure", axes: "Axes", entries: list[Entry]) -> None:
    """Inside the axes if it hides nothing there, and otherwise beside them."""
    from matplotlib.lines import Line2D

    if len(entries) > _MOST_ENTRIES:
        # The colours run in order, so a sample of the curves is key enough.
        picks = np.linspace(0, len(entries) - 1, _MOST_ENTRIES).round().astype(int)
        entries = [entries[pick] for pick in picks]

    def add(owner: "Axes | Figure", **placing: Any) -> "Legend":
        # Labels are set afterwards, as matplotlib drops those that start with an underscore.
        handles = [Line2D([], [], **style) for _, style in entries]
        legend = owner.legend(handles, ["-"] * len(entries), **placing)
        for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label(name, 36), parse_math=False)
        return legend

    if len(entries) <= _MOST_ENTRIES_INSIDE:
        legend = add(axes, loc="best", edgecolor="none")
        figure.draw_without_rendering()
        covered = legend.get_window_extent()
        paths = (axes.transData.transform_path(line.get_path()) for line in axes.lines)
        if not any(path.intersects_bbox(covered, filled=False) for path in paths):
            return
        legend.remove()
    add(figure, loc="outside right center", frameon=False, labelspacing=0.35)
    figure.set_figwidth(6.6)
