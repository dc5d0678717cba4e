"""The CPU time that the kernel's threads use, and the working memory that they pass on."""

import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.links import PAPER, simulate

import ambc
from ambc import _kernel
from ambc.cpu import busy_seconds
from ambc.estimation import receiver

LINK = simulate(PAPER, 8)


def helpers_after(threads):
    ambc.receive(PAPER, LINK.rx, LINK.tx, threads=threads)
    return _kernel.helper_seconds()


def once_helped():
    """A helper that gets no core before the jobs run out has no part in a call."""
    before = _kernel.helper_seconds()
    return next(filter(before.__lt__, map(helpers_after, [4] * 10_000)))


def test_helpers_are_charged_to_the_thread_that_started_them_and_to_no_other():
    before = _kernel.helper_seconds()
    with ThreadPoolExecutor(1) as pool:
        alone = pool.submit(helpers_after, 1).result()
        helped, again = (pool.submit(once_helped).result() for _ in range(2))
    assert 0 == alone < helped < again
    assert _kernel.helper_seconds() == before


def test_busy_time_is_this_threads_and_its_helpers():
    helpers = once_helped()
    assert time.thread_time() + helpers <= busy_seconds() <= time.thread_time() + helpers


def test_a_call_does_not_depend_on_the_calls_before_it():
    """They leave it their working memory."""
    calls = [
        {"method": "structured", "lu_offset": 1e-4, "soft": True},
        {"method": "structured"},
        {"method": "structured", "lu_offset": 2e-4},
        {"method": "ecm", "lu_offset": 1e-4},
        {"method": "ecm", "iterations": 1},
        {"method": "ecm", "tolerance": 0},
        {"method": "ecm"},
    ]
    first = []
    for call in calls:
        receiver._receiver.cache_clear()
        first.append(ambc.receive(PAPER, LINK.rx, LINK.tx, **call).theta)
    for index in np.random.default_rng(0).integers(len(calls), size=40):
        assert np.array_equal(
            ambc.receive(PAPER, LINK.rx, LINK.tx, **calls[index]).theta, first[index]
        )


def threads_of_this_process():
    return set(os.listdir("/proc/self/task"))


def test_helpers_last_from_call_to_call_and_end_with_their_thread():
    before = threads_of_this_process()

    def after_a_call(threads):
        helpers_after(threads)
        return threads_of_this_process() - before

    with ThreadPoolExecutor(1) as pool:
        alone, first, again = pool.map(after_a_call, [1, 3, 2])
    assert (len(first - alone), again) == (2, first)
    deadline = time.monotonic() + 20  # Python's join returns before a thread's last steps
    while first & threads_of_this_process():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_gets_helpers_of_its_own():
    helpers_after(3)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(new_threads_in_a_call).get(30) == 2


def new_threads_in_a_call():
    before = threads_of_this_process()
    helpers_after(3)
    return len(threads_of_this_process() - before)
