"""Records as JSON."""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from qkdrate.study.formats import RESULTS_FORMAT


def as_json(
    records: Iterable[dict[str, Any]],
    total: Callable[[], object] | None = None,
    *,
    is_live: bool = False,
) -> Iterator[str]:
    """Strict JSON in ASCII, one record a line.

    Where it `is_live`, a line ends at once, and so its comma opens the next.
    """
    # The opening waits for a record, so that work which cannot start prints nothing.
    opening = f'{{"format": {RESULTS_FORMAT}, "results": ['
    for record in records:
        text = json.dumps(record, allow_nan=False)
        if is_live:
            yield f"{opening}\n{text}\n" if opening else f",{text}\n"
        else:
            yield f"{opening or ','}\n{text}"
        opening = ""
    last = "" if total is None else f', "total": {json.dumps(total(), allow_nan=False)}'
    end_of_line = "" if is_live and not opening else "\n"
    yield f"{opening}{end_of_line}]{last}}}\n"
