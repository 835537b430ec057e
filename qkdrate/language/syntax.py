"""From an expression as people type it to a whitelisted Python syntax tree."""

import ast
import itertools
import keyword
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from qkdrate.errors import InputError
from qkdrate.language import units
from qkdrate.language.hints import TOO_DEEP, decimal_comma, percent_or_modulo
from qkdrate.language.limits import MAX_NESTING
from qkdrate.language.place import shorten

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ij](?!\w))?)
    |(?P<name>[^\W\d{_SUPERSCRIPTS}º][^\W{_SUPERSCRIPTS}º]*)
    |(?P<string>'[^'\n]*'|"[^"\n]*")
    |(?P<power>[{_SUPERSCRIPTS}]+)
    |(?P<symbol>\*\*|//|[<>=!]=|\S)""",
    re.VERBOSE,
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("‘’‚", "'")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("×·⋅", "*")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "º": "°"}
)
_SYMBOLS = {*"+-*/%@()[],:<>=", "**", "//", "<=", ">=", "==", "!="}
_ADVICE = {
    ".": "attributes are not available. Write dag(M), transpose(M) or re(z).",
    "⊗": "write kron(a, b) for a tensor product.",
    "†": "write dag(M) for an adjoint.",
    "√": "write sqrt(x) for a root.",
    "|": "write kets as zero, plus, ket(j, d) or [a, b], and abs(x) for a modulus.",
    ";": "separate values with commas, and write decimals with a point.",
    "°": "° must follow a number. Write radians(x) otherwise.",
    "'": "a quotation mark is never closed.",
    '"': "a quotation mark is never closed.",
}
KEYWORDS = frozenset({"and", "or", "not", "if", "else", "for", "in", "True", "False"})
# Python's other keywords, such as lambda, are ordinary names here.
_ESCAPE = "ǃ"
_ALLOWED = (
    *(ast.Constant, ast.Name, ast.List, ast.Tuple, ast.Starred, ast.Subscript, ast.Slice),
    *(ast.ListComp, ast.GeneratorExp, ast.comprehension, ast.IfExp, ast.Call, ast.keyword),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.MatMult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.UnaryOp, ast.UAdd, ast.USub, ast.Not, ast.BoolOp, ast.And, ast.Or, ast.Load, ast.Store),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)
# These accept both f(0.2) and f(0, 2), so nothing else would catch f(0,2).
_OPTIONAL_SECOND_ARGUMENT = ("bloch", "depolarizing", "dephasing", "loss")


class _Token(NamedTuple):
    kind: str
    text: str
    spaced: bool


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    token = _TOKEN.fullmatch(unicodedata.normalize("NFC", text))
    named = token is not None and token.lastgroup == "name" and token[0].isidentifier()
    return named and canonical(text) not in KEYWORDS and _ESCAPE not in text


def parse(text: str) -> ast.expr:
    tokens = _tokens(text)
    if not tokens:
        raise InputError("the value is missing.")
    _check_brackets(tokens)
    source = " ".join(_python(tokens))
    try:
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError(f"cannot read '{shorten(text)}'. {_syntax_advice(tokens)}") from None
    except (RecursionError, MemoryError):
        raise InputError("this expression is too long. Use sum(...), or split it up.") from None
    for node in ast.walk(tree):
        if not isinstance(node, _ALLOWED):
            raise InputError(f"'{shorten(text)}' uses syntax that expressions do not have.")
        if isinstance(node, ast.Name):
            node.id = node.id.removeprefix(_ESCAPE)
    return tree


def check_single(text: str) -> None:
    """Refuse a decimal comma in text that is about to be joined into a list."""
    if "," in text:
        _check_brackets(_tokens(text), within_list=True)


def free_names(tree: ast.expr) -> list[str]:
    """The names that an expression needs from outside."""
    names: dict[str, None] = {}
    pending: list[tuple[ast.AST, frozenset[str]]] = [(tree, frozenset())]
    while pending:
        node, bound = pending.pop()
        if isinstance(node, ast.Name):
            if node.id not in bound:
                names[node.id] = None
        elif isinstance(node, ast.ListComp | ast.GeneratorExp):
            if len(node.generators) > MAX_NESTING:
                raise InputError(f"more than {MAX_NESTING} loops are nested, the limit.")
            for loop in node.generators:
                pending.append((loop.iter, bound))
                bound |= {name.id for name in ast.walk(loop.target) if isinstance(name, ast.Name)}
                pending.extend((condition, bound) for condition in loop.ifs)
            pending.append((node.elt, bound))
        else:
            pending.extend((child, bound) for child in reversed(list(ast.iter_child_nodes(node))))
    return list(names)


def _tokens(text: str) -> list[_Token]:
    text = unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)
    return [
        _Token(match.lastgroup or "", match[0], text[match.start() - 1 : match.start()].isspace())
        for match in _TOKEN.finditer(text)
    ]


@dataclass
class _Group:
    """A bracket, and what is known of the commas directly inside it."""

    strict: bool
    suspect: str | None = None
    spaced: bool = False


def _check_brackets(tokens: list[_Token], within_list: bool = False) -> None:
    """Limit the nesting, and refuse each comma that could be a decimal comma.

    `ket(0,3)` and `[1,0]` are clear. `0,5`, `(0,5)`, `[0,05]` and `[0,5, 0,5]` are not.
    """
    groups = [_Group(strict=True)]
    blank = _Token("symbol", "", True)
    for before, token, after in zip([blank, *tokens], tokens, [*tokens[1:], blank], strict=False):
        group = groups[-1]
        if token.text in ("(", "["):
            call = before.kind == "name" and before.text not in KEYWORDS
            lenient = token.text == "[" or (call and before.text not in _OPTIONAL_SECOND_ARGUMENT)
            groups.append(_Group(strict=not lenient))
            if len(groups) > MAX_NESTING + 1:
                raise InputError(TOO_DEEP)
        elif token.text in (")", "]") and len(groups) > 1:
            groups.pop()
        elif token.text == ",":
            digits = before.text.isdigit() and after.kind == "number" and "." not in after.text
            if digits and not token.spaced and not after.spaced:
                group.suspect = group.suspect or decimal_comma(before.text, after.text)
                if group.strict or re.match(r"0\d", after.text):
                    raise InputError(decimal_comma(before.text, after.text))
            elif len(groups) == 1 and not within_list:
                raise InputError("a comma is outside any brackets. Write a list as [a, b].")
            group.spaced |= after.spaced
            if group.spaced and group.suspect:
                raise InputError(group.suspect)


def _python(tokens: list[_Token]) -> Iterator[str]:
    padded = [*tokens, _Token("symbol", "", True), _Token("symbol", "", True)]
    position = 0
    while position < len(tokens):
        token, unit, following = padded[position : position + 3]
        position += 1
        if token.kind == "number":
            percent = unit.text == "%" and not _starts_value(following)
            bare = following.kind == "number" and not following.spaced
            if unit.text == "%" and not (percent or unit.spaced or bare):
                raise InputError(percent_or_modulo(token.text))
            suffix = unit.text if percent or unit.text == "°" else ""
            clocked = units.NAMES.get(canonical(unit.text))
            position += bool(suffix or clocked)
            number = _number(token.text, suffix)
            yield f"({number} * {_ESCAPE}{clocked})" if clocked else number
        elif token.kind == "name":
            name = canonical(token.text)
            reserved = keyword.iskeyword(name) and name not in KEYWORDS
            yield _ESCAPE + name if reserved else token.text
        elif token.kind == "string":
            yield repr(token.text[1:-1])
        elif token.kind == "power":
            yield "** " + canonical(token.text).replace("−", "-")
        elif token.text == "^":
            yield "**"
        elif token.text in _SYMBOLS:
            yield token.text
        else:
            unknown = f"the character '{shorten(token.text)}' has no meaning in an expression."
            raise InputError(_ADVICE.get(token.text, unknown))


def _starts_value(token: _Token) -> bool:
    return token.text in ("(", "[") or (token.kind != "symbol" and token.text not in KEYWORDS)


def _number(text: str, suffix: str) -> str:
    imaginary = "j" if text[-1] in "ij" else ""
    digits = text.rstrip("ij")
    value = float(digits)
    if math.isinf(value):
        raise InputError(f"{shorten(text)} is too large for double precision.")
    if suffix == "%":
        value = value / 100 if "e" in digits.lower() else float(digits + "e-2")
    elif suffix == "°":
        value = math.radians(value)
    elif digits.isdigit() and value < 2**53:
        value = int(value)
    return f"{value!r}{imaginary}"


def _syntax_advice(tokens: list[_Token]) -> str:
    texts = [token.text for token in tokens]
    if any(texts.count(opening) != texts.count(closing) for opening, closing in ("()", "[]")):
        return "Its brackets do not match."
    for before, after in itertools.pairwise(tokens):
        ends = before.text in (")", "]") or (
            before.text not in ("(", "[") and _starts_value(before)
        )
        if ends and after.kind in ("name", "number") and _starts_value(after):
            return (
                f"An operator or comma is missing between {shorten(before.text)} and "
                f"{shorten(after.text)}. Write * to multiply, and numbers without spaces. "
                f"The only units are %, °, {', '.join(units.NAMES)}."
            )
    if "=" in texts:
        return "Write == to compare."
    return "Check its operators and commas."
