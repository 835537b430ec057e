"""The exceptions that mean "the input is wrong", and the one that means "qkdrate is"."""


class InputError(ValueError):
    """A bad file, matrix or option. Prints as `file:line: what is wrong, and what to do`."""

    def __init__(self, message: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(message, file, line)
        self.message = message
        self.file = file
        self.line = line or None

    def __str__(self) -> str:
        if self.file is None:
            return self.message
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{place}: {self.message}"


class ImpossibleCounts(InputError):
    """Counts that the devices, as described, cannot give. A result for them is `infeasible`."""


class Fault(Exception):
    """qkdrate has caught itself in an error, and gives no key."""

    def __str__(self) -> str:
        return f"a fault in qkdrate: {self.args[0]}"
