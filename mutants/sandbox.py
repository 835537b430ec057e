"""A copy of the project, and child processes that import qkdrate from it.

The parent loads the slow libraries once and never qkdrate, so each child sees the copy as it is.
"""

import compileall
import importlib
import os
import pickle
import resource
import shutil
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

import coverage

from mutants.mutations import MODEL

#: Lines of the model, by file and number.
Lines = set[tuple[str, int]]

_COPIED = ("qkdrate", "tests", "protocols", "mutants/probes")
_LIBRARIES = ("scipy.linalg", "scipy.optimize", "scipy.stats", "flint", "yaml", "click", "pytest")
_MOST_BYTES = 4 * 2**30


class ChildFailed(Exception):
    """It raised an exception, or ran out of time or memory."""


class Sandbox:
    def __init__(self, project: Path, root: Path) -> None:
        self.root, self.model = root, root / MODEL
        for folder in _COPIED:
            shutil.copytree(project / folder, root / folder, ignore=lambda *_: ["__pycache__"])
        shutil.copy(project / "pyproject.toml", root)
        compileall.compile_dir(root / "qkdrate", quiet=1)
        os.environ["PYTHONPATH"] = str(root)
        os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        for library in _LIBRARIES:
            importlib.import_module(library)

    @contextmanager
    def replaced(self, file: str, source: str) -> Iterator[None]:
        """With another text for one file of the model."""
        path = self.model / file
        original = path.read_text("utf-8")
        _write(path, source)
        try:
            yield
        finally:
            _write(path, original)

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The function's value in a child, which may call `allow` to limit its time."""
        assert "qkdrate" not in sys.modules
        reading, writing = os.pipe()
        sys.stdout.flush()
        if (child := os.fork()) == 0:
            try:
                with open(writing, "wb") as pipe:
                    pickle.dump(self._in_child(function, arguments), pipe)
            finally:
                os._exit(0)
        os.close(writing)
        with open(reading, "rb") as pipe:
            answer = pipe.read()
        os.waitpid(child, 0)
        value, failure = pickle.loads(answer) if answer else (None, "out of time or memory")
        if failure:
            raise ChildFailed(failure)
        return value

    def _in_child(self, function: Callable[..., Any], arguments: tuple) -> tuple[Any, str | None]:
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES, _MOST_BYTES))
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        os.chdir(self.root)
        sys.path.insert(0, str(self.root))
        sys.dont_write_bytecode = False
        try:
            return function(*arguments), None
        except Exception:
            return None, traceback.format_exc()


def allow(usual_seconds: float) -> None:
    """End this child if its next step takes far more CPU time than usual."""
    signal.setitimer(signal.ITIMER_PROF, 5 + 5 * usual_seconds)


def start_tracing() -> coverage.Coverage:
    tracer = coverage.Coverage(data_file=None, config_file=False, include=f"{Path.cwd()}/{MODEL}/*")
    tracer.start()
    return tracer


def lines_by_context(tracer: coverage.Coverage, model: Path) -> dict[str, Lines]:
    tracer.stop()
    data, lines = tracer.get_data(), {}
    for path in data.measured_files():
        file = Path(path).relative_to(model).as_posix()
        for line, contexts in data.contexts_by_lineno(path).items():
            for context in contexts:
                lines.setdefault(context, set()).add((file, line))
    return lines


def _write(path: Path, source: str) -> None:
    path.write_text(source, "utf-8")
    # Bytecode is trusted if the size and the second are the same, as they often are here.
    Path(cache_from_source(str(path))).unlink(missing_ok=True)
