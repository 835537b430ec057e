"""Checks of a file's names, which hold at every point of its parameters."""

from collections.abc import Iterable

from qkdrate.language.place import Place
from qkdrate.language.scope import check_cycles, check_names
from qkdrate.language.shapes import Section, formulas
from qkdrate.language.syntax import KEYWORDS, canonical, is_name
from qkdrate.language.units import UNITS
from qkdrate.protocol.document.clock import check_units

# Built-in names whose meaning depends on the file.
FILE_FUNCTIONS = ("average", "matrix")


def check_document_names(document: Section) -> set[str]:
    """Return the names that the file declares, if they and every name that it uses are sound."""
    declared: dict[str, Place] = {}
    for key in ("parameters", "define", "systems"):
        for name, place in document[key].places.items() if key in document else ():
            if not is_name(name):
                raise place.error(
                    "expressions cannot use this name. Use letters, digits and underscores, "
                    f"start with a letter, and avoid {', '.join(sorted(KEYWORDS))}."
                )
            if (first := declared.setdefault(canonical(name), place)) is not place:
                where = f"on line {first.line}" if first.line else f"as {first.path}"
                raise place.error(f"this name is also declared {where}. Rename one.")
    others = [value for key, value in document.items() if key != "parameters"]
    known = dict.fromkeys([*FILE_FUNCTIONS, *UNITS, *declared])
    check_names(formulas(others), known, "Declare it under parameters or define.")
    check_cycles({canonical(name): value for name, value in document.get("define", {}).items()})
    check_units(document)
    return set(declared)


def names_used(document: Section, keys: Iterable[str]) -> set[str]:
    """Every name that these parts of a file use, directly or through definitions."""
    return names_in(document, [document.get(key) for key in keys])


def names_in(document: Section, parts: list[object]) -> set[str]:
    defined = {canonical(name): f for name, f in document.get("define", {}).items()}
    used: set[str] = set()
    waiting = list(formulas(parts))
    while waiting:
        fresh = set(waiting.pop().names) - used
        used |= fresh
        waiting += [defined[name] for name in fresh if name in defined]
        if fresh & UNITS.keys():
            waiting += formulas(document.get("clock"))
    return used
