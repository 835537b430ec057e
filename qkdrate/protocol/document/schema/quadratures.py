"""The keys of heterodyne and homodyne receivers."""

from dataclasses import dataclass, replace

from qkdrate.language.nodes import Mapping, Node
from qkdrate.language.place import Place
from qkdrate.language.shapes import Key, Record, Section
from qkdrate.protocol.document.schema.values import VALUE


@dataclass(frozen=True)
class _Homodyne(Record):
    """It says why it has no `range`, where any other record would guess at a misspelling."""

    def read(self, node: Node, place: Place) -> Section:
        if isinstance(node, Mapping) and "range" in node.entries:
            raise place.key("range", node.entries["range"][0]).error(
                "a range does not limit the photons in homodyne detection, since light of any "
                "energy can be squeezed into it. Give a cutoff, or use heterodyne detection."
            )
        return super().read(node, place)


_CUTOFF = Key(VALUE, "The highest photon number that is assumed to reach the receiver.")
_QUADRATURES = {
    "efficiency": Key(VALUE, "The receiver's efficiency, which is trusted (1)."),
    "electronic_noise": Key(VALUE, "Trusted noise, in shot-noise units (0)."),
    "rings": Key(VALUE, "Distances from the origin at which each region is cut into labels."),
}
HETERODYNE = Record(
    {
        "range": Key(VALUE, "Outcomes further from the origin get the label beyond."),
        "cutoff": _CUTOFF,
        **_QUADRATURES,
        "sectors": Key(VALUE, "The number of key regions in the plane.", required=True),
        "radius": Key(VALUE, "Outcomes nearer to the origin get the label none (0)."),
    },
    one_of=("range", "cutoff"),
)
HOMODYNE = _Homodyne(
    {
        "cutoff": replace(_CUTOFF, required=True),
        **_QUADRATURES,
        "threshold": Key(VALUE, "Outcomes nearer to 0 get the label none (0)."),
    }
)
