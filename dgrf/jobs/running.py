"""From a job to a claimed store, and from there to a run here or on the cluster."""

import contextlib
import pickle
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import cloudpickle
import xarray as xr

from dgrf._version import __version__
from dgrf.core.errors import DgrfError
from dgrf.io.store import plan as plans, runs, writing
from dgrf.io.store.filling import Run
from dgrf.io.store.location import Location
from dgrf.io.store.plan import Plan, StoredChunks
from dgrf.io.store.record import Root, find_root
from dgrf.jobs import memory
from dgrf.jobs.job import Job, load_job
from dgrf.jobs.memory import Demand
from dgrf.lazy import format_bytes

if TYPE_CHECKING:
    from distributed import Client, Scheduler

_MORE_ROOM = "Give the workers more memory or fewer threads"


@dataclass(frozen=True)
class Launch:
    """A job that has passed every check. Nothing has been computed or written yet."""

    job: Job
    overwrite: bool
    stored_chunks: StoredChunks
    chunks: dict[str, int] | None  # if the automatic ones were too large for the workers
    preview: xr.Dataset
    plan: Plan
    resumes: Root | None

    @property
    def nbytes(self) -> int:
        return sum(layout.count * layout.object_bytes for layout in self.plan.record.layouts)

    def notes(self) -> list[str]:
        """What a user should know before the run."""
        notes = list(self.job.notes())
        if self.resumes and self.job.seed_is_drawn:
            notes.append(
                "The job has no seed, so it keeps the store's; overwrite=True draws another."
            )
        if self.resumes and (version := self.resumes.record.version) != __version__:
            notes.append(
                f"dgrf {version} wrote this store, so each chunk is computed and compared."
            )
        if not self.resumes and self.nbytes > (free := self.job.location.free_bytes()):
            notes.append(
                f"The store will take {format_bytes(self.nbytes)}, but its disk has only "
                f"{format_bytes(int(free))} free."
            )
        return notes

    def begin(self) -> Run | None:
        """Claim the store. None if it is complete already."""
        job = self.job
        field = self.preview if job.identity is None else job.build(self.chunks)
        # A job whose input lies in its store has been refused when it was read.
        return writing.begin(
            field,
            job.location,
            self.overwrite,
            self.stored_chunks,
            job.identity,
            may_read_store=False,
        )


def open_job(path: Path, output: str | None, overwrite: bool) -> Job:
    """A job with no seed takes that of its store, so that running it again resumes."""
    job = load_job(path, output)
    root = find_root(job.location) if job.seed_is_drawn and not overwrite else None
    if root is not None and "seed" in root.attributes:
        return load_job(path, output, default_seed=root.attributes["seed"])
    return job


def prepare(job: Job, overwrite: bool, stored_chunks: StoredChunks = None) -> Launch:
    """Lay the job out for the current scheduler, and refuse it if it cannot or must not run."""
    stored_chunks = job.stored_chunks if stored_chunks is None else stored_chunks

    def laid_out(chunks: dict[str, int] | None) -> tuple[xr.Dataset, Plan]:
        preview = plans.as_dataset(job.build(chunks, preview=True))
        return preview, plans.plan_for(preview, stored_chunks, job.identity)

    chunks = None
    preview, plan = laid_out(chunks)
    root = writing.admit(job.location, plan, overwrite)
    resumes = None if overwrite or (root and root.record.successor) else root
    if resumes is not None:
        plan = replace(plan, record=resumes.record)
        if not resumes.complete:
            Demand.of(plan).require(f"The store has fixed the chunks. {_MORE_ROOM}")
    while resumes is None and not (demand := Demand.of(plan)).fits:
        before = plan.record.layouts
        if chunks := memory.halved(plan, job.dims):
            preview, plan = laid_out(chunks)
        if plan.record.layouts == before:
            demand.require(_MORE_ROOM + (", or the job smaller chunks" if chunks else ""))
    job.check_outputs(overwrite)
    return Launch(job, overwrite, stored_chunks, chunks, preview, plan, resumes)


def resume(location: Location, device: str) -> Run | None:
    """The run that finishes a store from its own provenance. None if it is complete."""
    run = writing.resume(location, device)
    if run is not None:
        with runs.beating(run.lease, runs.Progress()):  # which records a refusal
            Demand.of(run.plan).require(f"The store has fixed the chunks. {_MORE_ROOM}")
    return run


def detach(client: "Client", run: Run) -> None:
    """Hand the run to a worker. If that worker dies, the scheduler gives it to another."""
    from distributed import fire_and_forget

    # As bytes, or Dask would compute the arrays inside.
    future = client.submit(
        _drive, cloudpickle.dumps(run), key=f"dgrf-run-{run.lease.name}", priority=100, retries=3
    )
    fire_and_forget(future)
    while not (future.done() or client.run_on_scheduler(_is_kept, future.key)):
        time.sleep(0.05)
    if future.done():
        future.result()


def _drive(pickled: bytes) -> None:
    from distributed import worker_client

    # A refusal is in the run's heartbeat, where `dgrf status` finds it, and is not worth a retry.
    with worker_client() as client, client.as_current(), contextlib.suppress(DgrfError):
        pickle.loads(pickled).fill()


def _is_kept(key: str, dask_scheduler: "Scheduler") -> bool:
    task = dask_scheduler.tasks.get(key)
    return bool(task) and any(c.client_key == "fire-and-forget" for c in task.who_wants or ())
