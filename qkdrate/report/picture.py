"""What all pictures share: their style, their text and their files."""

import os
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from qkdrate.errors import InputError
from qkdrate.report.curves import is_geometric
from qkdrate.report.text import printable
from qkdrate.study.files import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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


def picture_format(path: str) -> str:
    suffix = os.path.splitext(path)[1].lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError("a plot's name must end in .png, .svg or .pdf.", path)
    return suffix


@contextmanager
def styled() -> Iterator[None]:
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from")
        yield


def save_figure(drawing: Callable[[], "Figure"], path: str) -> None:
    with styled():
        write_figure(drawing(), path)


def write_figure(figure: "Figure", path: str, remarks: Sequence[str] = ()) -> None:
    """The remarks go into the file's metadata."""
    format = picture_format(path)
    metadata: dict[str, str | None] = {**_METADATA[format]}
    if remarks:
        metadata["Subject" if format == "pdf" else "Description"] = "\n".join(
            map(printable, remarks)
        )
    with replacing(path) as stream:
        figure.savefig(stream, format=format, metadata=metadata)


def label(text: str, width: int = 60, lines: int = 4) -> str:
    return textwrap.fill(printable(text), width, max_lines=lines, placeholder=" …")


def axis_text(text: str) -> dict[str, Any]:
    """The properties of a label. What stands between dollar signs is typeset, if it can be."""
    from matplotlib.mathtext import MathTextParser

    if text.count("$") > 1 and len(text) < 200:
        try:
            MathTextParser("path").parse(printable(text))
        except (ValueError, RecursionError):
            pass
        else:
            return {"text": printable(text), "parse_math": True}
    return {"text": label(text), "parse_math": False}


def scale_axis(axes: "Axes", name: str, values: Sequence[float], sweep: list[float]) -> None:
    """The axis x or y is logarithmic if the sweep was, and whole values get whole ticks."""
    from matplotlib.ticker import MaxNLocator

    if is_geometric(sweep) and min(values) > 0:
        axes.set(**{f"{name}scale": "log"})
    elif len(values) > 1 and all(value.is_integer() for value in values):
        getattr(axes, f"{name}axis").set_major_locator(
            MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
        )
