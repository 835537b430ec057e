import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from click.testing import CliRunner
from threadpoolctl import threadpool_limits

from qkdrate.cli.commands import qkdrate as command


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """The tests' matrices are small, and threads only slow them down."""
    import scipy.linalg  # noqa: F401

    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@dataclass
class Ran:
    status: int
    stdout: str
    stderr: str
    both: str

    @property
    def records(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        document = json.loads(self.stdout, parse_constant=refuse)
        assert document["format"] == 1
        return document["results"]


@pytest.fixture
def cli(scratch):
    """Run the command in this process, in an empty folder. A traceback fails the test."""

    def run(*arguments):
        ran = CliRunner().invoke(
            command, list(map(str, arguments)), prog_name="qkdrate", catch_exceptions=False
        )
        return Ran(ran.exit_code, ran.stdout, ran.stderr, ran.output)

    return run


@pytest.fixture
def write_bb84(scratch):
    """Write BB84, whose rate is 1 − h(phase) − h(bit), with the given parts changed."""

    def write(name="mine.yaml", parameters="{Q: 0.05}", bit="Q", phase="Q", more=""):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(
            f"""\
parameters: {parameters}
systems: {{A: 2, B: 2}}
key_map: [A(0), A(1)]
error_correction:
  error_rate: {bit}
constraints:
  E_Z:
    operator: (1 - A(Z) * B(Z)) / 2
    value: {bit}
  E_X:
    operator: (1 - A(X) * B(X)) / 2
    value: {phase}
{more}
""",
            encoding="utf-8",
        )
        return name

    return write
