"""Threads for work that is one task, and a cache for what all of a process's tasks share."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from dgrf.core import allowance

T = TypeVar("T")
_most_cores = 2**31


def cores() -> int:
    """The cores that this process may use, within a container's quota."""
    import dask.system  # which the command line's help does without

    # Dask counted once, and the process may have been pinned to fewer since.
    pinned = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(pinned or 1, dask.system.CPU_COUNT, _most_cores)


def limit_cores(count: int) -> None:
    """Use no more than `count` cores from now on, as an MPI rank that shares its machine must."""
    global _most_cores
    _most_cores = count


def for_each(function: Callable[[T], object], items: Iterable[T], threads: int) -> None:
    """Call `function` on every item, on up to `threads` threads."""
    items = list(items)
    with allowance.shared_out(function, len(items)) as call:
        if threads == 1 or len(items) == 1:
            for item in items:
                call(item)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(call, items))


def spans(size: int, step: int) -> list[slice]:
    """Consecutive slices of at most `step` that cover `size`."""
    step = max(1, step)
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


class SizedCache:
    """Keeps the latest results, up to a total of their `nbytes`, and always the very last.

    Threads that ask for the same key wait for one computation.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._held = 0
        self._results: OrderedDict[Hashable, Any] = OrderedDict()
        self._busy: dict[Hashable, threading.Lock] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            busy = self._busy.setdefault(key, threading.Lock())
        try:
            with busy:
                with self._lock:
                    if key in self._results:
                        self._results.move_to_end(key)
                        return self._results[key]
                result = compute()
                self._keep(key, result)
                return result
        finally:
            with self._lock:
                self._busy.pop(key, None)

    def _keep(self, key: Hashable, result: Any) -> None:
        with self._lock:
            if key not in self._results:
                self._results[key] = result
                self._held += result.nbytes
            while self._held > self._capacity and len(self._results) > 1:
                self._held -= self._results.popitem(last=False)[1].nbytes
