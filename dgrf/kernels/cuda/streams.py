"""A stream and a pinned buffer for each thread, so that one task's copies overlap another's work.

CuPy gives freed memory straight back to the stream that allocated it, and nothing orders two
streams. Three rules keep that safe:

- A task waits for its stream before it ends, so any stream may read its results.
- An array that tasks share is complete before it is shared, and each task holds it until it ends.
- The streams are of the blocking kind, which CUDA orders with the default stream. So the user's
  work on a chunk is over before a later task reuses the chunk's memory.
"""

import threading
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from dgrf.core.parallel import spans
from dgrf.core.types import Array

# Results pass through this much pinned memory a thread. Pinning whole results would lock the RAM.
_PINNED_BYTES = 2**24


@dataclass
class _Lane:
    """What one thread needs on one device."""

    stream: Array
    pinned: Array
    in_use: list[object] | None = None  # shared arrays; None between tasks


class Streams:
    def __init__(self, cupy: ModuleType) -> None:
        self._cupy = cupy
        self._own = threading.local()
        # Each stream has a memory pool of its own, so new threads take over from finished ones.
        self._spare: dict[int, list[_Lane]] = defaultdict(list)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Queue work on this thread's stream, unless the user has chosen one, and wait for it."""
        lane = self._lane()
        if lane.in_use is not None:  # the enclosing task will wait
            yield
            return
        current, lane.in_use = self._cupy.cuda.get_current_stream(), []
        with current if current.ptr else lane.stream as stream:
            try:
                yield
            finally:
                held, lane.in_use = lane.in_use, None
                stream.synchronize()
                held.clear()

    def wait(self) -> None:
        """Until all that this thread has queued is done."""
        self._cupy.cuda.get_current_stream().synchronize()

    def retain(self, shared: object) -> None:
        """Keep `shared` alive until the current task's work is done."""
        if (in_use := self._lane().in_use) is not None:
            in_use.append(shared)

    def download(self, array: Array) -> np.ndarray:
        out = np.empty(array.size, array.dtype)
        with self.working():
            flat, pinned = self._cupy.ascontiguousarray(array).reshape(-1), self._lane().pinned
            for part in spans(array.size, _PINNED_BYTES // out.itemsize):
                staged = np.frombuffer(pinned, out.dtype, part.stop - part.start)
                out[part] = flat[part].get(out=staged)
        return out.reshape(array.shape)

    def _lane(self) -> _Lane:
        cuda, lanes = self._cupy.cuda, vars(self._own)
        device = cuda.runtime.getDevice()
        if (key := f"device {device}") not in lanes:
            spare = self._spare[device]
            try:
                lane = spare.pop()
            except IndexError:
                lane = _Lane(cuda.Stream(), cuda.alloc_pinned_memory(_PINNED_BYTES))
            lanes[key] = lease = _Lease(lane)
            weakref.finalize(lease, spare.append, lane).atexit = False
        return lanes[key].lane


@dataclass
class _Lease:
    """It goes when its thread ends."""

    lane: _Lane
