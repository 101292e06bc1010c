"""`dgrf run`."""

from pathlib import Path


def run(job: Path) -> None:
    """Compute the field of a job file and write it to a Zarr store."""
    from dgrf.io.store import write
    from dgrf.jobs.job import load_job

    loaded = load_job(job)
    write(loaded.build(), loaded.output)
    print(*loaded.finish(loaded.output), sep="\n")
