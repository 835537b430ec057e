"""Results on their way to stdout or a file, with progress, messages and the exit status."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from qkdrate.cli.exits import BAD_INPUT, NOT_PROVEN, SUCCESS
from qkdrate.cli.terminal import Progress, say, show, stdout_screen, streams_coincide
from qkdrate.report.lengths import gist, total_rows
from qkdrate.report.saving import Shape, choose_format, render
from qkdrate.report.verdict import PASSED, located_message, outcome, source_of, summary
from qkdrate.study.certificates import CertificateFiles
from qkdrate.study.files import check_distinct, check_writable, write_as_it_comes, write_text
from qkdrate.study.lengths.total import Total
from qkdrate.study.result import Result

_MOST_SWEEP_MESSAGES = 10


class Delivery:
    """Checks every destination when it is made, which is before the work starts."""

    def __init__(
        self,
        shape: Shape,
        format: str | None,
        output: str | None,
        inputs: Iterable[str],
        other_files: Sequence[str | None] = (),
    ) -> None:
        self.output = None if output == "-" else output
        self._shape, self._is_log = shape, shape in ("log", "stream")
        self._format = choose_format(self.output, format)
        self._outcomes: Counter[str] = Counter()
        self._messages: list[str] = []
        self._warnings: dict[str, str] = {}
        self._total = Total()
        files = [path for path in (self.output, *other_files) if path is not None]
        check_distinct(files, inputs)
        for path in files:
            check_writable(path)

    def send(
        self,
        results: Iterable[Result],
        progress: Progress | None = None,
        observe: Callable[[Result], None] = lambda result: None,
    ) -> int:
        """Write the results, say what went wrong, and return the exit status."""
        interruption: list[KeyboardInterrupt] = []

        def watched() -> Iterator[Result]:
            try:
                for result in results:
                    self._note(result)
                    observe(result)
                    yield result
            except KeyboardInterrupt as stop:
                # Points that a table or CSV has not yet printed would be lost with the process.
                is_paged = self.output is None and self._shape in ("sweep", "sweeps", "log")
                if not is_paged and self._shape != "stream":
                    raise
                interruption.append(stop)

        if self.output is not None:
            write = write_as_it_comes if self._shape == "stream" else write_text
            write(self.output, render(watched(), self._format, self._shape))
        else:
            screen = stdout_screen() if self._format == "table" else None
            for text in render(watched(), self._format, self._shape, screen):
                if progress is not None:
                    progress.clear()
                show(text)
        if progress is not None:
            progress.clear()
        if interruption:
            raise interruption[0]
        self._say_outcome()
        if "invalid" in self._outcomes:
            return BAD_INPUT
        return SUCCESS if set(self._outcomes) <= {PASSED} else NOT_PROVEN

    def _note(self, result: Result) -> None:
        self._outcomes[outcome(result)] += 1
        if self._is_log:
            self._total.add(result)
        if len(self._warnings) < _MOST_SWEEP_MESSAGES:
            for warning in result.warnings:
                self._warnings.setdefault(gist(warning), f"{source_of(result)}: {warning}")
        is_full = self._shape != "batch" and len(self._messages) >= _MOST_SWEEP_MESSAGES
        if not result.passed and not is_full:
            file = f"{result.file}, " * (self._shape == "sweeps")
            self._messages.append(file + located_message(result))

    def _say_outcome(self) -> None:
        # A table holds its own messages.
        in_table = self._format == "table" and self.output is None
        if in_table and (streams_coincide() or not self._messages):
            return
        for warning in () if in_table else self._warnings.values():
            say(f"Warning: {warning}")
        for message in self._messages:
            say(message)
        if self._shape == "batch":
            say(summary(self._outcomes, "file"))
        elif self._shape in ("sweep", "sweeps") and self._messages:
            say(summary(self._outcomes, "point"))
        elif self._is_log:
            for label, text in () if in_table else total_rows(self._total):
                say(f"{label}: {text}")
            say(summary(self._outcomes, "block"))


def announce_moved(certificates: CertificateFiles) -> None:
    if certificates.moved_to is not None:
        say(f"The certificates of an earlier run were moved to {certificates.moved_to}.")


def tracked(
    results: Iterable[Result],
    progress: Progress,
    certificates: CertificateFiles | None,
    first_row: int = 0,
) -> Iterator[Result]:
    """The results, each counted and its certificate written as it passes."""
    for row, result in enumerate(results, first_row):
        if certificates is not None:
            certificates.write(row, result)
        progress.advance()
        yield result
