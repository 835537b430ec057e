"""Advice for lines that look natural, but are not valid YAML or not what they seem."""

import re
from typing import Any

from qkdrate.language.limits import MAX_NESTING
from qkdrate.language.place import shorten

TOO_DEEP = f"this is nested more than {MAX_NESTING} deep, the limit."

_LONGEST_LINE = 1000
_KEY = re.compile(r"(?:^[ -]*|[{,] *)[^\s:,{}\[\]()][^:,{}\[\]()]*: +")


def decimal_comma(whole: str, fraction: str) -> str:
    whole, fraction = shorten(whole), shorten(fraction)
    return (
        f"{whole},{fraction} looks like a decimal comma. Write {whole}.{fraction} for one number "
        "(with no thousands separator), or put a space after the comma for two."
    )


def percent_or_modulo(number: str) -> str:
    number = shorten(number)
    return (
        f"the % after {number} could mean per cent or a remainder. Write {number}% * ... to "
        "multiply. For a remainder, put spaces around % and use whole numbers, or name the number."
    )


def explain_yaml_error(error: Any, lines: list[str]) -> tuple[str, int]:
    """A message for one of PyYAML's errors, and its line."""
    mark = error.problem_mark or error.context_mark
    number = min(mark.line, len(lines) - 1)
    line, context = lines[number], error.context or ""
    if line.lstrip().startswith("```"):
        return "this line is a Markdown fence, not YAML. Remove it and its partner.", number + 1
    if "nesting" in (error.problem or ""):
        return TOO_DEEP, number + 1
    opened = error.context_mark
    if opened is not None and opened.line < mark.line:
        if "simple key" in context:
            return "this line needs a key, a colon and a space, as in 'Q: 0.05'.", opened.line + 1
        if "quoted scalar" in context:
            return "the quotation mark on this line is never closed.", opened.line + 1
        if "flow" in context and _depth("\n".join(lines[opened.line : mark.line + 1])) > 0:
            return "a bracket on this line is never closed.", opened.line + 1
    if mark.column > len(line) - len(line.lstrip()) and (advice := _quote(line, mark.column)):
        return f"YAML cannot read this value as it stands. {advice}", number + 1
    return (
        f"this is not valid YAML ({error.problem}). Check the indentation and the brackets, "
        "and that a space follows each colon, here and on the line above.",
        number + 1,
    )


def unknown_alias(name: str, line: str) -> str:
    advice = _quote(line, max(line.find("*" + name), 0)) or ""
    return f"YAML reads *{shorten(name)} as an alias, but no anchor has that name. {advice}".strip()


def bare_key(key: str, previous: str, line: str) -> str:
    """Explain a key without a value inside braces, given the value before it."""
    if _depth(previous) > 0 and (advice := _quote(line, max(line.find(previous), 0))):
        return f"inside braces, YAML splits a value at each comma. {advice}"
    whole, fraction = re.search(r"\d{1,30}$", previous), re.match(r"\d+", key)
    if whole and fraction:
        return decimal_comma(whole[0], fraction[0]).split(" for one")[0] + "."
    if ":" in key:
        return f"put a space after the colon: {shorten(key.replace(':', ': ', 1))}"
    return f"'{shorten(key)}' has no value. Write key: value, and quote text that holds a comma."


def _depth(text: str) -> int:
    return sum(map(text.count, "([{")) - sum(map(text.count, ")]}"))


def _quote(line: str, column: int) -> str | None:
    """Show the value around `column` in quotation marks."""
    line = re.sub(r" #.*", "", line[:_LONGEST_LINE]).rstrip()
    keys = [key for key in _KEY.finditer(line) if key.end() <= column]
    if not keys and not line.lstrip().startswith("- "):
        return None
    start = keys[-1].end() if keys else line.index("- ") + 2
    end = len(line)
    if line.count("{", 0, start) > line.count("}", 0, start):
        ends = (i for i in range(start, end) if line[i] in ",}" and _depth(line[start:i]) <= 0)
        end = next(ends, end)
    value = line[start:end].strip().replace('"', "'")
    if not value or value[0] == "{" or _depth(value) != 0:
        return None
    return f'Quote it: "{shorten(value, 200)}"'
