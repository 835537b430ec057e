"""The mutants that cosmic-ray's operators make of a file, and a seeded draw of them."""

import ast
import random
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.operators.provider import OperatorProvider

MODEL = "qkdrate/model"
# The first two need arguments. The others turn arithmetic into operations on bits, or compare
# numbers by identity, and would fill the draw with mutants that fail on any input.
_LEFT_OUT = re.compile(
    r"Variable|ExceptionReplacer"
    r"|ReplaceBinaryOperator_(?!Bit)\w+_Bit"
    r"|ReplaceBinaryOperator_\w+_[LR]Shift"
    r"|ReplaceComparisonOperator_(?!Is)\w+_Is(Not)?"
)
_OPERATORS = {
    name: OperatorProvider()[name]() for name in OperatorProvider() if not _LEFT_OUT.match(name)
}


@dataclass(frozen=True, order=True)
class Mutant:
    """The `occurrence` of an operator in a file of the model."""

    file: str
    line: int
    column: int
    operator: str
    occurrence: int

    @property
    def name(self) -> str:
        return f"{self.file}:{self.line}:{self.operator}:{self.occurrence}"

    def applied_to(self, source: str) -> str:
        return mutate_code(source, _OPERATORS[self.operator], self.occurrence)


def statement_at(line: int, source: str) -> range | None:
    """The lines of the innermost statement there, if it is in the body of a function."""
    functions = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef))
    spans = [
        range(node.lineno, node.end_lineno + 1)
        for function in functions
        for statement in function.body
        for node in ast.walk(statement)
        if isinstance(node, ast.stmt) and node.lineno <= line <= node.end_lineno
    ]
    return min(spans, key=len, default=None)


def all_mutants(root: Path) -> list[Mutant]:
    paths = sorted((root / MODEL).rglob("*.py"))
    return [m for p in paths for m in _mutants_of(p, p.relative_to(root / MODEL).as_posix())]


def draw(mutants: list[Mutant], count: int, seed: int) -> list[Mutant]:
    """Each place is as likely as any other, however many replacements it has."""
    places = defaultdict(list)
    for mutant in mutants:
        places[mutant.file, mutant.line, mutant.column].append(mutant)
    generator = random.Random(seed)
    chosen = generator.sample(sorted(places), min(count, len(places)))
    return sorted(generator.choice(places[place]) for place in chosen)


def _mutants_of(path: Path, file: str) -> Iterator[Mutant]:
    source = path.read_text("utf-8")
    nodes, annotations = list(ast_nodes(get_ast(source))), list(_annotations(source))
    for name, operator in _OPERATORS.items():
        starts = (start for node in nodes for start, _ in operator.mutation_positions(node))
        for occurrence, start in enumerate(starts):
            if not any(first <= start < last for first, last in annotations):
                yield Mutant(file, *start, name, occurrence)


def _annotations(source: str) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    for node in ast.walk(ast.parse(source)):
        if hint := getattr(node, "annotation", None) or getattr(node, "returns", None):
            yield (hint.lineno, hint.col_offset), (hint.end_lineno, hint.end_col_offset)
