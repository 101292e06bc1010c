"""`dgrf run`: from a job file to a Zarr store."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from dgrf.cli import options, printing, progress
from dgrf.cli.printing import count, remark, say

if TYPE_CHECKING:
    from dgrf.jobs.running import Launch


def run(
    job: Annotated[Path, Argument(metavar="JOB", hidden=True)],
    output: Annotated[
        str | None, Option(metavar="STORE", help="Write to this path or URL, not to the job's.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace an existing dgrf store and the job's files.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show size, chunks and memory, and write nothing.")
    ] = False,
    print_job: Annotated[
        bool, Option("--print-job", help="Print the equivalent job file, and write nothing.")
    ] = False,
    stored_chunks: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Store each chunk as a Zarr shard of smaller chunks, N nodes wide, "
            "so that small windows are quick to read.",
        ),
    ] = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    memory_limit: options.MemoryLimit = None,
    scheduler: options.Scheduler = None,
    detach: options.Detach = False,
    wait: options.Wait = 30.0,
    tls_ca_file: options.TlsCaFile = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Compute a job's field and write it to a Zarr store.

    JOB is a TOML job file, or an input file of SCARF3D or CSimMDMV. If a run is interrupted, give
    the same command again to resume it.

    \b
    Examples:
      dgrf run crust.toml
      dgrf run crust.toml --dry-run
      dgrf run crust.toml --workers 4 --memory-limit 4GB
      dgrf run crust.toml --scheduler tcp://host:8786 --detach
    """
    from dgrf.cli.cluster import Cluster
    from dgrf.io.store.record import find_root
    from dgrf.jobs import running

    if print_job:
        print(running.open_job(job, output, overwrite).as_toml(), end="")
        return
    options.check_detach(detach, scheduler)
    cluster = Cluster(
        scheduler, workers, threads, memory_limit, tls_ca_file, tls_cert, tls_key, wait
    )
    loaded = running.open_job(job, output, overwrite)
    find_root(loaded.location)  # a wrong output should not wait for a cluster
    with progress.interruptible(), cluster.connected(remark) as client:
        launch = running.prepare(loaded, overwrite, stored_chunks)
        for note in launch.notes():
            say(f"Note: {printing.with_flags(note)}")
        if dry_run:
            _show(launch)
        elif progress.carry_out(launch.begin(), loaded.location, client if detach else None):
            for line in loaded.finish(overwrite):
                say(f"  {line}")
        else:
            say("Once it is complete, run the job again for any other files that it names.")


def _show(launch: "Launch") -> None:
    from dgrf.io.store.reading import read_status
    from dgrf.jobs.memory import Demand
    from dgrf.lazy import format_bytes

    layouts, demand = launch.plan.record.layouts, Demand.of(launch.plan)
    state = "to be replaced, if it exists" if launch.overwrite else "new"
    if launch.resumes:
        status = read_status(launch.job.location)
        state = f"{status['state']}, with {status['chunks_done']:,} of its chunks"
    say(f"Store: {launch.job.location} ({state})")
    say(f"Size: {format_bytes(launch.nbytes)}")
    for layout in layouts:
        say(f"  {layout.name}: {printing.shape(layout)}")
    say(f"Chunks: {sum(layout.count for layout in layouts):,}")
    for layout in layouts:
        shards = f", stored as {printing.sizes(layout, layout.stored)}" if layout.stored else ""
        block = f"{printing.sizes(layout, layout.block)}, {format_bytes(layout.block_bytes)}"
        say(f"  {layout.name}: {block} each{shards}")
    have = demand.have
    say(
        f"Memory per worker: about {format_bytes(demand.worker)} of {format_bytes(have.memory)}, "
        f"on {count(have.workers, 'worker')} of {count(have.threads, 'thread')}"
    )
    first = launch.preview[layouts[0].name]
    if padded := first.attrs.get("padded_size"):
        spectrum = format_bytes(math.prod(padded) * first.dtype.itemsize)
        place = "the workers' memory or scratch disks" if have.distributed else "memory"
        say(f"  An FFT also passes a spectrum of {spectrum} per field through {place}.")
