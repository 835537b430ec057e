"""Results as a figure, at the size of a journal's column and a half."""

import os
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qkdrate.errors import InputError
from qkdrate.report import heat_map, lines
from qkdrate.report.curves import Curve, Curves
from qkdrate.report.picture import axis_text, label, picture_format, styled, write_figure
from qkdrate.study.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SCALES, STYLES = ("auto", "linear", "log"), ("lines", "map")
_SIZE = (5.2, 3.6)
_MOST_REMARKS_DRAWN = 12
# In points, and in characters to an inch.
_REMARK_SIZE, _REMARK_DENSITY = 6.5, 19


@dataclass(frozen=True)
class Look:
    """The options of `plot` that say how curves are drawn."""

    scale: str = "auto"
    title: str | None = None
    style: str = "lines"
    notes: bool = False

    def __post_init__(self) -> None:
        if self.scale not in SCALES:
            raise InputError(f"there is no scale {self.scale}. Choose auto, linear or log.")
        if self.style not in STYLES:
            raise InputError(f"there is no style {self.style}. Choose lines or map.")


def plot(
    results: Iterable[Result],
    path: str | os.PathLike[str] | None = None,
    *,
    scale: str = "auto",
    title: str | None = None,
    y: str | None = None,
    style: str = "lines",
    notes: bool = False,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw sweeps, or a series of thresholds, and return the matplotlib figure.

    `path` is a .png, .svg or .pdf file to write, with the results' notes in its metadata. `notes`
    also draws them. `y` is any number of a result, a parameter or a comparison, in place of the key
    rate. `scale` is "linear", "log", or "auto" for log where its values span decades. The `style`
    "map" draws two swept parameters as a heat map. `ax` is an existing Axes to draw in.

    >>> figure = plot(qkdrate.sweep(qkdrate.load("bb84.yaml"), "Q=0:0.1:3"), "bb84.svg")
    >>> figure.axes[0].get_ylabel()
    'Key rate (bits per signal)'
    """
    look, file = Look(scale, title, style, notes), None if path is None else os.fspath(path)
    if file is not None:
        picture_format(file)
    curves = Curves(y)
    for result in results:
        curves.add(result)
    return draw(curves, look, file, ax)


def draw(curves: Curves, look: Look, path: str | None = None, ax: "Axes | None" = None) -> "Figure":
    """Axes that the caller made keep the caller's style and size."""
    from qkdrate.report.notebook_figure import NotebookFigure

    drawn = curves.finish()
    with styled() if ax is None else nullcontext():
        figure: Any = (
            NotebookFigure(figsize=_SIZE, layout="constrained") if ax is None else ax.figure
        )
        # That of a subfigure is the whole one.
        figure = figure.figure
        (_draw_maps if look.style == "map" else _draw_lines)(figure, ax, curves, drawn, look)
        remarks = sorted(curves.remarks, key=lambda text: not text.startswith("Warning"))
        if look.notes and remarks:
            _add_remarks(figure, remarks, grows=ax is None)
        if path is not None:
            write_figure(figure, path, remarks)
    whole: Figure = figure
    return whole


def _title(drawn: list[Curve], look: Look) -> str:
    shared = drawn[0].protocol if len({curve.protocol for curve in drawn}) == 1 else ""
    return label(shared if look.title is None else look.title)


def _is_log(drawn: list[Curve], look: Look, spans_decades: bool) -> bool:
    is_wanted = spans_decades if look.scale == "auto" else look.scale == "log"
    return is_wanted and any(y > 0 for curve in drawn for y in curve.y)


def _draw_lines(
    figure: "Figure", ax: "Axes | None", curves: Curves, drawn: list[Curve], look: Look
) -> None:
    axes = ax or figure.add_subplot()
    entries = lines.draw_lines(axes, drawn, _is_log(drawn, look, curves.needs_log_axis(drawn)))
    if curves.shows_key and not any(y > 0 for curve in drawn for y in curve.y):
        axes.text(0.5, 0.5, "no key", transform=axes.transAxes, ha="center", color="0.4")
    axes.xaxis.label.set(**axis_text(curves.x_label))
    axes.yaxis.label.set(**axis_text(curves.y_label))
    if (title := _title(drawn, look)) or look.title is not None:
        axes.set_title(title, parse_math=False)
    if entries:
        lines.add_legend(figure if ax is None else None, axes, entries)


def _draw_maps(
    figure: "Figure", ax: "Axes | None", curves: Curves, drawn: list[Curve], look: Look
) -> None:
    panels = heat_map.panels_of(drawn)
    if ax is not None and len(panels) > 1:
        raise InputError(f"these results make {len(panels)} maps, and ax has room for one.")
    each = [ax] if ax else heat_map.add_panels(figure, len(panels))
    log = _is_log(drawn, look, heat_map.spans_decades(drawn))
    heat_map.draw_maps(each, panels, curves, log)
    if len(panels) == 1:
        each[0].set_title(_title(drawn, look), parse_math=False)
    elif title := _title(drawn, look):
        figure.suptitle(title, parse_math=False)


def _add_remarks(figure: "Figure", remarks: list[str], *, grows: bool) -> None:
    """Under the axes. A figure that `grows` keeps their size."""
    if (more := len(remarks) - _MOST_REMARKS_DRAWN) > 0:
        remarks = [*remarks[:_MOST_REMARKS_DRAWN], f"And {more:,} more."]
    width = int(_REMARK_DENSITY * figure.get_figwidth())
    text = "\n".join(label(remark, width, lines=12) for remark in remarks)
    figure.supxlabel(text, x=0.01, ha="left", fontsize=_REMARK_SIZE, color="0.3", parse_math=False)
    if grows:
        height = 1.2 * _REMARK_SIZE / 72 * (text.count("\n") + 2)
        figure.set_figheight(figure.get_figheight() + height)
