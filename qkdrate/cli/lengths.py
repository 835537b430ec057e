"""The work of `length`."""

from collections.abc import Iterable, Iterator

from qkdrate.cli.delivery import Delivery
from qkdrate.cli.terminal import Progress, say
from qkdrate.data.counts.record import Unreadable
from qkdrate.data.counts.series import Item
from qkdrate.report.log_plot import LogPlot
from qkdrate.study.certificates import CertificateFiles
from qkdrate.study.lengths.logs import SUFFIXES, Job, Series
from qkdrate.study.lengths.sizer import sizer_of
from qkdrate.study.paths import expand
from qkdrate.study.result import Result


def length_command(
    plan_file: str,
    paths: tuple[str, ...],
    leak: float | None,
    rounds: float | None,
    pool: int | None,
    sheet: str | None,
    columns: str | None,
    plot: str | None,
    format: str | None,
    output: str | None,
    certificate: str | None,
) -> int:
    sizer, files = sizer_of(plan_file), expand(paths, SUFFIXES)
    job = Job(sizer, leak, rounds, certify=certificate is not None)
    picture, inputs = plot and LogPlot(plot), [plan_file, *files, *filter(None, [columns])]
    series = Series.read(sizer.plan, files, pool, sheet, columns)
    is_one_file = files == list(paths) and len(files) == 1
    if is_one_file and isinstance(series.logs[0], Unreadable):
        raise series.logs[0].error
    single = pool is None or (is_one_file and series.sizes == [1])
    written = [certificate] * single + [plot]
    delivery = Delivery("single" if single else "log", format, output, inputs, written)
    certificates = None
    if certificate is not None:
        certificates = _certificates(certificate, series, files, inputs, single=single)

    def counted(items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            progress.advance()
            yield item

    def sized() -> Iterator[Result]:
        items = series.pooling(counted(series.blocks()))
        for row, item in enumerate(items if single else job.for_each(items)):
            result = job.size(item) if single else job.attempt(item)
            if certificates is not None:
                certificates.write(row, result)
            if picture:
                picture.add(result)
            yield result

    with Progress("blocks", sum(series.sizes)) as progress:
        status = delivery.send(sized(), progress)
    if picture:
        picture.save()
        say(f"Wrote {plot}.")
    return status


def _certificates(
    path: str, series: Series, files: list[str], inputs: list[str], *, single: bool
) -> CertificateFiles:
    if single:
        return CertificateFiles.single(path)
    if series.pool == 1 and len(series) == len(files):
        return CertificateFiles.named(path, files, inputs)
    return CertificateFiles.numbered(path, files[0] if len(files) == 1 else "block", len(series))
