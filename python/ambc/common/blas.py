"""Keeps NumPy's linear algebra on the calling thread while a stream is worked on.

Our matrices are too small for more threads to gain. And after each product OpenBLAS's threads spin,
which doubles the reader's CPU time and takes the cores from the kernel and from other blocks.
"""

import os
import threading
from contextlib import ContextDecorator
from typing import Any

import numpy  # noqa: F401 (it loads the library that is looked for)


def _loaded_libraries() -> list[Any]:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # which costs only time; `ambc doctor` must still start, and names it
        return []
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneThread(ContextDecorator):
    """The setting belongs to the process, so it lasts until the last thread has left."""

    def __init__(self) -> None:
        # Looking later could deadlock with a thread that loads a library.
        self._libraries = _loaded_libraries()
        self._before: list[int] = []
        self._reset()
        os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = [library.get_num_threads() for library in self._libraries]
                self._set([1] * len(self._libraries))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._set(self._before)

    def _set(self, counts: list[int]) -> None:
        for library, count in zip(self._libraries, counts, strict=True):
            library.set_num_threads(count)
            # Newer threadpoolctl would ignore every thread but this one from now on.
            if release := getattr(library, "clear_controlling_thread", None):
                release()


one_blas_thread = _OneThread()
"""A context, or a decorator."""
