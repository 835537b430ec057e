"""A file's `error_correction`."""

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_real, as_within
from qkdrate.model.correction import Code
from qkdrate.protocol.document.schema import COSTS

_MOST_EFFICIENCY = 1e6


def read_code(section: Section | None, scope: Scope) -> Code:
    if section is not None and "beta" in section:
        return Code(beta=scope.read(section["beta"], lambda v: as_within(v, 0, 1, "beta")))
    if section is None or "efficiency" not in section:
        return Code()
    efficiency = scope.read(section["efficiency"], as_real)
    if not 1 <= efficiency <= _MOST_EFFICIENCY:
        advice = "It multiplies the Shannon limit: 1.16 is typical."
        if 0 < efficiency < 1:
            advice += f" For a share of the mutual information, write beta: {efficiency:g}."
        raise section["efficiency"].place.error(
            f"this is {efficiency:.15g}, but must be at least 1, and at most a million. {advice}"
        )
    return Code(efficiency)


def has_public_errors(section: Section | None) -> bool:
    return section is not None and "errors" in section and section["errors"].text == "public"


def check_code_only(section: Section | None, reason: str) -> None:
    for key in COSTS:
        if section is not None and key in section:
            raise section.places[key].error(f"{reason} Only efficiency or beta belongs here.")
