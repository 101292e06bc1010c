"""A GPU's memory: what stays there between tasks, and how many tasks may use the rest."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.core.parallel import SizedCache
from dgrf.core.types import Array
from dgrf.core.values import digest

_REMEDY = "Give smaller chunks, or use device='cpu'."


class Memory:
    """`capacity` is the size of the current device, or CuPy's limit if the user has set one."""

    def __init__(self, cupy: ModuleType) -> None:
        self._cupy = cupy
        total = cupy.cuda.runtime.memGetInfo()[1]
        self.capacity: int = min(total, cupy.get_default_memory_pool().get_limit() or total)
        self._by_identity: dict[tuple[int, int], Array] = {}
        self._by_content = SizedCache(self.capacity // 32)
        self._sending = threading.Lock()
        self._reserved, self._released = 0, threading.Condition()

    def put(self, array: np.ndarray) -> Array:
        # Waiting for the copy lets the host reuse its array, and any stream read the device's.
        return self._cupy.asarray(np.ascontiguousarray(array), blocking=True)

    def share(self, array: np.ndarray) -> Array:
        """A copy that lasts as long as `array` does."""
        key = self._cupy.cuda.runtime.getDevice(), id(array)
        with self._sending:
            if key not in self._by_identity:
                self._by_identity[key] = self.put(array)
                weakref.finalize(array, self._by_identity.pop, key).atexit = False
            return self._by_identity[key]

    def share_equal(self, array: np.ndarray) -> Array:
        """One copy for all arrays with these values, such as those that each chunk makes anew."""
        key = self._cupy.cuda.runtime.getDevice(), digest(array)
        return self._by_content.get(key, lambda: self.put(array))

    def is_roomy(self) -> bool:
        """Whether a result may wait here for its next task, and leave running tasks their half."""
        pool = self._cupy.get_default_memory_pool()
        free = self._cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return min(free, self.capacity - pool.used_bytes()) > 0.6 * self.capacity

    @contextmanager
    def reserve(self, need: int) -> Iterator[None]:
        """Wait for room for a task. Half the memory is left to shared arrays, plans and results."""
        if need > self.capacity:
            raise DgrfError(
                f"A chunk needs about {_size(need)} on the GPU, which has {_size(self.capacity)}. "
                + _REMEDY
            )
        with self._released:
            self._released.wait_for(
                lambda: self._reserved == 0 or 2 * (self._reserved + need) <= self.capacity
            )
            self._reserved += need
        try:
            yield
        except self._cupy.cuda.memory.OutOfMemoryError as error:
            raise DgrfError(
                f"The GPU ran out of its {_size(self.capacity)} on a chunk that needs about "
                f"{_size(need)}: {str(error).rstrip('.')}. {_REMEDY}"
            ) from None
        finally:
            with self._released:
                self._reserved -= need
                self._released.notify_all()


def _size(count: int) -> str:
    return f"{count / 2**20:,.0f} MiB"
