"""The benchmarks' command line."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import click

from benchmarks import convergence, ratios, suites, work
from benchmarks.problems import BUNDLED

_SUITES = ("bundled", "folder", "growth", "commands", "work", "ratios", "convergence", "drawn")


@click.command()
@click.argument(
    "folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path)
)
@click.option(
    "--cap", default=60, type=click.IntRange(1), show_default=True, help="Seconds for one solve."
)
@click.option(
    "--memory",
    default=8,
    type=click.IntRange(1),
    show_default=True,
    help="Gigabytes for one solve.",
)
@click.option(
    "--suite",
    "chosen",
    multiple=True,
    type=click.Choice(_SUITES),
    default=_SUITES,
    help="Run only these.",
)
@click.option("--match", default="*", help="Compare only the problems whose names match this glob.")
@click.option("--against", metavar="COMMIT", help="Also time some work with this earlier commit.")
def main(
    folder: Path | None,
    cap: int,
    memory: int,
    chosen: tuple[str, ...],
    match: str,
    against: str | None,
) -> None:
    """Time qkdrate beside QICS, on bundled protocols and on the .mat and .npz files in FOLDER."""
    needs_qics = not {"bundled", "folder", "commands"}.isdisjoint(chosen)
    packages = ", ".join(f"{name} {version(name)}" for name in ["numpy", *["qics"] * needs_qics])
    print(f"Python {platform.python_version()}, {packages}; one thread of {os.cpu_count()} cores.")
    caps = suites.Caps(cap, memory)
    if "bundled" in chosen:
        suites.compare(
            "Bundled protocols", [name for name in BUNDLED if Path(name).match(match)], caps
        )
    if "folder" in chosen and folder:
        files = [str(path) for path in folder.glob(match) if path.suffix in (".mat", ".npz")]
        suites.compare("Matrix problems", sorted(files, key=str.lower), caps)
    if "growth" in chosen:
        suites.growth(caps)
    if "commands" in chosen:
        suites.commands()
    if "work" in chosen:
        if against:
            work.against(against)
        work.alone()
    if "ratios" in chosen:
        ratios.finite()
        ratios.scaling()
    if "convergence" in chosen:
        convergence.table()
    if "drawn" in chosen:
        sys.stdout.flush()
        subprocess.run([sys.executable, "-m", "benchmarks.drawn", f"--cap={cap}"], check=True)


main()
