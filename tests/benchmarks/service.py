"""What writing and distributing cost. Stores go to the temporary folder, which TMPDIR can move."""

import atexit
import contextlib
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import dask
import numpy as np
import psutil
import xarray as xr

import dgrf
from dgrf.io.store import writing
from dgrf.io.store.location import locate
from tests.benchmarks import workloads
from tests.benchmarks.harness import Row, Work
from tests.service.processes import free_ports

LENGTH = 20
CUBE, LONG, LARGE = (512,) * 3, (512, 512, 1024), (1024,) * 3


def field_of(size):
    return dgrf.simulate(dgrf.Exponential(LENGTH), dgrf.Grid(size), seed=1, device="cpu")


def written(field):
    """The store's folder, which goes when it is dropped, so that removing it is not timed."""
    folder = tempfile.TemporaryDirectory(prefix="dgrf-benchmark-")
    dgrf.write(field, Path(folder.name, "field.zarr"))
    return folder


def accuracy(folder):
    with dask.config.set(scheduler="threads"):
        planes = xr.open_zarr(Path(folder.name, "field.zarr")).field[-8:].values
    return workloads.variogram_error(LENGTH)(planes)


class Cluster:
    """A scheduler and single-threaded workers, each a process, which are stopped while unused."""

    def __init__(self, workers):
        from distributed import Client

        (port,), self._folder = free_ports(1), tempfile.TemporaryDirectory()
        address, self.processes = f"tcp://127.0.0.1:{port}", []
        loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        worker = ["worker", address, "--nthreads=1", "--no-nanny"]
        settings = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        settings |= {"DASK_TEMPORARY_DIRECTORY": self._folder.name}
        atexit.register(self.close)
        for role in [["scheduler", f"--port={port}"], *[worker] * workers]:
            command = [sys.executable, "-m", "dask", *role, *loopback]
            started = psutil.Popen(command, env=os.environ | settings, stderr=subprocess.DEVNULL)
            self.processes.append(started)
        self.client = Client(address, timeout=120, set_as_default=False)
        self.client.wait_for_workers(workers, timeout=120)

    @contextlib.contextmanager
    def current(self):
        for process in self.processes:
            process.resume()
        with dask.config.set(scheduler=self.client):
            yield
        for process in self.processes:
            process.suspend()

    def write(self, field):
        with self.current():
            return written(field)

    def close(self):
        if self.processes:
            with self.current():
                self.client.close()
        while self.processes:
            (process := self.processes.pop()).kill()
            process.wait()


def on_threads(size):
    field = field_of(size)
    field.compute()
    return Work(lambda: written(field), field.size, accuracy, 3, beside=field.compute)


def on_workers(size, workers):
    """Several workers are timed in turn with one."""
    field, clusters = field_of(size), [Cluster(count) for count in sorted({1, workers})]

    def warm():
        for cluster in clusters:
            cluster.write(field)

    def check(folder):
        for cluster in clusters:
            cluster.close()
        return accuracy(folder)

    work = Work(lambda: clusters[-1].write(field), field.size, check, 1, warm)
    if workers == 1:
        return work
    return replace(work, repeats=3, beside=lambda: clusters[0].write(field))


def lower_rate(size, stored):
    """The slower of computing `size` in memory, and writing plain files as large as `stored`.

    Neither these files nor a store's are flushed.
    """
    field, block = field_of(size), np.random.default_rng(0).random(2**23, np.float32)

    def files():
        folder = tempfile.TemporaryDirectory(prefix="dgrf-benchmark-")
        for number in range(math.prod(stored) // block.size):
            block.tofile(Path(folder.name, str(number)))
        return folder

    def rate(work):
        start, _result = time.perf_counter(), work.run()
        return work.points / (time.perf_counter() - start)

    field.compute()
    works = Work(field.compute, field.size), Work(files, math.prod(stored), repeats=1)
    memory, disk = map(rate, works)
    statement = f"first {memory / 1e6:.0f} in memory and {disk / 1e6:.0f} million/s to the disk"
    return replace(works[int(disk < memory)], check=lambda _: statement, warm=lambda: None)


def by_command(size):
    def warm():  # so that the kernels are on the disk, and nothing is still being written to it
        written(field_of((*size[:2], 2**26 // math.prod(size[:2]))))
        getattr(os, "sync", list)()

    return replace(workloads.to_store(size, LENGTH), warm=warm)


class Stop(Exception):
    pass


def many_chunks(side):
    """A run that is stopped at nine tenths, and resumed. Its points are chunks."""
    grid, method = dgrf.Grid((4 * side,) * 2), dgrf.SRM(harmonics=16)
    field = dgrf.simulate(dgrf.Exponential(LENGTH), grid, seed=1, method=method, chunks=4)
    cluster, folder, tenths, first = Cluster(2), tempfile.TemporaryDirectory(), {}, []
    store, both = locate(Path(folder.name, "field.zarr")), (cluster.processes[0], psutil.Process())

    def watch(progress):
        if (tenth := 10 * progress.chunks_done // side**2) not in tenths:
            used = [[sum(p.cpu_times()[:2]), p.memory_info().rss / 2**20] for p in both]
            tenths[tenth] = progress.chunks_done, np.array(used)
        if tenth == 9:
            raise Stop

    def run():
        with cluster.current():
            with contextlib.suppress(Stop):
                writing.begin(field, store).fill(watch)
            start = time.perf_counter()
            writing.resume(store).fill(
                lambda progress: progress.chunks_written and first.append(time.perf_counter())
            )
        return first[0] - start

    def check(wait):
        cluster.close()
        folder.cleanup()
        (begun, before), (ended, after) = tenths[1], tenths[9]
        cpu, memory = (after - before).T
        scheduler, client = 1e3 * cpu / (ended - begun)
        return (
            f"a task costs the scheduler {scheduler:.2f} ms and the client {client:.2f} ms; they "
            f"grow by {memory[0]:.0f} and {memory[1]:.0f} MiB; a resume stores after {wait:.1f} s"
        )

    return Work(run, side**2, check, 1, lambda: None)


ROWS = {
    "in memory": Row("SRM, 512³, in memory", (workloads.field, CUBE, LENGTH)),
    "written": Row("the same, by `dgrf.write`", (on_threads, CUBE), "in memory", cost=1.5),
    "lower rate": Row("the slower of memory and the disk alone", (lower_rate, CUBE, LARGE)),
    "start to finish": Row(
        "`dgrf run` of 1024³, start to finish", (by_command, LARGE), "lower rate", speed=0.6
    ),
    "one worker": Row("512×512×1024 into a store, by one worker", (on_workers, LONG, 1)),
    "two workers": Row("by two workers", (on_workers, LONG, 2), "one worker", speed=1.7),
    "many chunks": Row("6,400 tiny chunks, stopped and resumed", (many_chunks, 80)),
}
