import itertools
import math
import multiprocessing
import os
import time

import pytest

from qkdrate.errors import InputError
from qkdrate.study.running import executors
from qkdrate.study.running.executors import chained_map, ordered_map
from qkdrate.study.running.workers import WorkersLost


def process_id(item):
    return os.getpid()


def test_a_pool_keeps_the_order_and_reads_only_a_little_ahead():
    items = itertools.count()
    results = ordered_map(math.isqrt, items, 10**6, jobs=2)
    assert list(itertools.islice(results, 3000)) == [math.isqrt(n) for n in range(3000)]
    results.close()
    assert next(items) < 4000
    assert multiprocessing.active_children() == []


def test_closing_does_not_wait_for_work_in_hand():
    results = ordered_map(time.sleep, [0, 3600, 3600], 3, jobs=2)
    next(results)
    results.close()
    assert multiprocessing.active_children() == []


def history(index, previous):
    if index == 10:
        time.sleep(3600)
    return (*(previous or ()), index)


@pytest.mark.parametrize("jobs", [1, None])
def test_a_chain_yields_each_value_before_its_end(monkeypatch, jobs):
    """Without `jobs`, a pool takes over in the middle of the first chain."""
    monkeypatch.setattr(executors, "_TRIAL_SECONDS", 0)
    monkeypatch.setattr(executors, "_WORTHWHILE_SECONDS", 0)
    monkeypatch.setattr(executors, "_affordable_jobs", lambda: 2)
    results = chained_map(history, range(12), 4, jobs)
    found = list(itertools.islice(results, 10))
    results.close()
    assert found == [tuple(range(n - n % 4, n + 1)) for n in range(10)]


def test_a_dead_worker_is_reported():
    with pytest.raises(WorkersLost, match="worker process died"):
        list(ordered_map(os._exit, [1, 1], 2, jobs=2))


@pytest.mark.parametrize(("worthwhile", "moves"), [(math.inf, False), (0, True)])
def test_by_default_work_moves_to_a_pool_only_if_it_is_long(monkeypatch, worthwhile, moves):
    monkeypatch.setattr(executors, "_TRIAL_SECONDS", 0)
    monkeypatch.setattr(executors, "_WORTHWHILE_SECONDS", worthwhile)
    monkeypatch.setattr(executors, "_affordable_jobs", lambda: 2)
    places = list(ordered_map(process_id, range(20), 20, jobs=None))
    assert (len(places), places[0]) == (20, os.getpid())
    assert (places[-1] != os.getpid()) == moves


def test_the_default_never_asks_for_more_than_the_cores():
    assert 1 <= executors._affordable_jobs() <= os.cpu_count()


@pytest.mark.parametrize(("jobs", "scheduler"), [(0, None), (2, "tcp://127.0.0.1:0")])
def test_contradictory_choices_are_refused(jobs, scheduler):
    with pytest.raises(InputError, match="jobs"):
        ordered_map(abs, [], 0, jobs, scheduler)


def test_closing_while_results_are_on_their_way():
    results = ordered_map(bytes, itertools.repeat(2 * 10**7), 10**6, jobs=2, alike=False)
    next(results)
    results.close()
    assert multiprocessing.active_children() == []
