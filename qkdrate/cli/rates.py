"""The work of `run`, `sweep` and `threshold`: each opens its destinations, then makes one call."""

import os
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from qkdrate.cli.delivery import Delivery, announce_moved, tracked
from qkdrate.cli.terminal import Progress, announce_bundled, say
from qkdrate.errors import InputError
from qkdrate.report.saving import Shape
from qkdrate.study.certificates import CertificateFiles
from qkdrate.study.files import is_special, write_text
from qkdrate.study.loading import Protocol, load
from qkdrate.study.paths import expand, input_files
from qkdrate.study.result import Result
from qkdrate.study.searches.batch import run


@dataclass(frozen=True)
class Request:
    """The options that the three commands share."""

    parameters: dict[str, str]
    optimize: tuple[str, ...]
    method: str
    explain: bool
    allow_read: tuple[str, ...]
    format: str | None
    output: str | None
    certificate: str | None
    asymptotic: bool
    jobs: int | None = 1
    scheduler: str | None = None

    def settings(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "optimize": self.optimize,
            "explain": self.explain,
            "certify": self.certificate is not None,
        }

    def delivery(self, shape: Shape, files: Sequence[str], *other_outputs: str | None) -> Delivery:
        inputs = input_files(files, self.allow_read)
        return Delivery(shape, self.format, self.output, inputs, other_outputs)

    def protocol(self, file: str) -> Protocol:
        announce_bundled([file])
        protocol = load(file, self.allow_read, asymptotic=self.asymptotic)
        return protocol.using(self.parameters, **self.settings())


def run_command(paths: tuple[str, ...], junit: str | None, request: Request) -> int:
    files = expand(paths)
    single = files == list(paths) and len(files) == 1
    announce_bundled(files)
    # Nothing is read or solved until the results are asked for.
    results = run(
        files,
        request.parameters,
        allow_read=request.allow_read,
        jobs=request.jobs,
        scheduler=request.scheduler,
        asymptotic=request.asymptotic,
        **request.settings(),
    )
    if single:
        delivery, certificates = _open_single(files, request, junit)
    else:
        delivery = request.delivery("batch", files, junit)
        certificates = None
        if request.certificate is not None:
            inputs = input_files(files, request.allow_read)
            certificates = CertificateFiles.named(request.certificate, files, inputs)
            announce_moved(certificates)
    with Progress("files", len(files)) as progress, closing(results):
        rows = list(tracked(results, progress, certificates))
    if junit is not None:
        from qkdrate.report.junit import as_junit

        write_text(junit, as_junit(rows))
    if single and rows[0].status == "invalid":
        raise InputError(str(rows[0].message))
    return delivery.send(rows)


def threshold_command(file: str, parameter: str, request: Request) -> int:
    from qkdrate.study.searches.threshold import threshold

    protocol = request.protocol(file)
    delivery, certificates = _open_single([file], request)
    with Progress("values tried") as progress:
        result = threshold(protocol, parameter, on_point=progress.advance)
    return delivery.send(tracked([result], Progress("files"), certificates))


def sweep_command(
    file: str, over: tuple[str, ...], plot: str | None, scale: str, resume: bool, request: Request
) -> int:
    from qkdrate.report.curves import Curves
    from qkdrate.report.plot import picture_format, save_plot
    from qkdrate.study.running.journal import Journal, journal_path
    from qkdrate.study.searches.sweep import Sweep

    protocol = request.protocol(file)
    sweep = Sweep.plan(protocol, over)
    if plot is not None:
        picture_format(plot)
    delivery = request.delivery("sweep", [file], plot)
    output = delivery.output
    if resume and (output is None or is_special(output)):
        raise InputError("--resume completes a sweep that writes to a file. Add -o FILE.")
    certificates = None
    if request.certificate is not None:
        certificates = CertificateFiles.numbered(
            request.certificate,
            file,
            len(sweep),
            protocol.source.files,
            resume=resume and os.path.exists(journal_path(output or "")),
        )
        announce_moved(certificates)

    def deliver(results: Iterable[Result], progress: Progress | None = None) -> int:
        if plot is None:
            return delivery.send(results, progress)
        curves = Curves()
        status = delivery.send(results, progress, curves.add)
        save_plot(curves, plot, scale)
        return status

    def compute(start: int, progress: Progress) -> Generator[Result, None, None]:
        with closing(sweep.results(start, request.jobs, request.scheduler)) as results:
            yield from tracked(results, progress, certificates, start)

    if output is None or is_special(output):
        with Progress("points", len(sweep)) as progress, closing(compute(0, progress)) as results:
            return deliver(results, progress)
    path = journal_path(output)
    if not resume and os.path.exists(path):
        say(f"Starting again: without --resume, the points in {path} are not used.")
    with Journal(path, sweep, request.certificate, resume) as journal:
        if resume:
            say(f"Resuming with {journal.finished:,} of {len(sweep):,} points finished.")
        with (
            Progress("points", len(sweep), journal.finished) as progress,
            closing(compute(journal.finished, progress)) as results,
        ):
            for result in results:
                journal.append(result)
        return deliver(journal.results())


def _open_single(
    files: list[str], request: Request, junit: str | None = None
) -> tuple[Delivery, CertificateFiles | None]:
    path = request.certificate
    delivery = request.delivery("single", files, path, junit)
    return delivery, None if path is None else CertificateFiles.single(path)
