"""Python's end of the socket to a C library. sources/link.c is the other end.

A call is a list of arguments, of which the first is its name. Each is a type letter and a length
in bytes, as two int64, and then the bytes. The letter 0 ends the list.

An answer is any number of frames that write or read a box of the caller's array, and a last one
with a result or a message. A frame is nine int64: its kind, a code, the length of the result, and
the box's start and count along x, y and z.
"""

import contextlib
import itertools
import os
import socket
import struct
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np

from dgrf.core.parallel import cores
from dgrf.core.types import Array
from dgrf.domains.blocks import Window
from dgrf.lazy.chunks import slices

_DONE, _FAILED, _PUT, _GET = range(4)
_HEAD, _FRAME = struct.Struct("2q"), struct.Struct("9q")
_LONGEST_MESSAGE = 2047  # what link.h has room for
# With a small buffer the two processes would take turns thousands of times for each box.
_BUFFER_BYTES = 2**22


class Channel:
    """Boxes are windows of the caller's array, slowest axis first. Any thread may `put` one."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket, self._turn = connection, threading.Lock()
        with contextlib.suppress(OSError):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)

    def next_call(self) -> list[str | np.ndarray]:
        """Its name and arguments. Raises `ConnectionError` once the library has gone."""
        arguments: list[str | np.ndarray] = []
        while True:
            letter, size = _HEAD.unpack(self._received(_HEAD.size).data)
            if not letter:
                return arguments
            content = self._received(size)
            is_text = chr(letter) == "s"
            arguments.append(
                os.fsdecode(content.tobytes()) if is_text else content.view(chr(letter))
            )

    def put(self, window: Window, values: np.ndarray) -> None:
        """Write `values`, which have the type of the caller's array."""
        self._send(_PUT, 0, 0, window, np.ascontiguousarray(values).data)

    def get(self, window: Window, dtype: np.dtype) -> np.ndarray:
        shape = [part.stop - part.start for part in window]
        self._send(_GET, 0, 0, window, b"")
        return self._received(int(np.prod(shape)) * dtype.itemsize).view(dtype).reshape(shape)

    def finish(self, result: bytes) -> None:
        self._send(_DONE, 0, len(result), (), result)

    def fail(self, code: int, message: str) -> None:
        cut = message.encode(errors="replace")[:_LONGEST_MESSAGE].decode(errors="ignore").encode()
        self._send(_FAILED, code, len(cut), (), cut)

    def _send(
        self, kind: int, code: int, size: int, window: Window, content: bytes | memoryview
    ) -> None:
        parts = [*window[::-1], *[slice(0, 1)] * (3 - len(window))]
        box = [part.start for part in parts] + [part.stop - part.start for part in parts]
        with self._turn:
            self._socket.sendall(_FRAME.pack(kind, code, size, *box))
            self._socket.sendall(content)

    def _received(self, size: int) -> np.ndarray:
        content, held = np.empty(size, np.uint8), 0
        while held < size:
            if not (count := self._socket.recv_into(content.data[held:], 0, socket.MSG_WAITALL)):
                raise ConnectionError("The library has closed the socket.")
            held += count
        return content


def pieces(chunks: Sequence[Sequence[int]]) -> list[Window]:
    """The window of each chunk."""
    return list(itertools.product(*map(slices, chunks)))


def compute_by_chunk(array: Array, take: Callable[[Window, np.ndarray], object]) -> None:
    """Compute a Dask array, and hand over each chunk as soon as it is made."""

    def hand_over(values: np.ndarray, block_info: list[dict[str, list[tuple[int, int]]]]) -> Array:
        take([slice(*ends) for ends in block_info[0]["array-location"]], values)
        return np.empty((1,) * values.ndim, bool)

    if array.npartitions == 1:
        take([slice(0, size) for size in array.shape], array.compute())
        return
    # Dask merges a slice into the chunks that it cuts only while the slice is the last step.
    (array,) = dask.optimize(array)
    ndim = array.ndim
    handed = array.map_blocks(hand_over, chunks=(1,) * ndim, meta=np.empty((0,) * ndim, bool))
    # After a fault, Dask's own threads would run on, and hand their chunks to the next call.
    with ThreadPoolExecutor(cores()) as pool:
        handed.compute(pool=pool)
