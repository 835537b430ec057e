"""The work of `length`."""

from qkdrate.certificate import read_plan
from qkdrate.cli.delivery import Delivery, tracked
from qkdrate.cli.terminal import Progress
from qkdrate.errors import InputError
from qkdrate.report.saving import Shape
from qkdrate.study.certificates import CertificateFiles
from qkdrate.study.lengths.length import length
from qkdrate.study.loading import diagnose
from qkdrate.study.paths import expand
from qkdrate.study.result import Result


def length_command(
    plan_file: str,
    paths: tuple[str, ...],
    leak: float | None,
    rounds: float | None,
    format: str | None,
    output: str | None,
    certificate: str | None,
) -> int:
    plan, files = read_plan(plan_file), expand(paths, [".csv"])
    single, inputs = files == list(paths) and len(files) == 1, [plan_file, *files]
    shape: Shape = "single" if single else "batch"
    delivery = Delivery(shape, format, output, inputs, [certificate] * single)
    certificates = None
    if certificate is not None and single:
        certificates = CertificateFiles.single(certificate)
    elif certificate is not None:
        certificates = CertificateFiles.named(certificate, files, inputs)

    def sized(file: str) -> Result:
        try:
            return length(plan, file, leak, rounds=rounds, certify=certificate is not None)
        except InputError as error:
            if single:
                raise
            status, message = diagnose(error)
            return Result(file=file, method="tight", status=status, message=message)

    with Progress("blocks", len(files)) as progress:
        rows = list(tracked(map(sized, files), progress, certificates))
    return delivery.send(rows)
