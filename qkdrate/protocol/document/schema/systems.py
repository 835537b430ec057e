"""The keys of one of the `systems`."""

from qkdrate.language.nodes import Mapping, Sequence
from qkdrate.language.shapes import (
    Either,
    Expression,
    Key,
    ListOf,
    Record,
    Table,
    Text,
)
from qkdrate.protocol.document.schema.quadratures import HETERODYNE, HOMODYNE
from qkdrate.protocol.document.schema.values import LABELLED, VALUE

_CLICKS = ListOf(ListOf(Text(), may_be_empty=True))
_OUTCOMES = Either({Sequence: ListOf(Text()), Mapping: Table(_CLICKS)})

_TOLERANCES = Record(
    {
        "intensities": Key(LABELLED, "A share or [low, high], for all intensities or by name."),
        "angle": Key(VALUE, "How far each signal's ket may be turned, in radians."),
        "leakage": Key(VALUE, "1 minus the least fidelity of a pulse, for any reason."),
        "side_channel": Key(VALUE, "1 minus the least fidelity of what Eve gets beside a pulse."),
        "phase_uniformity": Key(VALUE, "q, if the phase's density is at least q/2π everywhere."),
        "efficiencies": Key(LABELLED, "A share or [low, high], for each detector or by label."),
        "dark_count": Key(LABELLED, "A share or [low, high], for each detector or by label."),
    }
)

_CORRELATIONS = Record(
    {
        "intensities": Key(VALUE, "The most share by which it moves each later pulse's mean."),
        "angle": Key(VALUE, "The most by which it turns each later pulse's ket, in radians."),
    },
    any_of=("intensities", "angle"),
)
_CLICKING = ("detectors", "relay")

SYSTEM_KINDS = (
    *("dimension", "signals", "gram", "coherent", "pulses"),
    *("measurement", "detectors", "heterodyne", "homodyne", "outcomes"),
)
SYSTEM = Record(
    {
        "dimension": Key(VALUE, "The number of levels of a plain system."),
        "signals": Key(LABELLED, "A source's kets, or density matrices."),
        "gram": Key(LABELLED, "A source's Gram matrix: row j, column k is inner(j, k)."),
        "coherent": Key(LABELLED, "A laser's amplitudes: a number or a list for each signal."),
        "pulses": Key(
            LABELLED,
            "Phase-randomised pulses in one mode: each label's mean photon number.",
            excludes=("phases", "tagged_from", "side_channel", "correlations"),
        ),
        "measurement": Key(LABELLED, "A POVM. A ket stands for its projector."),
        "detectors": Key(
            ListOf(LABELLED), "Threshold detectors: the modes or operators of each basis."
        ),
        "heterodyne": Key(HETERODYNE, "Heterodyne detection of one mode."),
        "homodyne": Key(HOMODYNE, "Homodyne detection of q or p, at random."),
        "outcomes": Key(_OUTCOMES, "A public register's labels; for a relay, with their clicks."),
        "relay": Key(Table(VALUE), "The mode that each detector sees.", needs=("outcomes",)),
        "probabilities": Key(
            LABELLED,
            "How often each signal or basis is chosen (equally often).",
            needs=("signals", "gram", "coherent", "pulses", "detectors", "homodyne"),
        ),
        "choice": Key(
            Text(("active", "passive")), "How the basis is chosen (active).", needs=("detectors",)
        ),
        "efficiencies": Key(LABELLED, "Of each detector, by label (1).", needs=("detectors",)),
        "dark_count": Key(
            LABELLED, "Trusted dark counts per pulse, or by label (0).", needs=("detectors",)
        ),
        "hold_off": Key(
            VALUE, "The rounds for which a click blinds all detectors (0).", needs=_CLICKING
        ),
        "dead_time": Key(
            VALUE, "The rounds for which a detector's click blinds it (0).", needs=_CLICKING
        ),
        "dead_time_rule": Key(
            VALUE, "Whether clicks count only once all have recovered (true).", needs=("dead_time",)
        ),
        "afterpulse": Key(
            VALUE, "The most chance that a click causes another (0).", needs=_CLICKING
        ),
        "correlations": Key(
            _CORRELATIONS,
            "What a pulse's setting does to those after it.",
            needs=("signals", "coherent"),
        ),
        "photons": Key(VALUE, "How many photons are tracked exactly.", needs=("detectors",)),
        "assume_one_photon": Key(
            VALUE, "Assume that at most one photon arrives (false).", needs=("detectors",)
        ),
        "photon_numbers": Key(
            VALUE, "The chances of 0, 1, 2, … photons in a signal's mode.", needs=("signals",)
        ),
        "side_channel": Key(
            LABELLED,
            "For each signal, a ket that Eve also gets.",
            needs=("signals", "gram", "coherent"),
        ),
        "decoys": Key(
            Table(VALUE),
            "Further labels: phase-randomised pulses of these mean photon numbers.",
            needs=("coherent",),
            excludes=("phases", "intensities"),
        ),
        "intensities": Key(
            Table(LABELLED),
            "Mean photon numbers by name, and then by signal if need be.",
            needs=("coherent",),
        ),
        "intensity_probabilities": Key(
            LABELLED, "How often each intensity is sent.", needs=("intensities",)
        ),
        "probabilities_by_intensity": Key(
            Table(LABELLED),
            "For the intensities named, how often each signal is chosen.",
            needs=("intensities",),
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
            VALUE,
            "The highest photon number that is tracked.",
            needs=("phases", "decoys", "pulses"),
        ),
        "tolerances": Key(
            _TOLERANCES,
            "The limits within which this device is known.",
            needs=("signals", "gram", "coherent", "pulses", "detectors"),
        ),
        "tagged_from": Key(
            VALUE,
            "From this photon number on, Eve is told the signal.",
            needs=("phases", "photon_numbers"),
        ),
    },
    one_of=SYSTEM_KINDS,
)
