"""The key and the error rate of each block of a log, as a picture."""

import math
from typing import TYPE_CHECKING

from qkdrate.report.picture import COLORS, label, picture_format, save_figure
from qkdrate.study.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKED_BLOCKS = 100
_LONGEST_NAME = 22


class LogPlot:
    """Keeps only what it draws, so that a long log takes little memory."""

    def __init__(self, path: str) -> None:
        picture_format(path)
        self._path, self._title = path, ""
        self._names: list[str] = []
        self._keys: list[float] = []
        self._error_rates: list[float] = []
        self._kinds: set[str] = set()

    def add(self, result: Result) -> None:
        self._title = result.protocol or self._title
        self._names.append(result.block or result.file)
        self._keys.append(math.nan if result.key_length is None else result.key_length)
        self._error_rates.append(math.nan if result.error_rate is None else 100 * result.error_rate)
        self._kinds.update(filter(None, [result.kind]))

    def save(self) -> None:
        save_figure(self.draw, self._path)

    def draw(self) -> "Figure":
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        has_errors = not all(map(math.isnan, self._error_rates))
        figure = Figure(figsize=(5.2, 4.2 if has_errors else 3), layout="constrained")
        panels = figure.subplots(1 + has_errors, sharex=True, squeeze=False)[:, 0]
        count = len(self._keys)
        few = count <= _MOST_MARKED_BLOCKS
        style = {"marker": "o", "markersize": 2.5} if few else {"linewidth": 0.6}
        key = "Estimated key (bits)" if "estimate" in self._kinds else "Key length (bits)"
        series = ((key, self._keys), ("Error rate of the key (%)", self._error_rates))
        for axes, (name, values), color in zip(panels, series, COLORS, strict=False):
            axes.plot(range(count), values, color=color, clip_on=False, **style)
            axes.set_ylabel(name)
            axes.set_ylim(0, 1.1 * max((v for v in values if v > 0), default=1))
            axes.grid(color="0.9", linewidth=0.5)
        if refused := [n for n, key in enumerate(self._keys) if math.isnan(key)]:
            marks = {"color": "#B00020", "clip_on": False, "label": "refused", "markersize": 4}
            panels[0].plot(refused, [0] * len(refused), "x", **marks)
            panels[0].legend(loc="best", edgecolor="none")
        panels[0].ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
        panels[0].set_title(label(self._title), parse_math=False)
        ticks = MaxNLocator(5, integer=True).tick_values(0, max(count - 1, 1))
        shown = [int(tick) for tick in ticks if 0 <= tick < count]
        names = [label(self._names[n])[-_LONGEST_NAME:] for n in shown]
        tilt = {"rotation": 25, "ha": "right"} if max(map(len, names), default=0) > 9 else {}
        panels[-1].set_xticks(shown, names, parse_math=False, **tilt)
        panels[-1].set_xlabel("Block")
        return figure
