"""A sweep of two parameters as a heat map, with the edge of the region that has key."""

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array
from qkdrate.report.curves import Curve, Curves, is_geometric, names_of, spread_widely
from qkdrate.report.picture import axis_text, label, scale_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12
_NO_KEY, _EDGE = "0.88", "#D55E00"
_CORNERS: tuple[Any, ...] = ("upper right", "upper left", "lower right", "lower left")


@dataclass(frozen=True, eq=False)
class Panel:
    """One map. Its tables have a row for each of `ys`, the values of the parameter `across`.

    `has_key` is 1, 0, or NaN where there is no rate.
    """

    name: str
    across: str
    xs: list[float]
    ys: list[float]
    values: Array
    has_key: Array


def check_shape(parameters: int, panels: int) -> None:
    """Refuse a sweep of so many parameters, or one that makes so many maps."""
    if parameters < 2:
        raise InputError("a map needs a sweep of two parameters, each with two or more values.")
    if panels > MOST_PANELS:
        raise InputError(
            f"this would be {panels:,} maps, one for each file, method and value of a third "
            f"parameter. The limit is {MOST_PANELS}."
        )


def panels_of(curves: list[Curve]) -> list[Panel]:
    check_shape(1 + min(len(curve.others) for curve in curves), 1)
    across, *others = dict.fromkeys(next(iter(curve.others)) for curve in curves)
    if others:
        raise InputError(f"one map cannot run along both {across} and {others[0]}.")
    groups: dict[tuple[object, ...], list[Curve]] = {}
    has_methods = len({curve.method for curve in curves}) > 1
    for curve, name in zip(curves, names_of(curves, without=across), strict=True):
        name = ", ".join(filter(None, [name, curve.method * has_methods]))
        groups.setdefault((name, curve.series), []).append(curve)
    panels = [_panel(str(name), across, rows) for (name, _), rows in groups.items()]
    check_shape(min(sum(size > 1 for size in panel.values.shape) for panel in panels), len(panels))
    return panels


def _panel(name: str, across: str, rows: list[Curve]) -> Panel:
    xs = sorted({x for curve in rows for x in curve.x})
    ys = sorted({curve.others[across] for curve in rows})
    values, has_key = np.full((2, len(ys), len(xs)), np.nan)
    for curve in rows:
        at = ys.index(curve.others[across]), np.searchsorted(xs, curve.x)
        values[at], has_key[at] = curve.y, np.array(curve.has_key, float)
    return Panel(name, across, xs, ys, values, has_key)


def spans_decades(curves: list[Curve]) -> bool:
    values = [y for curve in curves for y in curve.y]
    return not any(y < 0 for y in values) and spread_widely([y for y in values if y > 0])


def add_panels(figure: "Figure", count: int) -> list["Axes"]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = math.ceil(count / columns)
    if count > 1:
        figure.set_size_inches(1 + 2.7 * columns, 0.6 + 2.6 * rows)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def draw_maps(each: list["Axes"], panels: list[Panel], curves: Curves, log: bool) -> None:
    """The panels share one scale of colours."""
    from matplotlib.colors import LogNorm, Normalize

    tables = [np.where(p.values > 0, p.values, np.nan) if log else p.values for p in panels]
    shown = np.concatenate([table[np.isfinite(table)] for table in tables])
    norm = (LogNorm if log else Normalize)(*((shown.min(), shown.max()) if shown.size else (0, 1)))
    for axes, panel, table in zip(each, panels, tables, strict=True):
        borders = _borders(panel.xs), _borders(panel.ys)
        _shade(axes, borders, panel.has_key == 0)
        # As an image, so that a vector file has no seams between the cells.
        mesh = axes.pcolormesh(*borders, np.ma.masked_invalid(table), norm=norm, rasterized=True)
        _draw_edge(axes, borders, panel.has_key)
        for name, values in (("x", panel.xs), ("y", panel.ys)):
            scale_axis(axes, name, values, values)
        # Nothing is known beyond the outermost points.
        axes.set(xlim=(panel.xs[0], panel.xs[-1]), ylim=(panel.ys[0], panel.ys[-1]))
        axes.tick_params(which="both", direction="out")
        axes.xaxis.label.set(**axis_text(curves.x_label))
        axes.yaxis.label.set(**axis_text(curves.label_of(panel.across)))
        axes.set_title(label(panel.name, 32), parse_math=False, fontsize="medium")
    if shown.size:
        bar = each[0].figure.colorbar(mesh, ax=each)
        bar.ax.yaxis.label.set(**axis_text(curves.y_label))
    _add_legend(each, panels, shows_key=curves.shows_key)


def _borders(values: list[float]) -> Array:
    """Halfway between the points, on the scale of their axis."""
    points = np.array(values)
    before, after = points[:-1], points[1:]
    between = np.sqrt(before * after) if is_geometric(values) else (before + after) / 2
    return np.concatenate([points[:1], between, points[-1:]])


def _shade(axes: "Axes", borders: tuple[Array, Array], cells: Array) -> None:
    from matplotlib.colors import ListedColormap

    shaded = np.ma.masked_where(~cells, cells.astype(float))
    axes.pcolormesh(*borders, shaded, cmap=ListedColormap([_NO_KEY]), rasterized=True)


def _draw_edge(axes: "Axes", borders: tuple[Array, Array], has_key: Array) -> None:
    """Between each point with key and a neighbour without. Nothing is interpolated."""
    from matplotlib.collections import LineCollection

    xs, ys = borders
    upright, level = (np.argwhere(np.abs(np.diff(has_key, axis=axis)) == 1) for axis in (1, 0))
    segments = [[(xs[j + 1], ys[i]), (xs[j + 1], ys[i + 1])] for i, j in upright]
    segments += [[(xs[j], ys[i + 1]), (xs[j + 1], ys[i + 1])] for i, j in level]
    axes.add_collection(LineCollection(segments, colors=_EDGE, capstyle="round", linewidths=1.5))


def _add_legend(each: list["Axes"], panels: list[Panel], *, shows_key: bool) -> None:
    """In the emptiest corner of any panel."""
    from matplotlib.artist import Artist
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    handles: list[Artist] = []
    if any((panel.has_key == 0).any() for panel in panels):
        if any((panel.has_key == 1).any() for panel in panels):
            handles.append(Line2D([], [], color=_EDGE, label="edge of key"))
        if shows_key or any(np.isnan(p.values[p.has_key == 0]).any() for p in panels):
            handles.append(Patch(color=_NO_KEY, label="no key"))
    if any(np.isnan(panel.values[panel.has_key != 0]).any() for panel in panels):
        handles.append(Patch(facecolor="white", edgecolor="0.6", label="no result"))
    if handles:
        number, corner = min(
            itertools.product(range(len(panels)), _CORNERS),
            key=lambda choice: _share_with_key(panels[choice[0]], choice[1]),
        )
        each[number].legend(handles=handles, loc=corner, edgecolor="none", framealpha=1)


def _share_with_key(panel: Panel, corner: str) -> float:
    table = panel.has_key[:: -1 if "upper" in corner else 1, :: -1 if "right" in corner else 1]
    rows, columns = table.shape
    return float((table[: math.ceil(rows / 3), : math.ceil(columns / 2)] == 1).mean())
