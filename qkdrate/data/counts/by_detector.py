"""The titles of a table that has a column for each detector, and a row for all else."""

import re

from qkdrate.data.counts.axes import Axis

_QUANTITY = re.compile(r"(?i)(?:(tested)|counts?)[\s_:]+(.+)|(.+?)[\s_:]+(?:(tested)|counts?)")


def detector_title(title: str, system: Axis) -> tuple[str, tuple[int, ...]] | None:
    """Whether a column holds a `count` or those `tested`, and of which labels.

    One detector has a label in each basis, and these are joined by a slash.

    >>> detector_title("tested B=H/D", Axis("B", ["H", "V", "D", "A"]))
    ('tested', (0, 2))
    """
    readings = [("count", title)]
    if match := _QUANTITY.fullmatch(title):
        readings.append(("tested" if match[1] or match[4] else "count", match[2] or match[3]))
    for quantity, text in readings:
        named = re.fullmatch(rf"{re.escape(system.column)}[\s_:=]+(.+)", text)
        for labels in [text, *([named[1]] if named else [])]:
            for names in ([labels], labels.split("/")):
                matches = [system.matches(name.strip()) for name in names]
                if all(len(match) == 1 for match in matches):
                    return quantity, tuple(match[0] for match in matches)
    return None
