"""What went wrong in a result, and the count of a batch's outcomes."""

from collections import Counter
from collections.abc import Mapping

from qkdrate.report.text import assignments, counted
from qkdrate.study.result import Result

PASSED = "passed"


def outcome(result: Result) -> str:
    """`passed`, or why not."""
    if result.passed:
        return PASSED
    return "missed expect" if result.expect == "missed" else str(result.status)


def summary(outcomes: Mapping[str, int], noun: str) -> str:
    """Such as `5 files: 4 passed, 1 invalid.`"""
    counts = Counter({PASSED: 0, **outcomes})
    parts = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    return f"{counted(counts.total(), noun)}: {parts}."


def located_message(result: Result) -> str:
    """The result's message, after the file or the sweep's point that it is about."""
    message = result.message or ""
    if result.status in ("infeasible", "failed") and not message.startswith(result.status):
        message = f"{result.status}: {message}"
    if result.swept:
        return f"{', '.join(assignments(result.parameters, result.swept, {}))}: {message}"
    located = result.status == "invalid" and result.file in message.partition(": ")[0]
    return message if located else f"{source_of(result)}: {message}"


def source_of(result: Result) -> str:
    """The file, and the block if it has several."""
    return result.file if result.block is None else f"{result.file}, block {result.block}"
