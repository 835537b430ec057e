"""A real Dask scheduler and two worker processes, all on the loopback address."""

import json
import socket
import subprocess
import sys
import time

import pytest
from distributed import Client, LocalCluster

import qkdrate
from qkdrate.study.running import cluster
from qkdrate.study.running.workers import WorkersLost

WORKER = """
import asyncio, sys
from distributed import Worker

async def work():
    options = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    async with Worker(sys.argv[1], nthreads=1, death_timeout=60, **options) as worker:
        await worker.finished()

asyncio.run(work())
"""


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=options
    ) as local:
        workers = [
            subprocess.Popen(
                [sys.executable, "-c", WORKER, local.scheduler_address],
                cwd=tmp_path_factory.mktemp("worker"),
                stderr=subprocess.DEVNULL,
            )
            for _ in range(2)
        ]
        try:
            with Client(local, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
            yield local, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_batch_runs_on_workers_that_cannot_see_its_files(scheduler, cli, write_bb84):
    files = [write_bb84(), "missing.yaml", "bb84_lab.yaml"]
    local, remote = (
        cli("run", *files, "--format", "csv", *where)
        for where in (["--jobs", 1], ["--scheduler", scheduler[0].scheduler_address])
    )
    assert (remote.status, remote.stdout) == (2, local.stdout)
    assert remote.stdout.count(",invalid,") == 1


def test_a_sweep_outlives_a_killed_worker(scheduler):
    local, workers = scheduler
    protocol, over = qkdrate.load("bb84.yaml"), "Q=0.01:0.1:60"
    results = qkdrate.sweep(protocol, over, scheduler=local.scheduler_address)
    rows = [next(results) for _ in range(10)]
    workers[0].kill()
    rows += results
    assert len(local.scheduler.workers) == 1
    assert [json.dumps(row.to_record()) for row in rows] == [
        json.dumps(row.to_record()) for row in qkdrate.sweep(protocol, over)
    ]


def test_work_that_the_scheduler_drops_is_reported(scheduler):
    address = scheduler[0].scheduler_address
    with pytest.raises(WorkersLost, match="was lost"), cluster.cluster(address) as workers:
        future = workers.submit(time.sleep, 60)
        future.cancel()
        future.result()


def test_an_unreachable_scheduler_is_an_error(cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        ran = cli("sweep", "bb84.yaml", "--param", "Q", "--scheduler", address, "--format", "json")
    assert (ran.status, ran.stdout) == (2, "")
    assert f"no Dask scheduler answers at {address}" in ran.stderr


def test_without_dask_the_message_says_how_to_get_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = cli("sweep", "bb84.yaml", "--param", "Q", "--scheduler", "unused")
    assert ran.status == 2
    assert "pip install '.[dask]'" in ran.stderr


def test_a_worker_with_another_version_refuses():
    with pytest.raises(qkdrate.InputError, match="same version"):
        cluster._call_on_worker("0.0.0", b"")
