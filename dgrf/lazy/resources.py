"""What the current Dask scheduler has to work with."""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING

import dask
import psutil
from dask.utils import format_bytes

from dgrf.core.parallel import cores

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Resources", "current_client", "format_bytes", "resources"]


@dataclass(frozen=True)
class Resources:
    """The number of worker processes, and the threads and memory of the tightest of them."""

    distributed: bool
    workers: int
    threads: int
    memory: int


def current_client() -> "Client | None":
    """The `distributed` client that a computation would use now, or None."""
    if "distributed" not in sys.modules:
        return None
    scheduler = dask.base.get_scheduler()
    client = getattr(scheduler, "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


def resources() -> Resources:
    machine = psutil.virtual_memory().total
    client = current_client()
    if client is None:
        serial = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
        threads = 1 if serial else dask.config.get("num_workers", None) or cores()
        return Resources(False, 1, threads, machine)
    workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
    each = [(worker["memory_limit"] or machine, worker["nthreads"]) for worker in workers]
    memory, threads = min(each, key=lambda pair: pair[0] / pair[1], default=(machine, 1))
    return Resources(True, max(1, len(workers)), threads, memory)
