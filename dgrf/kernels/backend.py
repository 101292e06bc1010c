"""Choose the backend for a device, and make room on it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

from dgrf.core import allowance
from dgrf.core.errors import DgrfError, warn
from dgrf.kernels.host import CpuBackend
from dgrf.kernels.protocol import Backend

# "cupy" computes as "cuda" does, and leaves the finished chunks on the GPU.
DEVICES = ("auto", "cpu", "cuda", "cupy")

_CPU = CpuBackend()
_OPENING = threading.Lock()


def select(device: str) -> Backend:
    """The backend for `device` in this process. Only tasks call this, so a client needs no GPU."""
    # A small job is over before CuPy has been imported.
    if device == "cpu" or (device == "auto" and allowance.is_small_job()):
        return _CPU
    from dgrf.kernels.cuda.devices import BrokenGpu, NoGpu

    with _OPENING:
        found = _automatic() if device == "auto" else _gpu()
    if isinstance(found, NoGpu | BrokenGpu):
        raise DgrfError(f"device={device!r} needs a GPU on each worker, but {found}.")
    if isinstance(found, DgrfError):
        raise DgrfError(*found.args)
    return found


@contextmanager
def reserve(device: str, nbytes: int) -> Iterator[Backend]:
    """As `select`, with room on the device for arrays of `nbytes` and the backend's own work.

    A GPU is shared by all of a worker's threads, so this may wait for others. Do not nest it.
    """
    backend = select(device)
    with backend.reserve(nbytes) if hasattr(backend, "reserve") else nullcontext():
        yield backend


@cache
def _gpu() -> Backend | DgrfError:
    """A refusal is kept too, so that later tasks do not repeat the search."""
    from dgrf.kernels.cuda.devices import open_gpu

    try:
        return open_gpu()
    except DgrfError as error:
        return error


@cache
def _automatic() -> Backend | DgrfError:
    from dgrf.kernels.cuda.devices import BrokenGpu, NoGpu

    found = _gpu()
    if isinstance(found, BrokenGpu):
        warn(f"Computing on the CPU, since {found}.")
    return _CPU if isinstance(found, NoGpu | BrokenGpu) else found
