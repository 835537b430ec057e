"""The commands and their options. Each imports what it needs, so that the others start fast."""

import re
import sys
from typing import Any

import click

from qkdrate import __version__
from qkdrate.cli import options
from qkdrate.cli.exits import reporting_errors
from qkdrate.errors import InputError


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        with reporting_errors():
            sys.exit(super().invoke(ctx))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="qkdrate", message="%(prog)s %(version)s")
def qkdrate() -> None:
    """Proven secret key rates for QKD protocols described in YAML.

    \b
    To begin:
      qkdrate examples
      qkdrate run bb84.yaml
      qkdrate sweep b92.yaml --param theta --plot b92.png
    """


@qkdrate.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@options.settings
@options.destinations
@click.option("--junit", metavar="FILE", help="Also write JUnit XML, a test case for each file.")
@options.executors
@options.allow_read
def run(paths: tuple[str, ...], junit: str | None, **shared: Any) -> int:
    """Compute key rates.

    A PATH is a protocol file, a folder of .yaml and .yml files, or a .mat or .npz matrix problem.
    """
    from qkdrate.cli.rates import Request, run_command

    return run_command(paths, junit, Request(**shared))


@qkdrate.command()
@click.argument("paths", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--param",
    "over",
    metavar="NAME[=RANGE]",
    multiple=True,
    required=True,
    help="The parameter to vary, over LO:HI[:STEPS][:log] or V1,V2,... Several make a grid.",
)
@options.settings
@options.destinations
@click.option("--plot", metavar="FILE", help="Also draw the rates, as .png, .svg or .pdf.")
@options.look("--plot-")
@click.option("--resume", is_flag=True, help="Complete an interrupted sweep to -o FILE.")
@options.executors
@options.allow_read
def sweep(
    paths: tuple[str, ...], over: tuple[str, ...], plot: str | None, resume: bool, **shared: Any
) -> int:
    """Compute the key rate over a range of parameters.

    With several files, --set and --optimize apply to those that have the parameter.
    """
    from qkdrate.cli.rates import Request
    from qkdrate.cli.sweeps import Picture, sweep_command
    from qkdrate.report.plot import Look

    y, look = shared.pop("y"), Look(*map(shared.pop, ("scale", "title", "style", "notes")))
    # Scripts may give --plot-scale alone, which has always been accepted.
    if plot is None and (y, look) != (None, Look(look.scale)):
        raise click.UsageError("the options of a plot need --plot FILE.")
    picture = None if plot is None else Picture(plot, y, look)
    return sweep_command(paths, over, picture, resume, Request(**shared))


@qkdrate.command()
@click.argument("file")
@click.option(
    "--param",
    "names",
    metavar="NAME[=LO:HI]",
    multiple=True,
    required=True,
    help="The parameter whose threshold is wanted.",
)
@options.settings
@options.destinations
@options.allow_read
def threshold(file: str, names: tuple[str, ...], **shared: Any) -> int:
    """Find the last value of a parameter that still gives key."""
    from qkdrate.cli.rates import Request, threshold_command

    if len(names) > 1:
        raise click.UsageError("a threshold has one --param. Fix the others with --set.")
    return threshold_command(file, names[0], Request(**shared))


@qkdrate.command()
@click.argument("file")
@click.option("-o", "--output", metavar="PLAN.npz", required=True, help="Where the plan goes.")
@options.set_parameters
@options.optimize
@options.output_format
@options.allow_read
def plan(file: str, **given: Any) -> int:
    """Fix the weights that size each block's key, before the run."""
    from qkdrate.cli.plans import plan_command

    return plan_command(file, **given)


class _Length(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Only a number after --sum is its value. Anything else is a file.
        pairs = zip(args, [*args[1:], ""], strict=False)
        is_bare = [
            word == "--sum" and not re.fullmatch(r"-?[\d.,e+]+", after) for word, after in pairs
        ]
        words = ["--sum=all" if bare else word for word, bare in zip(args, is_bare, strict=True)]
        return super().parse_args(ctx, words)


def _pool_size(ctx: click.Context, option: click.Parameter, text: str | None) -> int | None:
    return None if text == "all" else click.IntRange(1)(text or "1", option, ctx)


def _once(ctx: click.Context, option: click.Parameter, values: tuple[float, ...]) -> float | None:
    if len(set(values)) > 1:
        given = " and ".join(f"{value:,.12g}" for value in dict.fromkeys(values))
        raise InputError(
            f"--{option.name} is given as {given}. It holds for each block, so give one total, "
            f"or add a column named {option.name}."
        )
    return values[0] if values else None


@qkdrate.command("bin")
@click.argument("file", metavar="PROTOCOL")
@click.argument("samples")
@click.option("-o", "--output", metavar="COUNTS.csv", required=True, help="Where the table goes.")
@click.option(
    "--vacuum-variance",
    metavar="V",
    type=float,
    required=True,
    help="The variance of one quadrature for shot noise alone, without electronic noise, in the "
    "units of the samples.",
)
@options.set_parameters
@click.option("--format", type=click.Choice(["table", "json"]), default="table")
@options.allow_read
def bin_(file: str, samples: str, **given: Any) -> None:
    """Turn a heterodyne receiver's samples into a table of counts.

    SAMPLES is a CSV or .npy file with a row for each round: the symbol that was sent, q, p, and
    with a test share, tested (1 or 0).
    """
    from qkdrate.cli.samples import bin_command

    bin_command(file, samples, **given)


@qkdrate.command(cls=_Length)
@click.argument("plan_file", metavar="PLAN.npz")
@click.argument("files", metavar="COUNTS.csv...", nargs=-1, required=True)
@click.option(
    "--leak",
    metavar="BITS",
    type=click.FloatRange(0),
    multiple=True,
    callback=_once,
    help="What error correction disclosed in each block. Default: the file's cost, on its errors.",
)
@click.option(
    "--rounds",
    metavar="N",
    type=float,
    multiple=True,
    callback=_once,
    help="The signals sent in each block.",
)
@click.option(
    "--sum",
    "pool",
    metavar="[N]",
    callback=_pool_size,
    help="Pool all blocks, or each N, into one.",
)
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook that has several.")
@click.option("--columns", metavar="FILE", help="YAML with the log's own header for each column.")
@click.option(
    "--record",
    metavar="FILE",
    help="Keep each block in this SQLite file, and refuse those that it holds.",
)
@click.option("--plot", metavar="FILE", help="Draw key and error rate, as .png, .svg or .pdf.")
@options.destinations
def length(plan_file: str, files: tuple[str, ...], **given: Any) -> int:
    """Give the key length of each block, from its counts and a plan.

    COUNTS is a CSV file, a workbook, a folder of them, or - for standard input.
    """
    from qkdrate.cli.lengths import length_command

    return length_command(plan_file, files, **given)


@qkdrate.command()
@click.argument("file")
@click.option("-o", "--output", metavar="PAGE.html", required=True, help="Where the report goes.")
@click.option("--protocol", metavar="FILE", help="Also check and show this file's devices.")
@options.set_parameters
@options.optimize
@options.allow_read
def report(file: str, **given: Any) -> int:
    """Verify a key, and write a page for whoever signs it off.

    FILE is a certificate or a plan (.npz), a folder of certificates, or a protocol file.
    """
    from qkdrate.cli.reports import report_command

    return report_command(file, **given)


@qkdrate.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@options.set_parameters
@options.allow_read
def check(paths: tuple[str, ...], parameters: dict[str, str], allow_read: tuple[str, ...]) -> int:
    """Validate and describe protocols, without solving."""
    from qkdrate.cli.inspection import check_command

    return check_command(paths, parameters, allow_read)


@qkdrate.command()
@click.argument("paths", metavar="CERTIFICATE...", nargs=-1, required=True)
@click.option("--protocol", metavar="FILE", help="Also check that it is this file's certificate.")
@click.option("--format", type=click.Choice(["table", "json"]), default="table")
@options.allow_read
def verify(
    paths: tuple[str, ...], protocol: str | None, format: str, allow_read: tuple[str, ...]
) -> int:
    """Prove a certificate's claim or a plan, without the solver.

    A CERTIFICATE is a .npz file, or a folder of them.
    """
    from qkdrate.cli.inspection import verify_command

    return verify_command(paths, protocol, format, allow_read)


@qkdrate.command()
@click.argument("files", metavar="RESULTS.json...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", required=True, help="A .png, .svg or .pdf file.")
@options.look("--")
def plot(files: tuple[str, ...], output: str, y: str | None, **look: Any) -> None:
    """Draw saved sweeps, or saved thresholds, in one picture."""
    from qkdrate.cli.inspection import plot_command

    plot_command(files, output, y, **look)


@qkdrate.command()
@click.argument("name", required=False)
@click.option("--copy", metavar="DIR", help="Copy it into this folder, with the files it reads.")
def examples(name: str | None, copy: str | None) -> None:
    """List the bundled protocols, or print one."""
    from qkdrate.cli.inspection import examples_command

    if copy is not None and name is None:
        raise click.UsageError("name the protocol to copy.")
    examples_command(name, copy)


@qkdrate.command()
def schema() -> None:
    """Print the JSON Schema of protocol files, for editors."""
    import json

    from qkdrate.cli.terminal import show
    from qkdrate.protocol import json_schema

    show(json.dumps(json_schema(), indent=2) + "\n")
