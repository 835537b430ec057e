"""The work of `length`."""

import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext, suppress

from qkdrate.cli.delivery import Delivery, announce_moved
from qkdrate.cli.terminal import Progress, say
from qkdrate.data.counts.record import Unreadable
from qkdrate.errors import InputError
from qkdrate.report.lengths import record_line
from qkdrate.report.log_plot import LogPlot
from qkdrate.report.saving import Shape
from qkdrate.study.certificates import CertificateFiles
from qkdrate.study.lengths.job import Job
from qkdrate.study.lengths.key_record import KeyRecord
from qkdrate.study.lengths.logs import Series
from qkdrate.study.lengths.sizer import sizer_of
from qkdrate.study.lengths.sources import SUFFIXES
from qkdrate.study.paths import expand
from qkdrate.study.result import Result

_STDIN = "-"
# Certificates are numbered to this width where their number is not known.
_ROWS_OF_A_STREAM = 10**7


def length_command(
    plan_file: str,
    paths: tuple[str, ...],
    leak: float | None,
    rounds: float | None,
    pool: int | None,
    sheet: str | None,
    columns: str | None,
    record: str | None,
    plot: str | None,
    format: str | None,
    output: str | None,
    certificate: str | None,
) -> int:
    sizer, files = sizer_of(plan_file), expand(paths, SUFFIXES)
    job = Job(sizer, leak, rounds, certify=certificate is not None)
    picture, inputs = plot and LogPlot(plot), [plan_file, *files, *filter(None, [columns])]
    if _STDIN in files:
        inputs += _read_through_stdin([output, plot, record, certificate])
    sources = [sys.stdin.buffer if file == _STDIN else file for file in files]
    series = Series.read(sizer.plan, sources, pool, sheet, columns)
    is_one_file = files == list(paths) and len(files) == 1
    if is_one_file and isinstance(series.logs[0], Unreadable):
        raise series.logs[0].error
    single = pool is None or (is_one_file and series.sizes == [1] and files != [_STDIN])
    shape: Shape = "single" if single else "stream" if series.is_live else "log"
    is_one_certificate = single and (record is None or (certificate or "").lower().endswith(".npz"))
    delivery = Delivery(
        shape, format, output, inputs, [certificate] * is_one_certificate + [plot, record]
    )
    with nullcontext() if record is None else KeyRecord(record) as opened:
        certificates = None
        if certificate is not None and is_one_certificate:
            certificates = CertificateFiles.single(certificate)
        elif certificate is not None:
            announce_moved(certificates := _folder(certificate, series, files, inputs, opened))

        def on_kept(row: int, result: Result) -> None:
            if certificates is not None:
                (certificates.write if is_one_certificate else certificates.write_block)(
                    row, result
                )

        def sized() -> Iterator[Result]:
            for result in series.results(
                job, opened, raises=single, on_read=progress.advance, on_kept=on_kept
            ):
                if picture:
                    picture.add(result)
                yield result

        with Progress("blocks", None if series.is_live else sum(series.sizes)) as progress:
            status = delivery.send(sized(), progress)
        if opened is not None:
            say(record_line(opened.file, opened.totals()))
    if picture:
        picture.save()
        say(f"Wrote {plot}.")
    return status


def _read_through_stdin(outputs: list[str | None]) -> list[str]:
    if sys.stdin is None:
        raise InputError("standard input is closed. Name a file of counts.")
    read = []
    for path in filter(None, outputs):
        with suppress(OSError, ValueError):
            read += [path] * os.path.samestat(os.fstat(sys.stdin.fileno()), os.stat(path))
    return read


def _folder(
    path: str, series: Series, files: list[str], inputs: list[str], record: KeyRecord | None
) -> CertificateFiles:
    if record is not None:
        with record.locked():
            return CertificateFiles.of_record(path, record.token, inputs)
    if series.pool == 1 and len(series) == len(files) and _STDIN not in files:
        return CertificateFiles.named(path, files, inputs)
    stem = files[0] if len(files) == 1 and files != [_STDIN] else "block"
    rows = _ROWS_OF_A_STREAM if series.is_live else len(series)
    return CertificateFiles.numbered(path, stem, rows, inputs)
