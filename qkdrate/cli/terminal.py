"""The standard streams: results on stdout; messages and progress on stderr."""

import os
import sys
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, TextIO

from qkdrate.report.text import down, printable
from qkdrate.study.bundled import fallback

if TYPE_CHECKING:
    from qkdrate.report.screen import Screen

_REDRAW_SECONDS = 0.2
_BAR_WIDTH = 12


def say(message: str) -> None:
    """A line for the user, apart from the results."""
    print(printable(message), file=sys.stderr, flush=True)


def announce_bundled(files: Iterable[str]) -> None:
    for file in filter(fallback, files):
        say(f"{file} is not in this folder; using the bundled protocol.")


def show(text: str) -> None:
    print(text, end="", flush=True)


def stdout_screen() -> "Screen":
    from qkdrate.report.screen import Screen

    unicode = (getattr(sys.stdout, "encoding", None) or "utf-8").lower().startswith("utf")
    if not _is_terminal(sys.stdout):
        return Screen(unicode=unicode)
    return Screen(max(_columns(sys.stdout), 40), not os.environ.get("NO_COLOR"), unicode)


def streams_coincide() -> bool:
    """Whether stdout and stderr go to one place, where a message on both would appear twice."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError, AttributeError):
        return False


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


def _columns(stream: TextIO) -> int:
    try:
        return os.get_terminal_size(stream.fileno()).columns or 80
    except OSError:
        return 80


class Progress:
    """One line on stderr, if that is a terminal. It is cleared before anything else is printed."""

    def __init__(self, noun: str, total: int | None = None, done: int = 0) -> None:
        self._noun, self._total = noun, total
        self._first = self._done = done
        self._enabled = _is_terminal(sys.stderr)
        self._started = self._drawn = time.monotonic()
        self._visible = False

    def __enter__(self) -> "Progress":
        from qkdrate.study.searches.optimum import watcher

        token = watcher.set(self._optimising if self._enabled else None)
        self._stop_watching = lambda: watcher.reset(token)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_watching()
        self.clear()

    def advance(self) -> None:
        self._done += 1
        self._draw()

    def reach(self, done: int) -> None:
        self._done = min(done, self._total or done)
        self._draw()

    def _optimising(self, tried: int, best: float) -> None:
        found = f"best rate {down(best, 4)}" if best > 0 else "no key yet"
        self._draw(f"optimising: {tried:,} tried, {found}")

    def _draw(self, detail: str = "") -> None:
        if self._enabled and (now := time.monotonic()) - self._drawn >= _REDRAW_SECONDS:
            self._drawn, self._visible = now, True
            count = self._line(now - self._started) if self._done > self._first else ""
            line = "; ".join(filter(None, [count, detail]))[: _columns(sys.stderr) - 1]
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._visible:
            self._visible = False
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def _line(self, elapsed: float) -> str:
        if self._total is None:
            return f"{self._done:,} {self._noun}"
        bar = "#" * (_BAR_WIDTH * self._done // self._total)
        left = round(elapsed * (self._total - self._done) / (self._done - self._first))
        clock = f"{left // 3600}:{left // 60 % 60:02}:{left % 60:02}"
        return f"[{bar:{_BAR_WIDTH}}] {self._done:,}/{self._total:,} {self._noun}, {clock} left"
