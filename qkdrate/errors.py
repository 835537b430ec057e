"""The exception that means "the input is wrong", as opposed to a fault in qkdrate."""


class InputError(ValueError):
    """A bad file, matrix or option. Prints as `file:line: what is wrong, and what to do`."""

    def __init__(self, message: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(message, file, line)
        self.message = message
        self.file = file
        self.line = line

    def __str__(self) -> str:
        if self.file is None:
            return self.message
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{place}: {self.message}"


class ImpossibleCounts(InputError):
    """Counts that the devices, as described, cannot give. A result for them is `infeasible`."""
