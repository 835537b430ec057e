"""Workers of a Dask scheduler. Dask repeats whatever a lost worker had in hand."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import qkdrate
from qkdrate.errors import InputError
from qkdrate.study.running.workers import Workers, WorkersLost

_CONNECT_SECONDS = 10


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    """A connection to the scheduler. Leaving the block cancels our tasks, and no others."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "a scheduler needs Dask. In qkdrate's folder, run: pip install '.[dask]'"
        ) from None
    if not address.strip():
        raise InputError("the scheduler's address is empty. Write it as tcp://HOST:PORT.")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    def submit(function: Callable[..., Any], *arguments: Any) -> Any:
        # As bytes, the call is opaque to Dask, and is unpacked only after the version is checked.
        call = pickle.dumps((function, arguments))
        return client.submit(_call_on_worker, qkdrate.__version__, call, pure=False)

    with client:
        try:
            if not client.nthreads():
                logging.getLogger("qkdrate").warning("Waiting for a worker to join %s.", address)
            yield Workers(lambda: max(1, sum(client.nthreads().values())), submit)
        except KilledWorker:
            raise WorkersLost(
                "one point killed several Dask workers in turn, perhaps for lack of memory."
            ) from None
        except (ImportError, RuntimeError) as error:
            raise WorkersLost(
                f"Dask could not run the work. Is qkdrate installed on the scheduler and on every "
                f"worker? It says: {error}"
            ) from None
        except (CancelledError, OSError):
            raise WorkersLost(f"the connection to the scheduler at {address} was lost.") from None


def _call_on_worker(version: str, call: bytes) -> Any:
    if version != qkdrate.__version__:
        raise InputError(
            f"a Dask worker has qkdrate {qkdrate.__version__}, but this is {version}. "
            "Install the same version everywhere."
        )
    function, arguments = pickle.loads(call)
    return function(*arguments)
