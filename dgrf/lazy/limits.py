"""How much memory this process may use, which in a container or a batch job is not the host's."""

import contextlib
import functools
import importlib.util
import runpy
import sys
from pathlib import Path, PurePosixPath

import psutil

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def shared_memory_limit() -> int:
    """The bytes that this process and those that it starts may use between them."""
    loaded = sys.modules.get("distributed.system")
    return min(loaded.MEMORY_LIMIT if loaded else _limit_by_dask(), _limit_of_own_group())


def process_memory_limit() -> int:
    """The bytes that any one process may use under `ulimit -v`, `-d` or `-m`."""
    limits = [sys.maxsize]
    if sys.platform != "win32":
        import resource

        # Libraries and threads reserve addresses that they never touch, and -v counts those too.
        used = psutil.Process().memory_info()
        untouched = {resource.RLIMIT_AS: max(0, used.vms - used.rss)}
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_RSS):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(1, limit - untouched.get(kind, 0)))
    return min(limits)


@functools.cache
def _limit_by_dask() -> int:
    """Dask's own module is run alone, since importing all of `distributed` takes half a second."""
    package = importlib.util.find_spec("distributed")
    assert package is not None
    return runpy.run_path(str(Path(str(package.origin)).with_name("system.py")))["MEMORY_LIMIT"]


@functools.cache
def _limit_of_own_group() -> int:
    """Dask looks at the top control group only. Slurm and systemd set limits further down."""
    limits = [sys.maxsize]
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else ():
        _, controller, own = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)  # v2, v1
        group = PurePosixPath(own.lstrip("/"))
        for folder in (group, *group.parents) if name else ():
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(int(Path(_GROUPS, controller, folder, str(name)).read_text()))
    return min(limits)
