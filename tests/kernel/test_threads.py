"""The account of the CPU time that the kernel's threads use."""

import time
from concurrent.futures import ThreadPoolExecutor

from support.links import PAPER, simulate

import ambc
from ambc import _kernel
from ambc.cpu import busy_seconds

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
