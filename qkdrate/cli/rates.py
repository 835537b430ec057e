"""The work of `run` and `threshold`: each opens its destinations, then makes one call."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from qkdrate.cli.delivery import Delivery, announce_moved, tracked
from qkdrate.cli.terminal import Progress, announce_bundled
from qkdrate.errors import InputError
from qkdrate.report.saving import Shape
from qkdrate.study.certificates import CertificateFiles
from qkdrate.study.files import write_text
from qkdrate.study.loading import Protocol, load
from qkdrate.study.paths import expand, input_files
from qkdrate.study.searches.batch import run


@dataclass(frozen=True)
class Request:
    """The options that these commands share with `sweep`."""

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


def _open_single(
    files: list[str], request: Request, junit: str | None = None
) -> tuple[Delivery, CertificateFiles | None]:
    path = request.certificate
    delivery = request.delivery("single", files, path, junit)
    return delivery, None if path is None else CertificateFiles.single(path)
