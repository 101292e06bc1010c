"""What the current Dask scheduler has to work with."""

import sys
import weakref
from dataclasses import dataclass
from typing import TYPE_CHECKING

import dask
from dask.utils import format_bytes

from dgrf.core.errors import DgrfError
from dgrf.core.parallel import cores
from dgrf.lazy.limits import process_memory_limit, shared_memory_limit

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Resources", "current_client", "format_bytes", "require_same_python", "resources"]


_CHECKED: "weakref.WeakSet[Client]" = weakref.WeakSet()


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


def require_same_python(client: "Client") -> None:
    """Functions travel as bytecode, which another minor version of Python misreads."""
    found, ours = client.get_versions(), "{}.{}".format(*sys.version_info)
    workers = {f"the worker {address}": about for address, about in found["workers"].items()}
    for name, about in ({"the scheduler": found["scheduler"]} | workers).items():
        if (theirs := ".".join(about["host"]["python"].split(".")[:2])) != ours:
            raise DgrfError(
                f"This process runs Python {ours} and {name} runs Python {theirs}; use the same "
                "version on the client and on the cluster."
            )


def resources() -> Resources:
    machine = min(shared_memory_limit(), process_memory_limit())
    client = current_client()
    if client is None:
        serial = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
        threads = 1 if serial else dask.config.get("num_workers", None) or cores()
        return Resources(False, 1, threads, machine)
    if client not in _CHECKED:  # before anything is sent to it
        require_same_python(client)
        _CHECKED.add(client)
    workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
    each = [(worker["memory_limit"] or machine, worker["nthreads"]) for worker in workers]
    memory, threads = min(each, key=lambda pair: pair[0] / pair[1], default=(machine, 1))
    return Resources(True, max(1, len(workers)), threads, memory)
