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


def _set_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # Newer threadpoolctl would ignore every thread but this one from now on.
    if release := getattr(library, "clear_controlling_thread", None):
        release()


class _OneThread(ContextDecorator):
    """The setting belongs to the process, so it lasts until the last thread has left."""

    def __init__(self) -> None:
        # Looking later could deadlock with a thread that loads a library.
        self._libraries = _loaded_libraries()
        self._limited: list[tuple[Any, int]] = []  # each with the threads that it had
        self._reset()
        os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                counts = ((library, library.get_num_threads()) for library in self._libraries)
                self._limited = [(library, count) for library, count in counts if count != 1]
                for library, _ in self._limited:
                    _set_threads(library, 1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for library, count in self._limited:
                    _set_threads(library, count)


one_blas_thread = _OneThread()
"""A context, or a decorator."""
