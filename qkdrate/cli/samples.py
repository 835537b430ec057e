"""The work of `bin`."""

import os

from qkdrate.cli.terminal import Progress, announce_bundled, say, show, stdout_screen
from qkdrate.errors import InputError
from qkdrate.report.json_text import as_json
from qkdrate.report.samples import binned_record, binned_table
from qkdrate.study.files import check_distinct, check_writable, write_text
from qkdrate.study.paths import read_source
from qkdrate.study.samples import bin_samples

_MEGABYTE = 10**6


def bin_command(
    file: str,
    samples: str,
    output: str,
    vacuum_variance: float,
    parameters: dict[str, str],
    format: str,
    allow_read: tuple[str, ...],
) -> None:
    announce_bundled([file])
    if output == "-" or output.lower().endswith((".npy", ".npz", ".xlsx", ".yaml", ".yml")):
        raise InputError("the counts are a CSV file. Give it a name like counts.csv.", output)
    check_distinct([output], [file, samples, *read_source(file, allow_read, counts=False).files])
    check_writable(output)
    size = os.path.getsize(samples) // _MEGABYTE + 1 if os.path.isfile(samples) else None
    with Progress("MB", size) as progress:
        binned = bin_samples(
            file,
            samples,
            vacuum_variance,
            parameters,
            allow_read=allow_read,
            on_progress=lambda read: progress.reach(read // _MEGABYTE),
        )
    write_text(output, [binned.to_csv()])
    if format == "json":
        show("".join(as_json([binned_record(samples, binned)])))
    else:
        show(binned_table(samples, binned, stdout_screen()))
    say(f"Wrote {output}." + " It holds the warnings, so it gives no key." * bool(binned.warnings))
