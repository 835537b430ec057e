"""What `bin` prints."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from qkdrate.data.samples.binning import Binned
from qkdrate.report.screen import Screen


def binned_table(file: str, binned: Binned, screen: Screen) -> str:
    warnings = "".join(screen.paragraph(f"Warning: {text}", "  ") for text in binned.warnings)
    others = (note for note in binned.notes if note not in binned.warnings)
    notes = "".join(screen.paragraph(f"Note: {note}", "  ") for note in others)
    facts = warnings + "\n" * bool(warnings) + screen.facts(_facts(binned))
    return "\n".join(filter(None, [screen.title(file) + facts, notes]))


def binned_record(file: str, binned: Binned) -> dict[str, Any]:
    totals = {"rounds": binned.rounds, "tested": binned.tested_rounds, "beyond": binned.beyond}
    link = asdict(binned.link) if binned.link else {}
    return {
        "file": file,
        **totals,
        **link,
        "warnings": list(binned.warnings),
        "notes": list(binned.notes),
    }


def _facts(binned: Binned) -> Iterator[tuple[str, str]]:
    yield "rounds", f"{binned.rounds:,}"
    for name, count in (("tested", binned.tested_rounds), ("beyond", binned.beyond)):
        if count is not None:
            yield name, f"{count:,} ({100 * count / binned.rounds:.3g}%)"
    if (link := binned.link) is None:
        return
    yield "transmittance", _with_error(link.transmittance, link.transmittance_error)
    if link.excess_noise is not None and link.excess_noise_error is not None:
        noise = _with_error(link.excess_noise, link.excess_noise_error)
        yield "excess noise", f"{noise} shot-noise units, at the input"
        yield "phase", f"{link.phase:z.1f} degrees"


def _with_error(value: float, error: float) -> str:
    places = min(max(1 - math.floor(math.log10(error)), 0), 12) if error > 0 else 4
    return f"{value:z.{places}f} +/- {error:.{places}f}"
