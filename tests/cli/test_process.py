"""The command as a real process: signals, pipes, terminals and what it imports."""

import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

import qkdrate

COMMAND = [sys.executable, "-m", "qkdrate"]
BB84 = str(qkdrate.examples()["bb84"])
ENDLESS = ["sweep", BB84, "--param", "Q=0.01:0.1:1000000", "--format", "csv"]


@pytest.fixture
def start(scratch):
    """Start the command in a process group of its own, as a shell does."""
    started = []

    def popen(*arguments, **streams):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
        # A test runner in the background ignores Ctrl-C, and its children would inherit that.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        started.append(subprocess.Popen([*COMMAND, *arguments], start_new_session=True, **streams))
        signal.signal(signal.SIGINT, before)
        return started[-1]

    yield popen
    for process in started:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def finish(process):
    """Workers share the pipes, so these reach their end only if no worker is left."""
    return process.communicate(timeout=60)[1].decode()


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_ctrl_c_leaves_no_traceback_and_no_worker(start, jobs):
    process = start(*ENDLESS, "--jobs", jobs)
    process.stdout.readline()
    os.killpg(process.pid, signal.SIGINT)
    assert (finish(process), process.returncode) == ("Interrupted.\n", 130)


def test_a_request_to_terminate_is_as_tidy(start):
    process = start(*ENDLESS, "--jobs", "2")
    process.stdout.readline()
    process.terminate()
    assert (finish(process), process.returncode) == ("Interrupted.\n", 143)


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_closed_pipe_ends_the_sweep_in_silence(start, jobs):
    process = start(*ENDLESS, "--jobs", jobs)
    process.stdout.readline()
    process.stdout.close()
    assert (finish(process), process.returncode) == ("", 141)


def test_a_killed_sweep_leaves_no_worker_and_resumes(start, cli):
    sweep = ["sweep", BB84, "--param", "Q=0.01:0.1:140", "--format", "csv"]
    process, journal = start(*sweep, "-o", "out", "--jobs", "2"), Path("out.partial")
    while process.poll() is None and not (journal.exists() and "optimal" in journal.read_text()):
        time.sleep(0.002)
    process.kill()
    assert "Traceback" not in finish(process)
    assert os.listdir() == ["out.partial"]
    kept = journal.read_text().count("\n") - 1
    assert f"with {kept} of 140" in cli(*sweep, "-o", "out", "--jobs", "1", "--resume").stderr
    assert Path("out").read_text() == cli(*sweep, "--jobs", "1").stdout


def test_progress_shows_on_a_terminal(start):
    terminal, line = pty.openpty()
    process = start(*ENDLESS, "-j1", "-o", "out", stderr=line, env={**os.environ, "TERM": "xterm"})
    os.close(line)
    assert b"/1,000,000 points" in os.read(terminal, 1000)
    process.kill()
    process.communicate()
    os.close(terminal)


def test_a_terminal_without_unicode_gets_a_table(start, write_bb84):
    file = write_bb84(parameters="{θ: 0}", bit="θ", phase="θ")
    process = start(
        "sweep", file, "--param=θ=0.05", env={**os.environ, "PYTHONIOENCODING": "ascii"}
    )
    table = process.communicate()[0]
    assert process.returncode == 0
    assert b"0.4272060" in table and rb"\u2500" not in table


def imports(*arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


def test_a_plain_run_imports_nothing_slow(scratch):
    slow = {"scipy", "matplotlib", "flint", "dask", "multiprocessing", "importlib.metadata"}
    assert imports("run", BB84) & {"qkdrate.solver", *slow} == {"qkdrate.solver"}


@pytest.mark.parametrize("options", [[], ["--protocol", BB84]])
def test_verify_imports_nothing_from_the_solver(cli, options):
    cli("run", BB84, "--certificate", "c.npz")
    assert imports("verify", "c.npz", *options) & {"flint", "qkdrate.solver"} == {"flint"}
