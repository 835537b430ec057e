"""Curves as lines, with their comparisons and their legend."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qkdrate.report.curves import Curve, names_of
from qkdrate.report.picture import COLORS, label, scale_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

# A legend's label, and the style of its line.
Entry = tuple[str, dict[str, Any]]

_GREY = "0.2"
_DASHES = ((4, 2), (1, 1.5), (6, 1.5, 1, 1.5), (8, 3))
_MOST_MARKED_POINTS = 60
_MOST_ENTRIES_INSIDE = 9
_MOST_ENTRIES = 24


def draw_lines(axes: "Axes", curves: list[Curve], log: bool) -> list[Entry]:
    """Returns the legend's entries."""
    entries = _draw_curves(axes, curves, log)
    _scale_axes(axes, curves, log)
    axes.grid(color="0.9", linewidth=0.5)
    return entries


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


def _draw_curves(axes: "Axes", curves: list[Curve], log: bool) -> list[Entry]:
    """Draw the rates and their comparisons, and return the legend's entries."""
    from matplotlib.colors import to_rgb

    def line(x: Iterable[float], y: Iterable[float], **style: Any) -> None:
        xs, ys = np.array(list(x)), np.array(list(y))
        order = np.argsort(xs, kind="stable")
        ys = (np.where(ys > 0, ys, np.nan) if log else ys)[order]
        known = np.pad(np.isfinite(ys), 1)
        if style.get("marker") == "" and (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
            style |= {"marker": "o", "markevery": alone.tolist()}
        axes.plot(xs[order], ys, **style)

    named = list(zip(names_of(curves), curves, strict=True))
    distinct = list(dict.fromkeys(name for name, _ in named))
    colors = dict(zip(distinct, _colors(len(distinct)), strict=False))
    styles = _method_styles(curves)
    for name, curve in named:
        line(curve.x, curve.y, color=colors[name], clip_on=False, **styles[curve.method])
    keyed = {name for name, curve in named if any(curve.has_key) or np.isfinite(curve.y).any()}
    entries: list[Entry] = [
        (name if name in keyed else f"{name} (no key)", {"color": colors[name]})
        for name in distinct
        if name
    ]
    neutral = {"color": _GREY if entries else COLORS[0]}
    compared = dict.fromkeys(title for curve in curves for title in curve.compare)
    if len(styles) > 1:
        entries += [(method, neutral | style) for method, style in styles.items()]
    elif compared and not entries:
        entries.append(("key rate", neutral | styles[curves[0].method]))
    for title, dashes in zip(compared, itertools.cycle(_DASHES)):
        dashed = {"dashes": dashes, "linewidth": 1, "color": _GREY}
        entries.append((re.sub(r"(?<=[a-z]{2})_(?=[a-z]{2})", " ", title), dashed))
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


def _scale_axes(axes: "Axes", curves: Sequence[Curve], log: bool) -> None:
    xs = sorted({x for curve in curves for x in curve.x})
    scale_axis(axes, "x", xs, curves[0].x)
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


def add_legend(figure: "Figure | None", axes: "Axes", entries: list[Entry]) -> None:
    """Inside the axes if it hides nothing there, and otherwise beside them, in a wider `figure`."""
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

    if figure is None:
        add(axes, loc="best", edgecolor="none")
        return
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
