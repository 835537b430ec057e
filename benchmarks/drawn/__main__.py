"""The command line: python -m benchmarks.drawn --help."""

import os
import sys
import tempfile
from pathlib import Path

import click

from benchmarks.drawn.systems import COUNT, FORMS, KINDS, kind_of, protocol_text
from benchmarks.drawn.timing import Outcome, solve, warm_up
from benchmarks.markdown import header, row
from benchmarks.processes import ONE_THREAD

#: The outcomes of a system's two forms, by its number.
Outcomes = dict[int, list[Outcome]]


@click.command()
@click.argument("choices", nargs=-1)
@click.option(
    "--cap",
    default=60.0,
    type=click.FloatRange(0, min_open=True),
    show_default=True,
    help="CPU seconds for one solve.",
)
@click.option(
    "--write",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the protocol files in this folder.",
)
@click.option("--lines", is_flag=True, help="Print a line for each system.")
@click.option("--no-solve", is_flag=True, help="Only write the files.")
def main(
    choices: tuple[str, ...], cap: float, folder: Path | None, lines: bool, no_solve: bool
) -> None:
    """Solve drawn systems, each with its symmetry and without.

    CHOICES are numbers such as 17, ranges such as 0-39, or kinds. The default is 0-299.
    A solve is `capped` if it runs out of time, and `failed` if it gives no rate otherwise.
    PYTHONPATH may name another version of qkdrate.
    """
    numbers = sorted({n for choice in choices for n in _numbers(choice)}) or list(range(COUNT))
    if no_solve and not folder:
        raise click.UsageError("--no-solve needs --write.")
    with tempfile.TemporaryDirectory() as scratch:
        files = {number: _write(number, folder or Path(scratch)) for number in numbers}
        if no_solve:
            return
        _load_qkdrate()
        outcomes: Outcomes = {}
        for number, paths in files.items():
            outcomes[number] = [solve(path, cap) for path in paths]
            if lines:
                print(_line(number, outcomes[number]), flush=True)
    _table(outcomes)


def _numbers(choice: str) -> range:
    if choice in KINDS:
        return range(KINDS.index(choice), COUNT, len(KINDS))
    ends = choice.split("-")
    if len(ends) > 2 or not all(map(str.isdecimal, ends)) or int(ends[0]) > int(ends[-1]):
        raise click.UsageError(f"{choice} is no number, range or kind ({', '.join(KINDS)}).")
    return range(int(ends[0]), int(ends[-1]) + 1)


def _write(number: int, folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{number:03}_{kind_of(number)}_{form}.yaml" for form in FORMS]
    for path, form in zip(paths, FORMS, strict=True):
        path.write_text(protocol_text(number, form), "utf-8")
    return paths


def _load_qkdrate() -> None:
    # `python -m` puts the current folder first, which would hide the version that was asked for.
    sys.path[:0] = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    warm_up()
    print(f"qkdrate from {sys.modules['qkdrate'].__path__[0]}", file=sys.stderr)


def _ratio(forms: list[Outcome]) -> float:
    """The slower form's time over the quicker one's. A cap makes it a lower limit."""
    if any(form.status in ("refused", "crashed") for form in forms):
        return 1
    return max(form.seconds for form in forms) / min(form.seconds for form in forms)


def _line(number: int, forms: list[Outcome]) -> str:
    size = "finite" if any(form.is_finite for form in forms) else ""
    cells = (
        f"{form.status:10} key {form.key_rate:.6e} gap {form.relative_gap:7.1e} "
        f"{form.seconds:5.2f} s"
        for form in forms
    )
    line = " | ".join(
        [f"{number:3} {kind_of(number):15} {size:6}", *cells, f"{_ratio(forms):4.1f}"]
    )
    messages = dict.fromkeys(" ".join(form.message.split()) for form in forms if form.has_failed)
    return " | ".join([line, *filter(None, messages)])


def _table(outcomes: Outcomes) -> None:
    """From `failed` on, each of a system's two forms counts."""
    solved = "failed", "capped", "with key", "of those, optimal"
    header("Drawn systems", "kind", "systems", *solved, "CPU s", "worst ratio")
    for kind in (*KINDS, "all"):
        chosen = {n: forms for n, forms in outcomes.items() if kind in (kind_of(n), "all")}
        if not chosen:
            continue
        solves = [form for forms in chosen.values() for form in forms]
        with_key = [form for form in solves if form.key_rate > 0]
        worst = max(chosen, key=lambda number: _ratio(chosen[number]))
        row(
            kind,
            len(chosen),
            sum(form.has_failed for form in solves),
            sum(form.status == "capped" for form in solves),
            len(with_key),
            sum(form.status == "optimal" for form in with_key),
            f"{sum(form.seconds for form in solves):.1f}",
            f"{_ratio(chosen[worst]):.1f} (system {worst})",
        )


if __name__ == "__main__":
    # BLAS reads these as it loads, and drawing has loaded it already.
    if any(os.environ.get(name) != value for name, value in ONE_THREAD.items()):
        os.execve(sys.executable, sys.orig_argv, os.environ | ONE_THREAD)
    main()
