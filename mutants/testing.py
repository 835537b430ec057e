"""Which admissible tests reach which lines, and running those that reach a mutant."""

import hashlib
import pickle
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

from mutants import admissible
from mutants.sandbox import ChildFailed, Lines, Sandbox, allow, lines_by_context, start_tracing


@dataclass(frozen=True)
class Test:
    name: str
    seconds: float
    lines: Lines


def survey(sandbox: Sandbox, cache: Path) -> list[Test]:
    """Run each admissible file on the model as it is, unless nothing that it uses has changed."""
    root, tests = sandbox.root, []
    shared = hashlib.sha256(Path(admissible.__file__).read_bytes())
    for path in sorted([*root.rglob("*.py"), *root.glob("protocols/*")]):
        if not path.name.startswith("test_") and not path.is_relative_to(root / "mutants"):
            shared.update(path.read_bytes())
    cache.mkdir(parents=True, exist_ok=True)
    for file in admissible.files(root):
        (digest := shared.copy()).update(file.encode() + (root / file).read_bytes())
        if not (stored := cache / digest.hexdigest()).exists():
            print(f"Tracing {file}")
            stored.write_bytes(pickle.dumps(sandbox.run(_traced, file, sandbox.model)))
        tests += pickle.loads(stored.read_bytes())
    return tests


def in_order(tests: list[Test], lines: Lines) -> list[Test]:
    """Those that reach these lines, quickest first. Many cases of one function count together."""
    spent, ranked = Counter(), []
    for test in sorted(tests, key=lambda test: test.seconds):
        if not test.lines.isdisjoint(lines):
            spent[function := test.name.partition("[")[0]] += test.seconds
            ranked.append((spent[function], test))
    return [test for _, test in sorted(ranked, key=lambda pair: pair[0])]


def first_failure(sandbox: Sandbox, tests: list[Test]) -> str | None:
    try:
        return sandbox.run(_first_failure, tests) if tests else None
    except ChildFailed as error:
        return str(error).splitlines()[-1]


class _Plugin:
    failure: str | None = None

    def run(self, files: list[str]) -> None:
        options = ["-x", "--assert=plain", "--tb=no", "-p", "no:cacheprovider", "--basetemp=tmp"]
        if (status := pytest.main([*options, *files], [self])) and self.failure is None:
            self.failure = f"pytest: {status.name}"

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self.failure = report.nodeid


class _Tracing(_Plugin):
    def __init__(self) -> None:
        self.tracer, self.seconds = start_tracing(), {}

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        items[:] = [item for item in items if item.originalname not in admissible.EXCEPT]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Iterator[None]:
        self.tracer.switch_context(item.nodeid)
        start = time.process_time()
        result = yield
        self.seconds[item.nodeid] = time.process_time() - start
        return result


class _Choosing(_Plugin):
    def __init__(self, tests: list[Test]) -> None:
        self.seconds = {test.name: test.seconds for test in tests}

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[name] for name in self.seconds]

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        allow(self.seconds[nodeid])


def _traced(file: str, model: Path) -> list[Test]:
    (plugin := _Tracing()).run([file])
    if plugin.failure:
        raise RuntimeError(f"{file} fails without a mutant: {plugin.failure}")
    lines = lines_by_context(plugin.tracer, model)
    return [Test(name, seconds, lines.get(name, set())) for name, seconds in plugin.seconds.items()]


def _first_failure(tests: list[Test]) -> str | None:
    allow(5)
    (plugin := _Choosing(tests)).run(sorted({test.name.partition("::")[0] for test in tests}))
    return plugin.failure
