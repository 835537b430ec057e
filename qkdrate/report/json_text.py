"""Records as JSON."""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from qkdrate.study.formats import RESULTS_FORMAT


def as_json(
    records: Iterable[dict[str, Any]], total: Callable[[], object] | None = None
) -> Iterator[str]:
    """Strict JSON in ASCII, one record a line."""
    # The opening waits for a record, so that work which cannot start prints nothing.
    opening = f'{{"format": {RESULTS_FORMAT}, "results": ['
    for record in records:
        yield f"{opening or ','}\n{json.dumps(record, allow_nan=False)}"
        opening = ""
    last = "" if total is None else f', "total": {json.dumps(total(), allow_nan=False)}'
    yield f"{opening}\n]{last}}}\n"
