"""Where a command computes: on this process's threads, a local cluster, or a running one."""

import contextlib
import json
import logging
import ssl
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import dask
from dask.utils import parse_bytes

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.parallel import cores
from dgrf.lazy.limits import process_memory_limit, shared_memory_limit
from dgrf.lazy.resources import require_same_python

if TYPE_CHECKING:
    from distributed import Client, Security

_RESUME = "What is written is kept; run again to resume."
_CONNECT_SECONDS = 10.0
# A terminal sends Ctrl-C to the workers too, and each would die with a traceback. We close them.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
# Local workers are named 0, 1, 2 and so on, and a restarted one keeps its name.
_TAKE_A_GPU = """
import os

def dask_setup(worker):
    gpus = {gpus!r}
    os.environ["CUDA_VISIBLE_DEVICES"] = gpus[int(worker.name) % len(gpus)]
"""


@dataclass(frozen=True)
class Cluster:
    """The command line's options. With none, work runs on threads."""

    scheduler: str | None = None  # an address, or a scheduler file
    workers: int | None = None
    threads: int | None = None
    memory_limit: str | None = None
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    wait: float = 30.0  # seconds for a scheduler file and a first worker to appear

    def __post_init__(self) -> None:
        local = {
            "--workers": self.workers,
            "--threads": self.threads,
            "--memory-limit": self.memory_limit,
        }
        for flag, value in local.items():
            if value is not None and self.scheduler is not None:
                raise DgrfError(f"{flag} is for this machine; with --scheduler, leave it out.")
            if isinstance(value, int):
                checks.count(flag, value, 1, 4096)
        if self.scheduler is None and (self.tls_ca_file or self.tls_cert or self.tls_key):
            raise DgrfError("The TLS options are for a running cluster; add --scheduler.")
        checks.non_negative("--wait", self.wait)
        self._memory()

    @contextlib.contextmanager
    def connected(self, say: Callable[[str], None]) -> Iterator["Client | None"]:
        """Make this the current scheduler. Yields its client, or None for threads."""
        if self.scheduler is None and self.workers is None and self.memory_limit is None:
            with dask.config.set(scheduler="threads", num_workers=self.threads or cores()):
                yield None
            return
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        with contextlib.ExitStack() as stack:
            stack.enter_context(_quiet())
            client = self._join(stack, say) if self.scheduler else self._start(stack)
            try:
                yield client
            except KilledWorker:
                raise DgrfError(
                    "One chunk outlived several workers, which usually means too little memory; "
                    f"give them more, or fewer threads. {_RESUME}"
                ) from None
            except (CancelledError, CommClosedError, ConnectionError):
                raise DgrfError(f"Lost the scheduler, or it dropped the work. {_RESUME}") from None
            except Exception as error:
                if isinstance(error, DgrfError):
                    raise
                if client.status != "running":
                    raise DgrfError(f"Lost the scheduler. {_RESUME}") from None
                require_same_python(client)  # a worker that joined late may be the cause
                raise

    def _memory(self) -> int | None:
        if self.memory_limit is None:
            return None
        with contextlib.suppress(ValueError, OverflowError):
            if (size := parse_bytes(self.memory_limit)) >= 2**20:
                return size
        raise DgrfError(f"--memory-limit must be a size such as 4GB, not {self.memory_limit!r}.")

    def _start(self, stack: contextlib.ExitStack) -> "Client":
        from distributed import Client, LocalCluster

        from dgrf.jobs.memory import IDLE_BYTES, too_little

        workers = self.workers or 1
        memory = self._memory() or min(shared_memory_limit() // workers, process_memory_limit())
        if memory < IDLE_BYTES:  # such a worker would be restarted for ever
            raise too_little(IDLE_BYTES, memory, "Raise --memory-limit, or start fewer workers")
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=self.threads or max(1, cores() // workers),
            memory_limit=memory,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            preload=[_IGNORE_CTRL_C, *_gpu_assignment(workers)],
        )
        return stack.enter_context(Client(stack.enter_context(cluster)))

    def _join(self, stack: contextlib.ExitStack, say: Callable[[str], None]) -> "Client":
        from distributed import Client

        deadline = time.monotonic() + self.wait
        address = self._address(deadline, say)
        try:
            timeout = min(max(self.wait, 2.0), _CONNECT_SECONDS)
            client = Client(address, security=self._security(address), timeout=timeout)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            reason = error.__cause__ if isinstance(error.__cause__, ssl.SSLError) else error
            raise DgrfError(f"Cannot connect to the scheduler {address}: {reason}") from None
        stack.enter_context(client)
        require_same_python(client)
        if not client.nthreads():
            say(f"Waiting for a worker to join {address}.")
            # An adaptive cluster starts a worker only for a task, and keeps one that has a result.
            stack.callback(client.submit(int, pure=False).release)
        while not client.nthreads():
            if time.monotonic() > deadline:
                raise DgrfError(
                    f"No worker joined {address} in {self.wait:g} s; start some, or raise --wait."
                )
            time.sleep(0.2)
        require_same_python(client)
        return client

    def _address(self, deadline: float, say: Callable[[str], None]) -> str:
        given = str(self.scheduler)
        if ":" in given and not Path(given).exists():
            return given if "://" in given else f"{'tls' if self.tls_cert else 'tcp'}://{given}"
        # A scheduler that is starting has not written its file yet.
        expected = given.endswith(".json") and Path(given).parent.is_dir()
        if expected and self.wait and not Path(given).exists():
            say(f"Waiting for the scheduler file {given}.")
        while True:
            try:
                return str(json.loads(Path(given).read_bytes())["address"])
            except (OSError, ValueError, KeyError, TypeError):
                if not expected or time.monotonic() > deadline:
                    raise DgrfError(
                        f"--scheduler {given} is neither an address such as tcp://host:8786 nor a "
                        "scheduler file."
                    ) from None
            time.sleep(0.2)

    def _security(self, address: str) -> "Security | None":
        """None leaves it to Dask's configuration."""
        from distributed import Security

        files = {
            "tls_ca_file": self.tls_ca_file,
            "tls_client_cert": self.tls_cert,
            "tls_client_key": self.tls_key,
        }
        given = {name: str(path) for name, path in files.items() if path is not None}
        for path in given.values():
            if not Path(path).is_file():
                raise ValueError(f"there is no file {path}.")
        if given and not address.startswith(("tls://", "wss://")):
            raise ValueError("TLS needs a tls:// address.")
        security = Security(require_encryption=True, **given) if given else Security()
        if address.startswith("tls://") and not (security.tls_ca_file and security.tls_client_cert):
            raise ValueError("it needs --tls-ca-file, --tls-cert and --tls-key.")
        return security if given else None


def _gpu_assignment(workers: int) -> list[str]:
    """Scripts for the workers to preload, which deal out this machine's GPUs among them."""
    from dgrf.kernels.cuda.devices import visible

    gpus = visible() if workers > 1 else []
    return [_TAKE_A_GPU.format(gpus=gpus)] if len(gpus) > 1 else []


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs, with tracebacks, the same faults that we report in a line."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    loggers += [logging.getLogger(f"distributed.{name}") for name in ("client", "scheduler")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            # Dask's table of versions; we say in a line if they cannot work together.
            warnings.filterwarnings("ignore", r"(?s)Mismatched versions.*\| python ")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
