"""NumPy's linear algebra keeps to one thread while a stream is worked on, and only then."""

import threading

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import ambc
from ambc.common.blas import one_blas_thread
from ambc.reader.path import Path

FORMAT = ambc.FrameFormat(antennas=2, tags=1)


@pytest.fixture
def blas_threads():
    """Allows two, and gives a function that says how many are allowed."""
    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=2):
        yield lambda: min(library["num_threads"] for library in blas.info())


@pytest.mark.parametrize("make", [ambc.Reader, lambda fmt: ambc.FrontEnd(fmt, 8)])
def test_a_push_has_one_thread_and_gives_the_others_back(blas_threads, monkeypatch, make):
    seen, push = [], Path.push
    monkeypatch.setattr(Path, "push", lambda *args: seen.append(blas_threads()) or push(*args))
    reader = make(FORMAT)
    reader.push(np.zeros((10, 2)))
    with pytest.raises(ValueError, match="shape"):
        reader.push(np.zeros(10))
    assert (seen, blas_threads()) == ([1, 1], 2)


def test_the_limit_lasts_until_the_last_thread_has_left(blas_threads):
    entered, leave = threading.Event(), threading.Event()
    other = threading.Thread(target=one_blas_thread(lambda: (entered.set(), leave.wait(10))))
    with one_blas_thread:
        other.start()
        assert entered.wait(10)
    meanwhile = blas_threads()
    leave.set()
    other.join()
    assert (meanwhile, blas_threads()) == (1, 2)
