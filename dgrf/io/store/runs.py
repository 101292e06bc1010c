"""The heartbeats that runs leave in a store, from which its status is told."""

import contextlib
import json
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace

from dgrf.core.errors import DgrfError
from dgrf.io.store.leases import LEASES, Lease
from dgrf.io.store.location import WORK, Location

_BEATS = f"{WORK}/runs"
_BEAT_SECONDS = 5.0
_SILENT_SECONDS = 30.0  # after which a run is taken for dead; generous, since clocks differ
_NAMES: dict[type, str] = {KeyboardInterrupt: "an interrupt"}


@dataclass
class Progress:
    """How far a run has come. Chunks and values count those that earlier runs wrote too."""

    chunks: int = 0
    chunks_done: int = 0
    values: int = 0
    values_done: int = 0
    chunks_written: int = 0  # by this run
    values_written: int = 0
    seconds: float = 0.0
    first_seconds: float = 0.0  # until the first chunk, which waits for imports and compiling
    storing_seconds: float = 0.0  # summed over tasks
    updated: float = field(default_factory=time.time)
    failure: str | None = None

    @property
    def rate(self) -> float:
        """Values a second, without the start once there is enough else to go by."""
        steady = self.seconds - self.first_seconds
        if self.chunks_written > 1 and steady > _BEAT_SECONDS:
            return self.values_written * (1 - 1 / self.chunks_written) / steady
        return self.values_written / self.seconds if self.seconds else 0.0


def history(location: Location) -> dict[str, Progress]:
    """The last heartbeat of every run since the store was last complete, oldest first."""
    found = {}
    for run in location.children(_BEATS):
        content = location.get(f"{_BEATS}/{run}")
        with contextlib.suppress(ValueError, TypeError):
            found[run] = Progress(**json.loads(content or b""))
    return dict(sorted(found.items(), key=lambda item: item[1].updated))


def live(location: Location) -> list[Progress]:
    leases, since = location.children(LEASES), time.time() - _SILENT_SECONDS
    held = (progress for run, progress in history(location).items() if run in leases)
    return [progress for progress in held if progress.updated > since and not progress.failure]


@contextlib.contextmanager
def beating(lease: Lease, progress: Progress) -> Iterator[None]:
    """Keep the run's heartbeat going. If the run fails, leave the reason in it."""
    location, stop = lease.location, threading.Event()

    def keep_beating() -> None:
        while not stop.wait(_BEAT_SECONDS):
            with contextlib.suppress(DgrfError):  # the tasks report a store's faults
                if lease.is_held():
                    beat(lease, progress)

    thread = threading.Thread(target=keep_beating, name="dgrf-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    except BaseException as error:
        stop.set()
        progress.failure = location.scrub(error) or _NAMES.get(type(error), repr(error))
        with contextlib.suppress(DgrfError):
            if (hasty := replace(lease, location=location.hasty())).is_held():
                beat(hasty, progress)
        raise
    stop.set()
    thread.join()


def beat(lease: Lease, progress: Progress) -> None:
    state = asdict(progress) | {"updated": time.time()}
    lease.location.put(f"{_BEATS}/{lease.name}", json.dumps(state).encode())
