"""The keys of heterodyne and homodyne receivers."""

from qkdrate.language.shapes import (
    Key,
    Record,
)
from qkdrate.protocol.document.schema.values import VALUE

_QUADRATURES = {
    "cutoff": Key(VALUE, "The highest photon number at the receiver.", required=True),
    "efficiency": Key(VALUE, "The receiver's efficiency, which is trusted (1)."),
    "electronic_noise": Key(VALUE, "Trusted noise, in shot-noise units (0)."),
    "rings": Key(VALUE, "Distances from the origin at which each region is cut into labels."),
}
HETERODYNE = Record(
    _QUADRATURES
    | {
        "sectors": Key(VALUE, "The number of key regions in the plane.", required=True),
        "radius": Key(VALUE, "Outcomes nearer to the origin get the label none (0)."),
    }
)
HOMODYNE = Record(
    _QUADRATURES | {"threshold": Key(VALUE, "Outcomes nearer to 0 get the label none (0).")}
)
