"""Where in a file something is written, and the wording that errors share."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from types import TracebackType

from qkdrate.errors import InputError


@dataclass(frozen=True)
class Place:
    """A line of a file, and the keys that lead to it.

    Within `with place:`, errors that have no location yet are given this one.
    """

    file: str | None = None
    line: int | None = None
    path: str = ""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}" if self.path else message, self.file, self.line)

    @property
    def named(self) -> str:
        """For a message about another place. A protocol that was built in Python has no lines."""
        return f"{self.path} on line {self.line}" if self.line else self.path

    def key(self, name: str, line: int) -> "Place":
        name = shorten(name)
        return Place(self.file, line, f"{self.path}.{name}" if self.path else name)

    def item(self, position: int, line: int | None) -> "Place":
        return Place(self.file, line, f"{self.path}[{position}]")

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, InputError) and error.file is None:
            raise self.error(error.message) from None
        if isinstance(error, RecursionError):
            raise self.error("this is nested too deeply. Write it in fewer levels.") from None
        if isinstance(error, OverflowError | FloatingPointError):
            raise self.error("a number here is too large for double precision.") from None


def shorten(text: str, width: int = 60) -> str:
    """The user's text on one line, without control characters."""
    text = " ".join(text[: 10 * width].split())
    text = text if len(text) <= width else text[: width - 3] + "..."
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def listing(names: Iterable[str], most: int = 20) -> str:
    shown = [shorten(name) for name in names]
    return ", ".join(shown if len(shown) <= most else [*shown[:most], "..."])


def nearest(name: str, known: Iterable[str]) -> str | None:
    folded = {candidate[:100].casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name[:100].casefold(), list(folded)[:2000], 1)
    return folded[close[0]] if close else None


def unknown(kind: str, name: str, known: Iterable[str], otherwise: str | None = None) -> str:
    """A message about a misspelt name, with the nearest known one or else all of them."""
    known = list(known)
    if (guess := nearest(name, known)) is not None:
        advice = f"Did you mean '{shorten(guess)}'?"
    else:
        advice = otherwise or (f"Choose from: {listing(known)}." if known else "There are none.")
    return f"unknown {kind} '{shorten(name)}'. {advice}"
