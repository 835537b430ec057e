"""Results for people. Bounds are rounded down and costs up."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from qkdrate.report.attack import attack_tables
from qkdrate.report.lengths import chances, count, headline, plan_name, premise_rows
from qkdrate.report.screen import Column, Screen
from qkdrate.report.text import assignments, down, exact, nearest, setting, up, with_unit
from qkdrate.report.tolerances import corner_text, cost_columns, cost_legend
from qkdrate.report.verdict import located_message, outcome, source_of, summary
from qkdrate.study.result import Result, Slope, Weight

# A sweep is laid out a page at a time, so that it is shown as it goes and memory stays flat.
PAGE_ROWS = 100

_GAP_DIGITS = 2
_SLOPE_DIGITS = 5
# Beside the steepest slope, one this small is rounding error, and is shown as 0.
_SLOPE_NOISE = 1e-9
_ON_WEIGHTS = (
    "A weight is the bits that each round of a class earns. The key is the sum of the bits, less "
    "the leak and the cost of epsilon."
)


def single_table(result: Result, screen: Screen) -> Iterator[str]:
    """One rate or threshold, a line for each number."""
    yield _heading(result, _given(result), screen)
    yield warnings_text(result.warnings, screen)
    yield screen.facts(_facts(result))
    if result.message:
        yield "\n" + screen.paragraph(result.message)
    yield from _explanation(result, screen)
    if result.explain is not None and result.premises:
        yield "\n" + screen.facts(premise_rows(result.premises))
    yield notes_text(result.notes, screen)


def sweep_table(results: Iterable[Result], screen: Screen) -> Iterator[str]:
    """A row for each point."""
    results, shown = iter(results), None
    noted: dict[str, None] = {}
    while page := list(islice(results, PAGE_ROWS)):
        fullest = max(page, key=lambda result: len(result.parameters))
        # A parameter that is set to an expression may follow a swept one.
        varying = [*fullest.swept, *fullest.optimized]
        varying += [
            name
            for name in _given(fullest)
            if len({result.parameters[name] for result in page if name in result.parameters}) > 1
        ]
        heading = _heading(fullest, [n for n in fullest.parameters if n not in varying], screen)
        yield ("" if shown is None else "\n") + ("" if heading == shown else heading)
        shown = heading
        yield warnings_text(dict.fromkeys(w for row in page for w in row.warnings), screen)
        yield screen.table(_sweep_columns(page, varying))
        yield from _remarks(page, screen)
        noted |= dict.fromkeys(note for result in page for note in result.notes)
    yield "\nRates are in bits per signal.\n" if shown else ""
    yield notes_text(noted, screen)


def batch_table(results: Iterable[Result], screen: Screen) -> Iterator[str]:
    """A row for each file, and the count of outcomes."""
    rows = list(results)
    columns = [Column("file", [result.file for result in rows], "left")]
    if any(result.block is not None for result in rows):
        columns.append(Column("block", [result.block or "-" for result in rows], "left"))
    if any(result.optimized for result in rows):
        found = [assignments(result.shown_parameters, result.optimized, {}) for result in rows]
        columns.append(Column("optimised", [", ".join(values) for values in found], "left"))
    matrix_problems = any(row.key_rate is None and row.entropy is not None for row in rows)
    columns += [
        *_length_column(rows),
        Column("key rate", [down(result.key_rate) for result in rows]),
        *_per_second_column(rows),
        Column("entropy", [down(result.entropy) for result in rows], spare=not matrix_problems),
        Column("gap", [up(result.gap, _GAP_DIGITS) for result in rows], spare=True),
        Column("status", [result.status for result in rows], "left"),
        Column("expect", [result.expect or "-" for result in rows], "left"),
    ]
    yield warnings_text((f"{source_of(row)}: {w}" for row in rows for w in row.warnings), screen)
    yield screen.table(columns)
    yield from _remarks(rows, screen)
    # What holds for every one of several files is said once.
    shared = [n for n in rows[0].notes if all(n in row.notes for row in rows)] if rows[1:] else []
    own = [f"{source_of(row)}: {note}" for row in rows for note in row.notes if note not in shared]
    yield notes_text(shared + own, screen)
    yield "\n" + screen.paragraph(summary(Counter(map(outcome, rows)), "file"))


def _length_column(rows: Sequence[Result]) -> list[Column]:
    def lengths(name: str) -> list[str]:
        return ["-" if (bits := getattr(row, name)) is None else f"{bits:,}" for row in rows]

    if all(row.rounds is None for row in rows):
        return []
    is_net = any(row.net_length is not None for row in rows)
    return [
        Column("key length", lengths("key_length")),
        *[Column("net length", lengths("net_length"))] * is_net,
        Column("kind", [row.kind or "-" for row in rows], "left"),
    ]


def _per_second_column(rows: Sequence[Result]) -> list[Column]:
    column = Column("bits/s", [down(row.bits_per_second) for row in rows])
    return [column] * any(row.clock for row in rows)


def warnings_text(texts: Iterable[str], screen: Screen) -> str:
    lines = "".join(screen.paragraph(f"Warning: {text}", "  ") for text in texts)
    return lines and f"{lines}\n"


def notes_text(texts: Iterable[str], screen: Screen) -> str:
    lines = "".join(screen.paragraph(f"Note: {text}", "  ") for text in texts)
    return lines and f"\n{lines}"


def _given(result: Result) -> list[str]:
    found = {*result.swept, *result.optimized, result.threshold}
    return [name for name in result.parameters if name not in found]


def _heading(result: Result, names: Iterable[str], screen: Screen) -> str:
    title = screen.title(f"{result.protocol} ({source_of(result)}), {result.method} method")
    return f"{title}{screen.series(assignments(result.parameters, names, result.units))}\n"


def _facts(result: Result) -> Iterator[tuple[str, str]]:
    found = [("threshold", result.threshold), *(("optimised", name) for name in result.optimized)]
    for label, name in found:
        if name is not None and name in result.shown_parameters:
            # Every digit, since a rounded threshold might be a value without key.
            value = exact(result.parameters[name])
            yield label, f"{name} = {value} {result.units.get(name, '')}"
    if result.key_length is not None:
        yield from headline(result)
        yield "rounds", f"{result.rounds:,}"
    if result.signed_rate is not None:
        yield "key rate", f"{down(result.key_rate)} bits per signal"
        if result.clock:
            yield "per second", f"{down(result.bits_per_second)} bits"
        if result.signed_rate < 0:
            yield "signed rate", down(result.signed_rate)
        yield "entropy", down(result.entropy)
        yield "leak", up(result.leak)
        yield "pass probability", nearest(result.pass_probability)
        if result.error_rate is not None:
            yield "error rate", f"{100 * result.error_rate:.4g}%"
    elif result.entropy is not None:
        yield "entropy", f"{down(result.entropy)} bits"
    if result.renyi_order is not None:
        yield "epsilon", chances(result)
        yield "Renyi order", f"1 + {result.renyi_order - 1:.3g}"
    if result.hindsight is not None:
        yield "hindsight", f"b = {up(result.hindsight, 4)}"
    if result.gap is not None:
        yield "gap", up(result.gap, _GAP_DIGITS)
    for name, compared in result.compare.items():
        yield f"compare: {name}", nearest(compared)
    for state in ("assumed", "checked") if result.key_length is not None else ():
        if ids := [premise.id for premise in result.premises if premise.state == state]:
            yield state, ", ".join(ids)
    if result.plan_sha256 is not None:
        yield "plan", plan_name(result)
    yield "status", result.status
    if result.expect:
        yield "expect", result.expect


def _sweep_columns(page: Sequence[Result], varying: Sequence[str]) -> list[Column]:
    def values(name: str) -> list[str]:
        return [
            setting(row.parameters[name]) if name in row.shown_parameters else "-" for row in page
        ]

    compared = dict.fromkeys(name for result in page for name in result.compare)
    columns = [
        *(Column(with_unit(name, page[0].units), values(name)) for name in varying),
        *_length_column(page),
        Column("key rate", [down(result.key_rate) for result in page]),
        *_per_second_column(page),
        *(Column(name, [nearest(row.compare.get(name)) for row in page]) for name in compared),
        Column("entropy", [down(result.entropy) for result in page], spare=True),
        Column("leak", [up(result.leak) for result in page], spare=True),
    ]
    if any(result.gap is not None for result in page):
        columns.append(Column("gap", [up(row.gap, _GAP_DIGITS) for row in page], spare=True))
    columns.append(Column("status", [result.status for result in page], "left"))
    if any(result.expect == "missed" for result in page):
        columns.append(Column("expect", [result.expect or "-" for result in page], "left"))
    return columns


def _remarks(results: Sequence[Result], screen: Screen) -> Iterator[str]:
    """What does not fit in a row: messages, and each result's slopes."""
    messages = [screen.paragraph(located_message(row), "  ") for row in results if row.message]
    if messages:
        yield "\n" + "".join(messages)
    for result in results:
        if result.explain:
            place = ", ".join(assignments(result.parameters, result.swept, result.units))
            yield "\n" + screen.title(place or result.file)
            yield screen.table(_slope_columns(result.explain))
            yield from _costs(result, screen)
    yield _slope_legend([slope for result in results for slope in result.explain or ()], screen)


def _explanation(result: Result, screen: Screen) -> Iterator[str]:
    if result.explain:
        yield "\n" + screen.table(_slope_columns(result.explain))
        yield _slope_legend(result.explain, screen)
    elif result.explain is not None:
        yield "\nThere are no constraints with slopes to show.\n"
    yield from _costs(result, screen)


def _costs(result: Result, screen: Screen) -> Iterator[str]:
    if result.attack is not None and result.explain is not None:
        yield from attack_tables(result.attack, screen, is_finite=result.rounds is not None)
    if result.tolerance_costs:
        yield "\n" + screen.table(cost_columns(result))
        yield "\n" + screen.paragraph(cost_legend(result))
    if result.worst_corner:
        yield "\n" + screen.paragraph(corner_text(result, result.worst_corner))


def _slope_columns(slopes: Sequence[Slope]) -> list[Column]:
    if weights := [row for row in slopes if isinstance(row, Weight)]:
        return [
            Column("class", [row.label for row in weights], "left"),
            Column("rounds", [count(row.count) for row in weights]),
            Column("weight", [nearest(row.weight, _SLOPE_DIGITS) for row in weights]),
            Column("bits", [f"{round(row.bits):,}" for row in weights]),
        ]
    columns = [
        Column("constraint", [slope.name for slope in slopes], "left"),
        Column("value", [nearest(slope.value) for slope in slopes]),
    ]
    if any(slope.min != slope.max for slope in slopes):
        columns.append(Column("min", [nearest(slope.min) for slope in slopes]))
        columns.append(Column("max", [nearest(slope.max) for slope in slopes]))
    noise = _SLOPE_NOISE * max(abs(slope.slope) for slope in slopes)
    shown = [slope.slope if abs(slope.slope) > noise else 0 for slope in slopes]
    columns.append(Column("slope", [nearest(slope, _SLOPE_DIGITS) for slope in shown]))
    if any(slope.ambiguous for slope in slopes):
        marks = ["ambiguous" if slope.ambiguous else "" for slope in slopes]
        columns.append(Column("", marks, "left"))
    return columns


def _slope_legend(slopes: Sequence[Slope], screen: Screen) -> str:
    if not slopes:
        return ""
    weighed = [isinstance(row, Weight) for row in slopes]
    on_weights = "\n" + screen.paragraph(_ON_WEIGHTS) if any(weighed) else ""
    if all(weighed):
        return on_weights
    legend = (
        "A slope is the change in the rate per unit of the constraint's value, in bits, with the "
        "leak held fixed."
    )
    if any(slope.ambiguous for slope in slopes):
        legend += (
            " An ambiguous constraint follows from others and cannot change alone: add up the "
            "slopes of all that change together."
        )
    return "\n" + screen.paragraph(legend) + on_weights
