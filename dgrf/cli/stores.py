"""`dgrf resume`, `status`, `verify` and `cancel`: commands that need only a store."""

import json
from collections import Counter
from typing import TYPE_CHECKING, Annotated

from typer import Option

from dgrf._version import __version__
from dgrf.cli import options, printing, progress
from dgrf.cli.printing import count, remark, say
from dgrf.core.errors import DgrfError

if TYPE_CHECKING:
    from dgrf.io.store.verifying import Findings

_FAULTS_SHOWN = 20


def resume(
    store: options.Store,
    storage_option: options.StorageOptions = None,
    device: options.Device = "auto",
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
    """Finish an interrupted run, without its job file.

    STORE is the path or URL of an unfinished Zarr store. It records the job that began it, and only
    the missing chunks are computed.

    \b
    Example:
      dgrf resume crust.zarr
    """
    from dgrf.cli.cluster import Cluster
    from dgrf.io.store.record import read_root
    from dgrf.jobs import running

    options.check_detach(detach, scheduler)
    cluster = Cluster(
        scheduler, workers, threads, memory_limit, tls_ca_file, tls_cert, tls_key, wait
    )
    location = options.locate_store(store, storage_option)
    options.check_device(device)
    read_root(location)  # a wrong path should not wait for a cluster
    with progress.interruptible(), cluster.connected(remark) as client:
        progress.carry_out(running.resume(location, device), location, client if detach else None)


def status(
    store: options.Store,
    as_json: Annotated[bool, Option("--json", help="Print the status as JSON.")] = False,
    storage_option: options.StorageOptions = None,
) -> None:
    """Show the progress of a run.

    STORE is the path or URL of the run's Zarr store. Once it is complete, each variable's mean,
    standard deviation and range are shown.

    \b
    Examples:
      dgrf status crust.zarr
      dgrf status s3://bucket/crust.zarr --json
    """
    from dgrf.io.store.reading import read_status

    found = read_status(options.locate_store(store, storage_option))
    if as_json:
        print(json.dumps(found, indent=2))
        return
    percent = 100 * found["values_done"] // found["values"] if found["values"] else 100
    say(
        f"{found['store']}: {found['state']}, {found['chunks_done']:,} of "
        f"{count(found['chunks'], 'chunk')} ({percent}%)"
    )
    if found["values_per_second"]:
        rate, left = found["values_per_second"], found["seconds_left"]
        say(f"  {printing.rate(rate)}, {printing.duration(left)} left")
    if found["failure"]:
        say(f"  The last run ended with: {found['failure']}")
    if found["state"] == "complete":
        printing.show_statistics(found["statistics"])
    elif found["state"] != "running":
        say(f"  To finish it, run {'dgrf resume' if found['resumable'] else 'its job again'}.")


def verify(
    store: options.Store,
    repair: Annotated[
        bool, Option("--repair", help="Rewrite damaged or missing chunks and metadata.")
    ] = False,
    sample: Annotated[
        int, Option(metavar="N", help="How many chunks of each array to recompute and compare.")
    ] = 3,
    storage_option: options.StorageOptions = None,
    device: options.Device = "auto",
    workers: options.Workers = None,
    threads: options.Threads = None,
    memory_limit: options.MemoryLimit = None,
    scheduler: options.Scheduler = None,
    wait: options.Wait = 30.0,
    tls_ca_file: options.TlsCaFile = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
) -> None:
    """Check a store for damaged or missing chunks.

    STORE is the path or URL of a Zarr store. Every chunk is read, and a few are recomputed and
    compared. Exits with status 1 if the store is damaged or unfinished.

    \b
    Examples:
      dgrf verify crust.zarr
      dgrf verify crust.zarr --repair
    """
    from dgrf.cli.cluster import Cluster
    from dgrf.core import checks
    from dgrf.io.store import verifying
    from dgrf.jobs import running

    checks.count("--sample", sample, 0)
    options.check_device(device)
    cluster = Cluster(
        scheduler, workers, threads, memory_limit, tls_ca_file, tls_cert, tls_key, wait
    )
    location = options.locate_store(store, storage_option)
    with cluster.connected(remark):
        findings = verifying.examine(location, sample, device)
        _show(findings)
        if repair and (findings.faults or not findings.root.complete):
            verifying.discard_faults(location, findings, device)
            with progress.interruptible():
                if run := running.resume(location, device):
                    progress.carry_out(run, location)
            if lost := sorted(verifying.beyond_repair(findings)):
                raise DgrfError(f"{location} has no copy of {lost[0]}; run its job again.")
            say(f"{location} is repaired.")
        elif findings.faults:
            kinds = ", ".join(f"{n:,} {k}" for k, n in Counter(findings.faults.values()).items())
            raise DgrfError(f"{location} has bad objects ({kinds}); add --repair to rewrite them.")
        elif not findings.root.complete:
            raise DgrfError(
                f"{location} is sound but unfinished, with {count(findings.unwritten, 'chunk')} to "
                "go; finish it with dgrf resume."
            )
        else:
            say(f"{location} is complete and sound.")


def cancel(store: options.Store, storage_option: options.StorageOptions = None) -> None:
    """Stop every run that is writing to a store.

    STORE is the path or URL of a Zarr store. The runs may be on any machine. Finished chunks are
    kept, so that dgrf resume can carry on from them.

    \b
    Example:
      dgrf cancel s3://bucket/crust.zarr
    """
    from dgrf.io.store import writing

    location = options.locate_store(store, storage_option)
    if alive := writing.cancel(location):
        say(f"Cancelled {count(alive, 'run')} on {location}; unfinished chunks are dropped.")
    else:
        say(f"No run is at work on {location}.")


def _show(findings: "Findings") -> None:
    for key, fault in sorted(findings.faults.items())[:_FAULTS_SHOWN]:
        say(f"{fault}: {key}")
    if (more := len(findings.faults) - _FAULTS_SHOWN) > 0:
        say(f"and {more:,} more")
    if "different" in findings.faults.values() and findings.root.record.version != __version__:
        say(
            f"dgrf {findings.root.record.version} wrote it; see the changelog for corrected fields."
        )
    say(f"Read {count(findings.read, 'chunk')}, and computed {findings.recomputed:,} again.")
