"""One BLAS thread for tasks that already fill the cores.

BLAS's own threads spin while they wait for work, and so take the cores from the other tasks. A
conditioned ensemble then runs half as long again.
"""

import functools
import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

_LOCK, _LIMIT = threading.Lock(), ExitStack()
_tasks = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting belongs to the process, so the last task to leave restores it."""
    global _tasks
    with _LOCK:
        if not _tasks:
            _LIMIT.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _tasks += 1
    try:
        yield
    finally:
        with _LOCK:
            _tasks -= 1
            if not _tasks:
                _LIMIT.close()


@functools.cache
def _libraries() -> ThreadpoolController:
    """Finding them takes milliseconds. SciPy has a BLAS of its own, which must be loaded first."""
    importlib.import_module("scipy.linalg")
    return ThreadpoolController()
