"""What an axis can show, and the words on it."""

import difflib
from collections.abc import Collection, Iterable

from qkdrate.errors import InputError
from qkdrate.study.result import Result

_PER_SIGNAL = "bits per signal"
#: The numbers of a result, with their labels and units.
_FIELDS: dict[str, tuple[str, str | None]] = {
    "key_rate": ("Key rate", _PER_SIGNAL),
    "bits_per_second": ("Key rate", "bits per second"),
    "key_length": ("Key length", "bits"),
    "net_length": ("Net key length", "bits"),
    "signed_rate": ("Entropy less leak", _PER_SIGNAL),
    "entropy": ("Entropy", _PER_SIGNAL),
    "leak": ("Leak", _PER_SIGNAL),
    "gap": ("Gap", _PER_SIGNAL),
    "pass_probability": ("Pass probability", None),
    "error_rate": ("Error rate", None),
    "clock": ("Clock rate", "Hz"),
    "rounds": ("Signals sent", None),
    "authentication": ("Cost of authentication", "bits"),
    "epsilon": ("ε", None),
    "epsilon_secrecy": ("ε for secrecy", None),
    "epsilon_correctness": ("ε for correctness", None),
    "renyi_order": ("Rényi order", None),
    "hindsight": ("Union-bound penalty", "bits"),
}
#: The fields that are amounts of key, and are not drawn where there is none.
KEY_FIELDS = ("key_rate", "bits_per_second", "key_length", "net_length")

_GREEK_NAMES = "alpha beta gamma delta epsilon eta theta kappa lambda mu nu xi sigma tau phi omega"
_GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεηθκλμνξστφω", strict=True))
_MEASURED_IN = {"km": "Distance", "m": "Distance", "db": "Loss", "s": "Time", "rad": "Angle"}
_SHORTEST_WORD = 4


def resolve(name: str, parameters: Collection[str], compared: Collection[str]) -> str:
    """A field's name, or else `parameters.NAME` or `compare.NAME`."""
    known: dict[str, str] = {}
    for prefix, names in (("compare", compared), ("parameters", parameters)):
        known |= {spelling: f"{prefix}.{n}" for n in names for spelling in (n, f"{prefix}.{n}")}
    if name in _FIELDS or name in known:
        return name if name in _FIELDS else known[name]
    choices = [*_FIELDS, *parameters, *compared]
    nearest = difflib.get_close_matches(name, choices, 1)
    advice = f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(choices)}."
    raise InputError(f"there is no number {name} to plot. {advice}")


def numbers_of(result: Result, names: Iterable[str]) -> dict[str, float | None]:
    """All that these names may mean in a result, as `resolve` spells it."""
    numbers = {}
    for name in names:
        prefix, _, rest = name.partition(".")
        if name in _FIELDS:
            numbers[name] = getattr(result, name)
        for group, values in (("parameters", result.shown_parameters), ("compare", result.compare)):
            if (bare := rest if prefix == group else name) in values:
                numbers[f"{group}.{bare}"] = values[bare]
    return numbers


def field_label(field: str, *, is_estimate: bool) -> str:
    text, unit = _FIELDS[field]
    if is_estimate and field in KEY_FIELDS:
        text = f"Estimated {text.lower()}"
    return f"{text} ({unit})" if unit else text


def parameter_label(name: str, label: str | None, unit: str | None) -> str:
    """The file's own label, or else one that is made from the name.

    >>> [parameter_label(n, None, u) for n, u in [("loss_db", "dB"), ("km", "km"), ("mu", None)]]
    ['Loss (dB)', 'Distance (km)', 'μ']
    """
    if label is None:
        words = name.split("_")
        if unit and words[-1].lower() == unit.lower():
            words.pop()
        if not words:
            label = _MEASURED_IN.get(name.lower(), "Value")
        elif words[0] in _GREEK:
            label = "_".join([_GREEK[words[0]], *words[1:]])
        elif len(words[0]) >= _SHORTEST_WORD:
            label = " ".join([words[0][0].upper() + words[0][1:], *words[1:]])
        else:
            label = "_".join(words)
    return f"{label} ({unit})" if unit else label
