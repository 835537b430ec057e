"""The numbered systems, as protocol files."""

import json
from collections.abc import Callable

import yaml

from benchmarks.drawn import one_link, quadratures, qudits, relays
from benchmarks.drawn.draw import Draw, Section

COUNT = 300
FORMS = ("symmetric", "broken")
#: The kinds take turns, so a change to this list renumbers the systems.
_DESIGNS: tuple[Callable[[Draw], Section], ...] = (
    qudits.operators,
    qudits.qudits,
    one_link.single_photons,
    one_link.active_decoys,
    one_link.passive_decoys,
    one_link.time_bins,
    one_link.discrete_phases,
    one_link.pairs,
    one_link.tolerances,
    one_link.memory,
    one_link.preprocessing,
    quadratures.heterodyne,
    quadratures.homodyne,
    quadratures.bounded_range,
    relays.mdi,
    relays.twin_field,
    relays.phase_matching,
    relays.tolerant_relays,
    relays.sending_or_not,
    relays.mode_pairing,
)
KINDS = tuple(design.__name__ for design in _DESIGNS)


def kind_of(number: int) -> str:
    return KINDS[number % len(KINDS)]


def protocol_text(number: int, form: str) -> str:
    """It depends on nothing but these two."""
    draw = Draw(number, is_broken=form == "broken")
    sections = _DESIGNS[number % len(_DESIGNS)](draw)
    heading = {
        "name": f"Drawn system {number}, {kind_of(number)}",
        "description": f"Flaws: {', '.join(draw.flaws) or 'none'}.",
    }
    # The copy shares no lists, which YAML would write as aliases.
    copy = json.loads(json.dumps(heading | sections))
    return yaml.safe_dump(copy, sort_keys=False, default_flow_style=None, width=200)
