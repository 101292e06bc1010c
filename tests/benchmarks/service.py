"""What writing and distributing cost. Run by hand, on a quiet machine with two cores or more.

    python tests/benchmarks/service.py [--small] [--folder DIR]

`--small` only shows that the script works; its figures mean nothing.
"""

import argparse
import contextlib
import json
import math
import multiprocessing
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil
from distributed import Client

import dgrf
from dgrf.io.store import writing
from dgrf.io.store.location import locate

MODEL = dgrf.Exponential(length=20)
MEBIBYTE = 2**20


def timed(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def best_write(field, store, repeats):
    times = []
    for _ in range(repeats):
        times.append(timed(lambda: dgrf.write(field, store)))
        shutil.rmtree(store)
    return min(times)


def warm_up(field, store):
    """Compile the kernels in every process."""
    best_write(
        dgrf.simulate(MODEL, dgrf.Grid((*field.shape[:0:-1], 32)), seed=0, chunks={"z": 4}),
        store,
        1,
    )


@contextlib.contextmanager
def cluster(folder, workers):
    """Yields the scheduler's process. It has one of its own, so that its cost can be measured."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, started = f"tcp://127.0.0.1:{port}", []
    loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    worker = ["worker", address, "--nthreads=1", "--no-nanny", f"--local-directory={folder}"]
    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    try:
        for role in [["scheduler", f"--port={port}"], *[worker] * workers]:
            command = [sys.executable, "-m", "dask", *role, *loopback]
            environment = psutil.Process().environ() | single
            started.append(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
        with Client(address, timeout=120) as client:
            client.wait_for_workers(workers, timeout=120)
            yield psutil.Process(started[0].pid)
    finally:
        for process in started:
            process.kill()
            process.wait()


def writing_against_computing(store, side, repeats):
    field = dgrf.simulate(MODEL, dgrf.Grid((side,) * 3), seed=1)
    warm_up(field, store)
    computing = min(timed(field.compute) for _ in range(repeats))
    written = best_write(field, store, repeats)
    print(f"{side}³ on threads: compute {computing:.2f} s, write {written:.2f} s")
    print(f"  write / compute = {written / computing:.2f} (at most 1.5)")


def two_workers_against_one(store, side, repeats):
    """Returns the seconds that one core takes to compute and store a value."""
    field, times = dgrf.simulate(MODEL, dgrf.Grid((side,) * 3), seed=1), {}
    for workers in (1, 2) * repeats:  # in turn, since a shared machine has slow minutes
        with cluster(store.parent, workers):
            warm_up(field, store)
            times[workers] = min(times.get(workers, math.inf), best_write(field, store, repeats))
    print(f"{side}³ on single-threaded workers: one {times[1]:.2f} s, two {times[2]:.2f} s")
    print(f"  speed-up = {times[1] / times[2]:.2f} (at least 1.7)")
    return times[1] / field.size


class Stop(Exception):
    pass


def many_chunks(store, count):
    """Returns the CPU seconds that a task costs the scheduler, and the client."""
    side = math.ceil(math.sqrt(count))
    grid, method = dgrf.Grid((4 * side,) * 2), dgrf.SRM(harmonics=16)
    field = dgrf.simulate(MODEL, grid, seed=1, method=method, chunks=4)
    count, client, memory = side * side, psutil.Process(), {}

    def watch(progress):
        tenth = 10 * progress.chunks_done // count
        if tenth and tenth not in memory:
            memory[tenth] = [p.memory_info().rss // MEBIBYTE for p in (client, scheduler)]
            busy[:] = [*busy[:1], (progress.chunks_done, cpu_seconds())]
        if tenth == 9:
            raise Stop

    def cpu_seconds():
        return [sum(process.cpu_times()[:2]) for process in (scheduler, client)]

    def resume_watch(progress):
        if progress.chunks_written and not first:
            first.append(time.perf_counter() - start)

    with cluster(store.parent, 2) as scheduler:
        busy, first = [], []
        with contextlib.suppress(Stop):
            writing.begin(field, locate(store)).fill(watch)
        start = time.perf_counter()
        writing.resume(locate(store)).fill(resume_watch)
    (begun, before), (ended, after) = busy
    costs = [(b - a) / (ended - begun) for a, b in zip(before, after, strict=True)]
    print(f"{count:,} chunks, stopped at 90%. MiB at each tenth:")
    for i, name in enumerate(("client", "scheduler")):
        print(f"  {name:9} {json.dumps([sizes[i] for sizes in memory.values()])}")
    print(f"  the resume stored its first chunk after {first[0]:.1f} s")
    print(f"  CPU per task: scheduler {1e3 * costs[0]:.2f} ms, client {1e3 * costs[1]:.2f} ms")
    shutil.rmtree(store)
    return costs


def project(per_value, per_task, cores=1000):
    field = dgrf.simulate(MODEL, dgrf.Grid((10_000,) * 3), seed=1)
    tasks, computing = field.data.npartitions, field.size * per_value / cores
    print(f"Projection, not a measurement: 10¹² points on {cores:,} cores, in {tasks:,} tasks")
    print(f"  computing {computing:.0f} s, at {1e9 * per_value:.1f} ns a value and core")
    print(f"  scheduler {tasks * per_task[0]:.0f} s and client {tasks * per_task[1]:.0f} s")
    print(f"  the store would have to take {field.nbytes / computing / 1e9:.0f} GB/s to keep up")
    print(f"  at 10 GB/s, storing takes {field.nbytes / 1e10:.0f} s")


def alone(function, *arguments):
    """In a new process, whose memory no earlier measurement has grown."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--folder", help="on the disk to measure; default: the temporary folder")
    arguments = parser.parse_args()
    side, repeats, count = (64, 1, 2000) if arguments.small else (512, 3, 100_000)
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        store = Path(folder, "field.zarr")
        alone(writing_against_computing, store, side, repeats)
        per_value = alone(two_workers_against_one, store, side, repeats)
        project(per_value, alone(many_chunks, store, count))


if __name__ == "__main__":
    main()
