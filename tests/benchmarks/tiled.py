"""What the tiled method costs. Each row is timed in turn with what it is compared to."""

import contextlib
import os
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

import dgrf
from tests.benchmarks import peers, workloads
from tests.benchmarks.harness import Row, Work

MODELS = {
    "cube": dgrf.Exponential(20),
    "flat": dgrf.Exponential((80, 80, 12)),
    "turned": dgrf.Exponential((100, 30, 10), angles=(30, 20, 0)),
    "long": dgrf.Exponential(1000),
}
WORKERS = ("--workers", "2", "--memory-limit", "2GB")


def simulated(model, side):
    grid, seed = dgrf.Grid((side,) * 3), next(workloads.SEEDS)
    return dgrf.simulate(model, grid, seed=seed, method="tiled", device="cpu")


def cube(row, side):
    model = MODELS[row]

    def check(field):
        measured = np.mean(np.diff(field.values[::9]).astype(float) ** 2) / 2
        return f"γ(1) {measured / model.variogram([[1, 0, 0]])[0] - 1:+.1%}"

    beside = cube("cube", side).run if row == "long" else peers.floor((side,) * 3).run
    start = time.perf_counter()
    simulated(model, side)
    first = f"; first design {time.perf_counter() - start:.1f} s"
    return Work(
        lambda: simulated(model, side).compute(),
        side**3,
        lambda field: check(field) + first,
        repeats=2,
        beside=beside,
    )


def plane(side):
    """A section across x, which is the dearest. It straddles chunks, far from the origin."""
    window = slice(9001, 9001 + side)
    return Work(
        lambda: simulated(MODELS["cube"], 16384)[window, window, 12345].compute(),
        side**2,
        workloads.variogram_error(20),
        repeats=1,
        beside=cube("cube", side).run,
    )


def store(method, flags, side):
    """`dgrf run`, with the peaks of its processes' memory and of their scratch files."""
    work, peaks = workloads.to_store((side,) * 3, 10, method, flags), np.zeros(2)

    def watch(scratch, done):
        while not done.wait(0.1):
            with contextlib.suppress(OSError, psutil.Error):
                memory = sum(p.memory_info().rss for p in psutil.Process().children(True))
                files = sum(f.stat().st_size for f in Path(scratch).rglob("*") if f.is_file())
                np.maximum(peaks, (memory, files), out=peaks)

    def run():
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["DASK_TEMPORARY_DIRECTORY"], done = scratch, threading.Event()
            threading.Thread(target=watch, args=(scratch, done), daemon=True).start()
            try:
                return work.run()
            finally:
                done.set()

    def check(log):
        memory, scratch = peaks / 1e9
        return f"{memory:.2f} GB of memory, {scratch:.1f} GB of scratch, {work.check(log)}"

    return replace(work, run=run, check=check, warm=lambda: simulated(MODELS["cube"], 8).compute())


ROWS = {
    "tiled": Row("tiled, 512³, length 20", (cube, "cube", 512), "floor", 3),
    "tiled flat": Row("lengths (80, 80, 12)", (cube, "flat", 512), "floor", 4),
    "tiled turned": Row("lengths (100, 30, 10), turned", (cube, "turned", 512), "floor", 7),
    "tiled long": Row("length 1,000", (cube, "long", 512), "tiled", 1.25),
    "tiled plane": Row("a 512² section of 16384³, in all", (plane, 512), "tiled", 0.25),
}
STORES = {
    "big fftma": Row("FFT-MA, 1280³, two 2 GB workers", (store, "fftma", WORKERS, 1280)),
    "big tiled": Row("tiled, the same", (store, "tiled", WORKERS, 1280), "big fftma", speed=3),
}
