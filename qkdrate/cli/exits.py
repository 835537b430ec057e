"""Exit statuses, and the errors that lead to them without a traceback."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from qkdrate.cli.terminal import say
from qkdrate.errors import Fault, InputError
from qkdrate.study.running.workers import WorkersLost

SUCCESS = 0
NOT_PROVEN = 1
BAD_INPUT = 2
# As a shell reports a process that a signal ended.
_SIGNALLED = 128
_CLOSED_PIPE = _SIGNALLED + 13


class Stopped(KeyboardInterrupt):
    """Ctrl-C, or a request to terminate."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextmanager
def reporting_errors() -> Iterator[None]:
    try:
        yield
        return
    except BrokenPipeError:
        raise SystemExit(_CLOSED_PIPE) from None
    except KeyboardInterrupt as stop:
        number = stop.number if isinstance(stop, Stopped) else signal.SIGINT
        lines, status = _with_notes("Interrupted.", stop), _SIGNALLED + number
    except InputError as error:
        lines, status = _with_notes(str(error), error), BAD_INPUT
    except (WorkersLost, Fault) as error:
        lines, status = _with_notes(str(error), error), NOT_PROVEN
    except MemoryError as error:
        lines, status = _with_notes("there was not enough memory.", error), NOT_PROVEN
    except OSError as error:
        message = f"{error.filename or 'qkdrate'}: {error.strerror or error}."
        lines, status = _with_notes(message, error), BAD_INPUT
    with suppress(OSError):
        for line in lines:
            say(line)
    raise SystemExit(status)


def _with_notes(message: str, error: BaseException) -> list[str]:
    return [message, *getattr(error, "__notes__", ())]
