"""What the tiled method costs. Run by hand, on a quiet machine with two cores and 30 GB of disk.

    python -m tests.benchmarks.tiled [--small] [ROW ...]

Rows are cube, flat, turned, long, plane and store; by default all. Each is timed in turn with what
it is compared to. `--small` only shows that the script works; its figures mean nothing.
"""

import argparse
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
from tests.benchmarks.harness import Work, measure
from tests.benchmarks.run import WORKERS

MODELS = {
    "cube": dgrf.Exponential(20),
    "flat": dgrf.Exponential((80, 80, 12)),
    "turned": dgrf.Exponential((100, 30, 10), angles=(30, 20, 0)),
    "long": dgrf.Exponential(1000),
}
# Each row's title, what it is compared to, and the most that it may cost.
ROWS = {
    "cube": ("length 20", "floors", 3),
    "flat": ("lengths (80, 80, 12)", "floors", 4),
    "turned": ("lengths (100, 30, 10), turned by (30, 20, 0)", "floors", 7),
    "long": ("length 1,000", "times length 20", 1.25),
    "plane": ("the slowest of three planes in 16384³", "of the whole cube", 0.25),
}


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
    first = f", design {time.perf_counter() - start:.1f} s"
    return Work(
        lambda: simulated(model, side).compute(),
        side**3,
        lambda field: check(field) + first,
        repeats=2,
        beside=beside,
    )


def plane(axis, side):
    """One that straddles chunks, far from the origin."""
    window = [slice(9001, 9001 + side)] * 3
    window[axis] = 12345
    return Work(
        lambda: simulated(MODELS["cube"], 16384)[*window].compute(),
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
        return f"{memory:.2f} GB of memory, {scratch:.2f} GB of scratch, {work.check(log)}"

    return replace(work, run=run, check=check, warm=lambda: simulated(MODELS["cube"], 8).compute())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    parser.add_argument("rows", nargs="*", default=[*ROWS, "store"])
    arguments = parser.parse_args()
    side, stored = (48, 96) if arguments.small else (512, 1280)
    for row in arguments.rows:
        if row == "store":
            runs = ("tiled", ()), ("tiled", WORKERS), ("fftma", WORKERS)
            _, tiled, fftma = results = [measure(store, *run, stored) for run in runs]
            for (method, flags), result in zip(runs, results, strict=True):
                where = "two workers" if flags else "threads"
                print(f"{stored}³, {method} on {where}: {result.seconds:.1f} s, {result.accuracy}")
            ratio = fftma.seconds / tiled.seconds
            print(f"  {ratio:.1f} times as fast as FFT-MA (at least 3; under 1.5 GB, no scratch)")
            continue
        title, unit, most = ROWS[row]
        works = [(plane, axis) for axis in range(3)] if row == "plane" else [(cube, row)]
        result = max((measure(*work, side) for work in works), key=lambda result: result.paired)
        missed = "" if result.paired <= most else " MISSED"
        print(
            f"{side}³, {title}: {result.seconds:.2f} s, {result.paired:.2f} {unit} "
            f"(at most {most}){missed}; {result.accuracy}",
            flush=True,
        )


if __name__ == "__main__":
    main()
