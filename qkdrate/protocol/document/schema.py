"""Every key of a protocol file. Validation and the JSON Schema both come from this table."""

from dataclasses import replace

from qkdrate.language.nodes import Mapping, Node, Scalar, Sequence
from qkdrate.language.place import Place
from qkdrate.language.shapes import (
    Either,
    Expression,
    Json,
    Key,
    ListOf,
    Record,
    Section,
    Shape,
    Table,
    Text,
)

FORMAT = 1
COSTS = ("error_rate", "joint", "guess", "leak")

_VALUE = Expression()


def _value_or(shape: Shape) -> Either:
    return Either({Scalar: _VALUE, Sequence: _VALUE, Mapping: shape})


_LABELLED = _value_or(Table(_VALUE))

_PARAMETER = Record(
    {
        "default": Key(_VALUE, "The value unless another is set.", required=True),
        "range": Key(_VALUE, "[low, high], for sweeps, thresholds and optima."),
        "steps": Key(_VALUE, "The number of points in a sweep (21)."),
        "scale": Key(Text(("linear", "log")), "How a sweep spaces its points."),
        "values": Key(_VALUE, "The values to sweep over."),
        "unit": Key(Text(may_be_empty=True), "The unit, for tables and plots."),
    }
)

_QUADRATURES = {
    "cutoff": Key(_VALUE, "The highest photon number at the receiver.", required=True),
    "efficiency": Key(_VALUE, "The receiver's efficiency, which is trusted (1)."),
    "electronic_noise": Key(_VALUE, "Trusted noise, in shot-noise units (0)."),
    "rings": Key(_VALUE, "Distances from the origin at which each region is cut into labels."),
}
_HETERODYNE = Record(
    _QUADRATURES
    | {
        "sectors": Key(_VALUE, "The number of key regions in the plane.", required=True),
        "radius": Key(_VALUE, "Outcomes nearer to the origin get the label none (0)."),
    }
)
_HOMODYNE = Record(
    _QUADRATURES | {"threshold": Key(_VALUE, "Outcomes nearer to 0 get the label none (0).")}
)
_CLICKS = ListOf(ListOf(Text(), may_be_empty=True))
_OUTCOMES = Either({Sequence: ListOf(Text()), Mapping: Table(_CLICKS)})

SYSTEM_KINDS = (
    *("dimension", "signals", "gram", "coherent"),
    *("measurement", "detectors", "heterodyne", "homodyne", "outcomes"),
)
_SYSTEM = Record(
    {
        "dimension": Key(_VALUE, "The number of levels of a plain system."),
        "signals": Key(_LABELLED, "A source's kets."),
        "gram": Key(_LABELLED, "A source's Gram matrix: row j, column k is inner(j, k)."),
        "coherent": Key(_LABELLED, "A laser's amplitudes: a number or a list for each signal."),
        "measurement": Key(_LABELLED, "A POVM. A ket stands for its projector."),
        "detectors": Key(ListOf(_LABELLED), "Threshold detectors: the modes of each basis."),
        "heterodyne": Key(_HETERODYNE, "Heterodyne detection of one mode."),
        "homodyne": Key(_HOMODYNE, "Homodyne detection of q or p, at random."),
        "outcomes": Key(_OUTCOMES, "A public register's labels; for a relay, with their clicks."),
        "relay": Key(Table(_VALUE), "The mode that each detector sees.", needs=("outcomes",)),
        "probabilities": Key(
            _LABELLED,
            "How often each signal or basis is chosen (equally often).",
            needs=("signals", "gram", "coherent", "detectors", "homodyne"),
        ),
        "choice": Key(
            Text(("active", "passive")), "How the basis is chosen (active).", needs=("detectors",)
        ),
        "efficiencies": Key(_LABELLED, "Of each detector, by label (1).", needs=("detectors",)),
        "dark_count": Key(
            _LABELLED, "Trusted dark counts per pulse, or by label (0).", needs=("detectors",)
        ),
        "photons": Key(_VALUE, "How many photons are tracked exactly.", needs=("detectors",)),
        "assume_one_photon": Key(
            _VALUE, "Assume that at most one photon arrives (false).", needs=("detectors",)
        ),
        "photon_numbers": Key(
            _VALUE, "The chances of 0, 1, 2, … photons in a signal's mode.", needs=("signals",)
        ),
        "side_channel": Key(
            _LABELLED,
            "For each signal, a ket that Eve also gets.",
            needs=("signals", "gram", "coherent"),
        ),
        "decoys": Key(
            Table(_VALUE),
            "Further labels: phase-randomised pulses of these mean photon numbers.",
            needs=("coherent",),
            excludes=("phases", "intensities"),
        ),
        "intensities": Key(
            Table(_LABELLED),
            "Mean photon numbers by name, and then by signal if need be.",
            needs=("coherent",),
        ),
        "intensity_probabilities": Key(
            _LABELLED, "How often each intensity is sent.", needs=("intensities",)
        ),
        "key_intensities": Key(
            ListOf(Text()), "The intensities that give key (the first).", needs=("intensities",)
        ),
        "phases": Key(
            Expression(("continuous",)),
            "The number of random global phases (1), or continuous.",
            needs=("coherent",),
        ),
        "cutoff": Key(
            _VALUE, "The highest photon number that is tracked.", needs=("phases", "decoys")
        ),
        "tagged_from": Key(
            _VALUE,
            "From this photon number on, Eve is told the signal.",
            needs=("phases", "photon_numbers"),
        ),
    },
    one_of=SYSTEM_KINDS,
)

_ARM = Record(
    {
        "distance": Key(_VALUE, "The length in km.", needs=("attenuation",)),
        "attenuation": Key(_VALUE, "The loss in dB per km.", needs=("distance",)),
        "loss_db": Key(_VALUE, "Loss in dB, added to that of the distance (0)."),
        "efficiency": Key(_VALUE, "The receiver's efficiency (1)."),
        "dark_count": Key(_VALUE, "Each detector's chance to click in the dark, per pulse (0)."),
        "misalignment": Key(_VALUE, "Each photon's chance to reach a wrong mode (0)."),
        "excess_noise": Key(_VALUE, "In shot-noise units, referred to the link's input (0)."),
        "rotation": Key(_VALUE, "The angle by which two modes turn into each other (0)."),
        "phase": Key(_VALUE, "The pulse's delay, in radians (0)."),
    }
)
_LINK = Record(
    _ARM.keys
    | {
        "arms": Key(Table(_ARM), "The settings of each source's or receiver's own arm."),
        "pairs": Key(_VALUE, "The mean number of pairs from down-conversion, per pulse."),
    }
)

_DATA = Record(
    {
        "file": Key(Text(), "A CSV file of counts.", required=True),
        "failure_probability": Key(_VALUE, "The chance that any interval misses (1e-10)."),
        "rounds": Key(_VALUE, "How many signals were sent, for a summary without that column."),
        "systematic": Key(_VALUE, "The share of its value by which each interval is widened (0)."),
    }
)

_FINITE = Record(
    {
        "rounds": Key(_VALUE, "How many signals are sent. With data, the counts say."),
        "epsilon": Key(_VALUE, "The chance that the key is not both secret and correct (1e-10)."),
        "test": Key(_VALUE, "The share of sifted rounds that is revealed (0)."),
    }
)

_CONSTRAINT = Record(
    {
        "operator": Key(_VALUE, "A Hermitian operator, or a list of them.", required=True),
        "value": Key(_VALUE, "Its average (the simulated one).", excludes=("min", "max")),
        "min": Key(_VALUE, "The least that its average can be."),
        "max": Key(_VALUE, "The most that its average can be."),
        "when": Key(_VALUE, "The constraint is kept only if this is true."),
    }
)

_ERROR_CORRECTION = Record(
    {
        "efficiency": Key(_VALUE, "The cost as a multiple of the Shannon limit (1)."),
        "beta": Key(
            _VALUE,
            "The share of the mutual information that is kept (1).",
            excludes=("efficiency",),
        ),
        "error_rate": Key(_VALUE, "The key's error rate per kept round.", excludes=COSTS[1:]),
        "joint": Key(_VALUE, "Key symbol against the other party's outcome.", excludes=COSTS[2:]),
        "guess": Key(_VALUE, "The other party's POVM.", excludes=COSTS[3:]),
        "leak": Key(_VALUE, "The cost in bits per kept round."),
    }
)

_KEY_MAP = Key(_VALUE, "The POVM that gives the key.", needs=("error_correction",))
_POSTSELECT = Key(_VALUE, "The Kraus operators of a kept round.", needs=("key_map",))
_PASS_PROBABILITY = Key(_VALUE, "The kept fraction of rounds.", needs=("key_map",))
_COST = Key(_ERROR_CORRECTION, "What error correction costs.")

_ANNOUNCEMENT = Record(
    {
        "postselect": _POSTSELECT,
        "key_map": replace(_KEY_MAP, required=True),
        "error_correction": _COST,
        "pass_probability": _PASS_PROBABILITY,
    }
)

_EXPECT = Record(
    {
        "key_rate": Key(_VALUE, "The rate that the tight method must give."),
        "tolerance": Key(_VALUE, "By how much it may differ (1e-7).", needs=("key_rate",)),
        "min": Key(_VALUE, "The least acceptable rate."),
        "max": Key(_VALUE, "The greatest acceptable rate."),
    },
    any_of=("key_rate", "min", "max"),
)

_GROUP = Either({Scalar: Text(), Sequence: ListOf(Text())})
_KEPT_OUTCOMES = Either({Scalar: Text(), Sequence: ListOf(_GROUP)})
_ENTRY = Table(_KEPT_OUTCOMES)
_BASIS_ITEM = Either({Scalar: Text(), Sequence: ListOf(Text()), Mapping: _ENTRY})
_BASIS = Either({Sequence: ListOf(_BASIS_ITEM), Mapping: _ENTRY, Scalar: Text()})
_CONSTRAINTS = Either({Mapping: Table(_CONSTRAINT, True), Sequence: ListOf(_CONSTRAINT, True)})

PROTOCOL = Record(
    {
        "format": Key(Text(), f"The version of the file format ({FORMAT})."),
        "name": Key(Text(may_be_empty=True), "The protocol's name (the file's stem)."),
        "description": Key(Text(may_be_empty=True), "What the protocol is."),
        "parameters": Key(Table(_value_or(_PARAMETER), True), "Numbers that commands can vary."),
        "define": Key(Table(_VALUE, True), "Named expressions, in any order."),
        "systems": Key(
            Table(_value_or(_SYSTEM)), "It lists the systems, as in {A: 2, B: 2}.", required=True
        ),
        "state": Key(_VALUE, "The honest state.", excludes=("channel", "link", "data")),
        "channel": Key(_VALUE, "The honest channel's stages.", excludes=("link", "data")),
        "link": Key(_LINK, "The honest optical link.", excludes=("data",)),
        "data": Key(Either({Scalar: Text(), Mapping: _DATA}), "Measured counts."),
        "constraints": Key(_CONSTRAINTS, "What is known about the state."),
        "statistics": Key(
            Text(("all", "bases", "none")), "Which outcome statistics are constraints."
        ),
        "bases": Key(Table(_BASIS), "The outcomes of each basis, for detections and errors."),
        "key_map": _KEY_MAP,
        "postselect": _POSTSELECT,
        "pass_probability": _PASS_PROBABILITY,
        "announcements": Key(ListOf(_ANNOUNCEMENT), "A key map for each kept announcement."),
        "sifting": Key(ListOf(_ENTRY), "The kept outcomes.", needs=("key",)),
        "key": Key(Text(), "The system whose outcome is the key.", needs=("sifting",)),
        "error_correction": _COST,
        "finite": Key(_FINITE, "Asks for the length of a key of finite size."),
        "compare": Key(Table(_VALUE, True), "Extra columns, by name."),
        "expect": Key(_EXPECT, "What the rate must be for the run to pass."),
    },
    one_of=("key_map", "announcements", "sifting"),
)


def read_document(root: Node, file: str) -> Section:
    # The version comes first, because a newer file's keys would be reported as misspelt.
    if isinstance(root, Mapping) and "format" in root.entries:
        line, node = root.entries["format"]
        place = Place(file, line, "format")
        try:
            version = float(Text().read(node, place).text)
        except ValueError:
            version = 0
        if version > FORMAT:
            raise place.error(
                f"this file is written for a newer qkdrate. This one reads format {FORMAT}."
            )
        if version != FORMAT:
            raise place.error(f"write {FORMAT}, or leave the key out.")
    return PROTOCOL.read(root, Place(file, root.line))


def json_schema() -> Json:
    """A JSON Schema of protocol files, for editors."""
    header = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "qkdrate protocol"}
    return header | PROTOCOL.schema()
