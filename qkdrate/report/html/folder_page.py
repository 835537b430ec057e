"""The numbers on the page for a folder of certificates."""

import itertools
import os
from dataclasses import dataclass
from typing import Any

from qkdrate.report import text
from qkdrate.report.html.charts import chart
from qkdrate.report.lengths import gist
from qkdrate.study.reports.folder import Entry, Folder

_MOST_NOTES = 30


@dataclass(frozen=True)
class _Stretch:
    """Consecutive blocks with the same `remarks`, but for their numbers."""

    first: str
    last: str
    count: int
    state: str
    remarks: tuple[str, ...]


def folder_context(folder: Folder) -> dict[str, Any]:
    entries, checked = folder.entries, folder.verification
    states, names = [*map(_state, entries)], [entry.name for entry in entries]
    lengths = [None if entry.refusal else entry.key_length for entry in entries]
    rates = [None if entry.error_rate is None else 100 * entry.error_rate for entry in entries]
    known = [entry.error_rate for entry in entries if entry.error_rate is not None]
    charts = [("Key length, in bits", chart(lengths, states, names))]
    charts += [("Error rate of the raw key, in %", chart(rates, states, names))] * bool(known)
    said = {premise.text for premise in checked.premises}
    notes = [note for note in checked.notes if note not in said]
    if more := len(notes[_MOST_NOTES:]):
        notes[_MOST_NOTES:] = [f"qkdrate verify shows {more:,} more notes."]
    plans = []
    for plan in folder.plans:
        values = plan.origin.get("parameters", {})
        plans.append((plan.sha256, ", ".join(text.assignments(values, values, {}))))
    return {
        "kind": "folder",
        "folder": os.path.basename(os.path.abspath(checked.file or "")),
        "blocks": len(entries),
        "keys": sum(entry.kind == "key" for entry in entries),
        "states": {state: states.count(state) for state in ("refused", "no key", "warning")},
        "unproven": folder.unproven,
        "error_rates": (min(known), max(known)) if known else None,
        "charts": charts,
        "stretches": _stretches(entries),
        "plans": plans,
        "notes": notes,
    }


def _state(entry: Entry) -> str:
    if entry.kind != "key":
        return "refused" if entry.refusal else "no key"
    return "warning" if entry.remarks else "key"


def _remarks(entry: Entry) -> tuple[str, ...]:
    if entry.refusal:
        return (entry.refusal,)
    return entry.remarks or (f"Its length is of the kind {entry.kind}.",)


def _stretches(entries: list[Entry]) -> list[_Stretch]:
    stretches = []
    for (state, *_), group in itertools.groupby(
        entries, lambda e: (_state(e), *map(gist, _remarks(e)))
    ):
        if state != "key":
            first, *others = group
            last = others[-1] if others else first
            stretches.append(
                _Stretch(first.name, last.name, 1 + len(others), state, _remarks(first))
            )
    return stretches
