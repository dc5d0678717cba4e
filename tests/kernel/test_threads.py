"""The CPU time that the kernel's threads use, and the working memory that they pass on."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from support.links import PAPER, simulate

import ambc
from ambc import _kernel
from ambc.cpu import busy_seconds
from ambc.estimation import receiver

LINK = simulate(PAPER, 8)


def helpers_after(threads):
    ambc.receive(PAPER, LINK.rx, LINK.tx, threads=threads)
    return _kernel.helper_seconds()


def test_helpers_are_charged_to_the_thread_that_started_them_and_to_no_other():
    before = _kernel.helper_seconds()
    with ThreadPoolExecutor(1) as pool:
        alone, helped, again = pool.map(helpers_after, [1, 4, 4])
    assert 0 == alone < helped < again
    assert _kernel.helper_seconds() == before


def test_busy_time_is_this_threads_and_its_helpers():
    helpers = helpers_after(4)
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
