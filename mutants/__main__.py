"""Draw mutants of qkdrate/model/, and fail if one raises a key and passes every admissible test.

A mutant first meets the quickest tests that reach its line. If it passes those, the probes are
solved with it, and if it raises a key or breaks a probe it meets all the other tests that reach
its line. So one that survives without raising a key may yet fail a slower test.
"""

import argparse
import ast
import itertools
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

# Before numpy is loaded: a process with threads cannot be forked safely.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from mutants import probing, testing
from mutants.mutations import Mutant, all_mutants, draw, statement_at
from mutants.sandbox import ChildFailed, Lines, Sandbox

PROJECT = Path(__file__).resolve().parents[1]
# Functions that only show the attack. No key rests on them, so no probe can reach them.
_WITHOUT_A_KEY = {("operators.py", "state")}
KILLED, HARMLESS, RAISES = OUTCOMES = (
    "killed",
    "survived, raises no key",
    "survived, raises a key",
)


def main() -> int:
    options = _options()
    with tempfile.TemporaryDirectory(prefix="mutants-") as folder:
        sandbox = Sandbox(PROJECT, Path(folder).resolve())
        mutants = _chosen(possible := all_mutants(sandbox.root), options)
        try:
            probes, missed = probing.survey(sandbox)
            tests = testing.survey(sandbox, PROJECT / "build/mutants")
        except ChildFailed as error:
            sys.exit(str(error))
        print(f"{len(mutants)} mutants, {len(tests)} tests and {len(probes)} probes.")
        missed, counts = _with_mutants(sandbox, missed, possible), Counter()
        traced = set().union(*(probe.lines for probe in probes))
        for mutant in mutants:
            source = (sandbox.model / mutant.file).read_text("utf-8")
            lines = _lines_that_run(mutant, source, traced)
            with sandbox.replaced(mutant.file, mutated := mutant.applied_to(source)):
                reaching = testing.in_order(tests, lines)
                outcome, reason = _judged(sandbox, reaching, probes, lines, options.quick)
            counts[mutant.file, outcome] += 1
            print(f"{mutant.name}  {outcome}: {reason}")
            if outcome != KILLED:
                for sign, text in ("-", source), ("+", mutated):
                    print(f"    {sign} {text.splitlines()[mutant.line - 1].strip()}")
    _print_table(counts)
    if missed:
        print(f"\nNo probe reaches {', '.join(missed)}. Add a file to mutants/probes/.")
    return int(bool(missed) or any(outcome == RAISES for _, outcome in counts))


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m mutants", description=__doc__)
    parser.add_argument(
        "only",
        nargs="*",
        metavar="FILE",
        help="draw only from these: a file such as sources.py, a line such as sources.py:80, or "
        "a mutant by its printed name",
    )
    parser.add_argument("--count", type=int, default=200, help="how many to draw (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="of the draw (%(default)s)")
    parser.add_argument(
        "--quick",
        type=float,
        default=3,
        metavar="SECONDS",
        help="CPU time of the tests that come before the probes (%(default)s)",
    )
    options = parser.parse_args()
    if options.count < 1:
        parser.error("--count must be at least 1.")
    return options


def _chosen(mutants: list[Mutant], options: argparse.Namespace) -> list[Mutant]:
    named = set()
    for prefix in options.only:
        start = prefix.removeprefix("qkdrate/").removeprefix("model/") + ":"
        if not (matches := {m for m in mutants if f"{m.name}:".startswith(start)}):
            sys.exit(f"{prefix} names no mutant of qkdrate/model/.")
        named |= matches
    return draw(sorted(named or mutants), options.count, options.seed)


def _with_mutants(sandbox: Sandbox, statements: Lines, mutants: list[Mutant]) -> list[str]:
    """A statement without any, such as the guard's `raise`, needs no probe."""
    names = []
    for file, line in sorted(statements):
        source = (sandbox.model / file).read_text("utf-8")
        if any(
            isinstance(node, ast.FunctionDef)
            and (file, node.name) in _WITHOUT_A_KEY
            and node.lineno <= line <= node.end_lineno
            for node in ast.walk(ast.parse(source))
        ):
            continue
        lines = statement_at(line, source) or [line]
        names += [f"{file}:{line}"] * any(m.file == file and m.line in lines for m in mutants)
    return names


def _lines_that_run(mutant: Mutant, source: str, traced: Lines) -> Lines:
    """Some lines of a statement leave no trace, and what runs on import matters to any line."""
    numbers = statement_at(mutant.line, source)
    if numbers and (mutant.file, mutant.line) in traced:
        return {(mutant.file, mutant.line)}
    return {(mutant.file, number) for number in numbers or range(source.count("\n") + 1)}


def _judged(
    sandbox: Sandbox,
    tests: list[testing.Test],
    probes: list[probing.Probe],
    lines: Lines,
    seconds: float,
) -> tuple[str, str]:
    quick = sum(spent <= seconds for spent in itertools.accumulate(t.seconds for t in tests))
    if failure := testing.first_failure(sandbox, tests[:quick]):
        return KILLED, failure
    effect = probing.effect(sandbox, probes, lines)
    is_suspect = effect.raises or effect.breaks
    if is_suspect and (failure := testing.first_failure(sandbox, tests[quick:])):
        return KILLED, failure
    return RAISES if effect.raises else HARMLESS, effect.description


def _print_table(counts: Counter) -> None:
    files = sorted({file for file, _ in counts})
    rows = {file: [counts[file, outcome] for outcome in OUTCOMES] for file in files}
    rows["all"] = [sum(column) for column in zip(*rows.values(), strict=True)]
    width = max(map(len, rows))
    print()
    for name, row in [("", OUTCOMES), *rows.items()]:
        cells = (f"{cell:>{len(title)}}" for cell, title in zip(row, OUTCOMES, strict=True))
        print(name.ljust(width), *cells, sep="   ")


if __name__ == "__main__":
    sys.exit(main())
