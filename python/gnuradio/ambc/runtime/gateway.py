"""Hands a block the scheduler's buffers as arrays.

GNU Radio's own way defines a class for each port in each call. With a port for each antenna that
takes as long as several frames, and the classes' garbage sets off full collections.
"""

import ctypes
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _array(buffer: Any, item: np.dtype, count: int) -> np.ndarray:
    data, shape = (_address(buffer, None), False), (count, *item.shape)
    interface = {"data": data, "shape": shape, "typestr": item.base.str, "version": 3}
    return np.asarray(SimpleNamespace(__array_interface__=interface))


class QuickGateway:
    """For a `gr.basic_block` with a type for each of its ports."""

    def handle_general_work(
        self: Any, room: int, counts: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        """What the scheduler calls."""
        return int(
            self.general_work(
                [_array(*port) for port in zip(inputs, self.in_sig(), counts, strict=True)],
                [_array(*port, room) for port in zip(outputs, self.out_sig(), strict=True)],
            )
        )
