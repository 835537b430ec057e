"""Every key of a protocol file. Validation and the JSON Schema both come from this table."""

from dataclasses import replace

from qkdrate.data.counts.renaming import COLUMNS
from qkdrate.language.nodes import Mapping, Node, Scalar, Sequence
from qkdrate.language.place import Place
from qkdrate.language.shapes import (
    Either,
    Json,
    Key,
    ListOf,
    Record,
    Section,
    Table,
    Text,
)
from qkdrate.protocol.document.schema.systems import SYSTEM
from qkdrate.protocol.document.schema.values import VALUE, value_or

FORMAT = 1
COSTS = ("error_rate", "joint", "guess", "leak")

_PARAMETER = Record(
    {
        "default": Key(VALUE, "The value unless another is set.", required=True),
        "range": Key(VALUE, "[low, high], for sweeps, thresholds and optima."),
        "steps": Key(VALUE, "The number of points in a sweep (21)."),
        "scale": Key(Text(("linear", "log")), "How a sweep spaces its points."),
        "values": Key(VALUE, "The values to sweep over."),
        "unit": Key(Text(may_be_empty=True), "The unit, for tables and plots."),
        "label": Key(Text(may_be_empty=True), "What an axis calls it, without the unit."),
    }
)

_PROFILE = Record(
    {
        "file": Key(Text(), "A CSV file or a workbook, with a row for each time.", required=True),
        "sheet": Key(Text(), "The workbook's sheet, if it has several."),
        "loss_db": Key(Text(), "It names the column of losses, which are in dB.", required=True),
        "rounds": Key(VALUE, "How many signals are sent in each row."),
        "max_loss_db": Key(VALUE, "Rows with a higher loss are left out."),
    }
)
_ARM = Record(
    {
        "distance": Key(VALUE, "The length in km.", needs=("attenuation",)),
        "attenuation": Key(VALUE, "The loss in dB per km.", needs=("distance",)),
        "loss_db": Key(VALUE, "Loss in dB, added to that of the distance (0)."),
        "profile": Key(_PROFILE, "A further loss that changes with time."),
        "efficiency": Key(VALUE, "The receiver's efficiency (1)."),
        "dark_count": Key(VALUE, "Each detector's chance to click in the dark, per pulse (0)."),
        "misalignment": Key(VALUE, "Each photon's chance to reach a wrong mode, or by basis (0)."),
        "background": Key(VALUE, "Photons of stray light that reach the receiver in a round (0)."),
        "excess_noise": Key(VALUE, "In shot-noise units, referred to the link's input (0)."),
        "rotation": Key(VALUE, "The angle by which two modes turn into each other (0)."),
        "phase": Key(VALUE, "The pulse's delay, in radians (0)."),
    }
)
_LINK = Record(
    _ARM.keys
    | {
        "arms": Key(Table(_ARM), "The settings of each source's or receiver's own arm."),
        "visibility": Key(VALUE, "The factor on the interference term at a relay (1)."),
        "pairs": Key(VALUE, "The mean number of pairs from down-conversion, per pulse."),
        "pair_statistics": Key(
            Text(("thermal", "poisson")),
            "Of a pulsed or a continuous pump (thermal).",
            needs=("pairs",),
        ),
    }
)

_DATA = Record(
    {
        "file": Key(Text(), "A CSV file or .xlsx workbook of counts.", required=True),
        "sheet": Key(Text(), "The workbook's sheet, if it has several."),
        "failure_probability": Key(VALUE, "The chance that any interval misses (1e-10)."),
        "rounds": Key(VALUE, "How many signals were sent, for a summary without that column."),
        "systematic": Key(VALUE, "The share of its value by which each interval is widened (0)."),
    }
)

_EPSILON = Record(
    {
        "secrecy": Key(VALUE, "The chance that the key is not secret.", required=True),
        "correctness": Key(VALUE, "The chance that the two keys differ.", required=True),
    }
)
_FINITE = Record(
    {
        "rounds": Key(VALUE, "How many signals are sent. With data, the counts say."),
        "epsilon": Key(
            value_or(_EPSILON), "The chance that the key is not both secret and correct (1e-10)."
        ),
        "authentication": Key(VALUE, "The bits of key that each block uses up to authenticate."),
        "test": Key(VALUE, "The share of sifted rounds that is revealed (0)."),
    }
)

_CONSTRAINT = Record(
    {
        "operator": Key(VALUE, "A Hermitian operator, or a list of them.", required=True),
        "value": Key(VALUE, "Its average (the simulated one).", excludes=("min", "max")),
        "min": Key(VALUE, "The least that its average can be."),
        "max": Key(VALUE, "The most that its average can be."),
        "when": Key(VALUE, "The constraint is kept only if this is true."),
    }
)

_ERROR_CORRECTION = Record(
    {
        "efficiency": Key(VALUE, "The cost as a multiple of the Shannon limit (1)."),
        "beta": Key(
            VALUE,
            "The share of the mutual information that is kept (1).",
            excludes=("efficiency",),
        ),
        "errors": Key(
            Text(("private", "public")), "Whether correction tells Eve where errors are (private)."
        ),
        "error_rate": Key(VALUE, "The key's error rate per kept round.", excludes=COSTS[1:]),
        "joint": Key(VALUE, "Key symbol against the other party's outcome.", excludes=COSTS[2:]),
        "guess": Key(VALUE, "The other party's POVM.", excludes=COSTS[3:]),
        "leak": Key(VALUE, "The cost in bits per kept round."),
    }
)

_KEY_MAP = Key(VALUE, "The POVM that gives the key.", needs=("error_correction",))
_POSTSELECT = Key(VALUE, "The Kraus operators of a kept round.", needs=("key_map",))
_PASS_PROBABILITY = Key(VALUE, "The kept fraction of rounds.", needs=("key_map",))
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
        "key_rate": Key(VALUE, "The rate that the tight method must give."),
        "tolerance": Key(VALUE, "By how much it may differ (1e-7).", needs=("key_rate",)),
        "min": Key(VALUE, "The least acceptable rate."),
        "max": Key(VALUE, "The greatest acceptable rate."),
    },
    any_of=("key_rate", "min", "max"),
)

_FLIPPED_KEY = Record(
    {
        "system": Key(Text(), "It names the system whose outcome is the key.", required=True),
        "flip": Key(VALUE, "The chance that it replaces a key symbol by another one (0)."),
    }
)
_KEY = Either({Scalar: Text(), Mapping: _FLIPPED_KEY})

_GROUP = Either({Scalar: Text(), Sequence: ListOf(Text())})
_KEPT_OUTCOMES = Either({Scalar: Text(), Sequence: ListOf(_GROUP)})
_ENTRY = Table(_KEPT_OUTCOMES)
_BASIS_ITEM = Either({Scalar: Text(), Sequence: ListOf(Text()), Mapping: _ENTRY})
_BASIS = Either({Sequence: ListOf(_BASIS_ITEM), Mapping: _ENTRY, Scalar: Text()})
_EVENT = Either({Mapping: _ENTRY, Sequence: ListOf(_ENTRY)})
_PHASE_SLICES = Record(
    {
        "count": Key(VALUE, "Into how many slices the circle is cut.", required=True),
        "announced": Key(
            Table(_GROUP), "It lists each source's labels that announce a slice.", required=True
        ),
        "key_photons": Key(
            VALUE, "The most photons of a round that gives key (2; with pairing, any number)."
        ),
    }
)
_PAIRING = Record({"span": Key(VALUE, "The most slots between a pair's clicks.", required=True)})
_CONSTRAINTS = Either({Mapping: Table(_CONSTRAINT, True), Sequence: ListOf(_CONSTRAINT, True)})

PROTOCOL = Record(
    {
        "format": Key(Text(), f"The version of the file format ({FORMAT})."),
        "name": Key(Text(may_be_empty=True), "The protocol's name (the file's stem)."),
        "description": Key(Text(may_be_empty=True), "What the protocol is."),
        "equipment": Key(Text(may_be_empty=True), "Serial numbers and calibration records."),
        "parameters": Key(Table(value_or(_PARAMETER), True), "Numbers that commands can vary."),
        "define": Key(Table(VALUE, True), "Named expressions, in any order."),
        "clock": Key(VALUE, "The rounds a second, such as 1 GHz."),
        "systems": Key(
            Table(value_or(SYSTEM)), "It lists the systems, as in {A: 2, B: 2}.", required=True
        ),
        "phase_slices": Key(_PHASE_SLICES, "Announced slices of two sources' phase difference."),
        "pairing": Key(_PAIRING, "Makes a round of two slots with a click."),
        "state": Key(VALUE, "The honest state.", excludes=("channel", "link", "data")),
        "channel": Key(VALUE, "The honest channel's stages.", excludes=("link", "data")),
        "link": Key(_LINK, "The honest optical link.", excludes=("data",)),
        "data": Key(Either({Scalar: Text(), Mapping: _DATA}), "Measured counts."),
        "columns": Key(COLUMNS, "The laboratory's own header for each column of counts."),
        "constraints": Key(_CONSTRAINTS, "What is known about the state."),
        "statistics": Key(
            Text(("all", "bases", "events", "none")), "Which outcome statistics are constraints."
        ),
        "bases": Key(Table(_BASIS), "The outcomes of each basis, for detections and errors."),
        "events": Key(Table(_EVENT), "Named sets of outcomes, for counts.", excludes=("bases",)),
        "key_map": _KEY_MAP,
        "postselect": _POSTSELECT,
        "pass_probability": _PASS_PROBABILITY,
        "announcements": Key(ListOf(_ANNOUNCEMENT), "A key map for each kept announcement."),
        "sifting": Key(ListOf(_ENTRY), "The kept outcomes.", needs=("key",)),
        "key": Key(_KEY, "The system whose outcome is the key.", needs=("sifting",)),
        "error_correction": _COST,
        "finite": Key(_FINITE, "Asks for the length of a key of finite size."),
        "compare": Key(Table(VALUE, True), "Extra columns, by name."),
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
