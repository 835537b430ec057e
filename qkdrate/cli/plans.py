"""The work of `plan`."""

from qkdrate.certificate import Plan
from qkdrate.cli.delivery import Delivery
from qkdrate.cli.terminal import Progress, announce_bundled, say
from qkdrate.errors import InputError
from qkdrate.study.certificates import replace_plan
from qkdrate.study.lengths.length import forecast
from qkdrate.study.loading import load
from qkdrate.study.paths import input_files


def plan_command(
    file: str,
    output: str,
    parameters: dict[str, str],
    optimize: tuple[str, ...],
    format: str | None,
    allow_read: tuple[str, ...],
) -> int:
    announce_bundled([file])
    protocol = load(file, allow_read).using(parameters, optimize=optimize)
    delivery = Delivery("single", format, None, input_files([file], allow_read), [output])
    if not output.lower().endswith(".npz"):
        raise InputError("a plan's name must end in .npz.", output)
    with Progress("plans", 1):
        result = forecast(protocol)
    if not isinstance(result.certificate, Plan):
        return delivery.send([result])
    kept = replace_plan(result.certificate, output)
    status = delivery.send([result])
    say(f"Wrote {output}.")
    if kept is not None:
        say(f"It replaces a different plan, which is kept as {kept} for the blocks before now.")
    return status
