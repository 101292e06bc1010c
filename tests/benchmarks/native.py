"""What SCARF3D's interface costs, called from C under `mpirun`. It needs `mpicc`."""

import itertools
import math
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import psutil

import dgrf
from dgrf.native.building import build
from tests.benchmarks.harness import Row, Work
from tests.native.support import MPI_SETTINGS, PROGRAMS, compiled

MODEL = dgrf.VonKarman(20, hurst=0.3)  # that of programs/timed.c
SEEDS = itertools.count(1)


class Solver:
    """programs/timed.c, which runs until it is stopped or this process ends."""

    def __init__(self, side, ranks):
        self._folder = tempfile.TemporaryDirectory()
        build(folder := Path(self._folder.name), report=len)
        program = compiled(PROGRAMS / "timed.c", folder, "scarf3df", folder)
        self._command = [shutil.which("mpirun"), "-np", str(ranks), program, str(side)]
        self._running = None

    def execute(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._running = self._running or subprocess.Popen(self._command, env=MPI_SETTINGS, **pipes)
        print(next(SEEDS), file=self._running.stdin, flush=True)
        return float(self._running.stdout.readline())

    def stop(self):
        if self._running:
            self._running.communicate()
        self._running = None

    def report(self, deviation):
        """The error in σ, and the memory of one rank's Python process."""
        family = psutil.Process(self._running.pid).children(recursive=True)
        python = next(process for process in family if "-I" in process.cmdline())
        status = Path(f"/proc/{python.pid}/status").read_text()
        peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024
        own = python.memory_full_info().uss
        self.stop()
        return (
            f"σ {deviation / resolved_sigma() - 1:+.1%}; a rank's Python peaks at "
            f"{peak / 1e6:.0f} MB, and keeps {own / 1e6:.0f} MB of its own"
        )


def resolved_sigma():
    """The model's σ without the waves that leave the cube |k_i| ≤ π."""
    wavevectors, weights = MODEL.expand(3).terms[0].quadrature()
    return math.sqrt(weights[np.abs(wavevectors).max(axis=1) <= math.pi].sum())


def in_python(side):
    grid = dgrf.Grid((side,) * 3)
    return dgrf.simulate(MODEL, grid, method="tiled", seed=next(SEEDS), device="cpu").values


def python_field(side):
    return Work(lambda: in_python(side), side**3, lambda v: f"σ {v[::9].std() - 1:+.1%}", repeats=2)


def execution(side, paired):
    solver = Solver(side, 2)
    beside = (lambda: in_python(side)) if paired else None
    return Work(solver.execute, side**3, solver.report, repeats=3 if paired else 2, beside=beside)


def start_up(side):
    solver = Solver(side, 2)

    def from_the_start():
        solver.stop()
        return solver.execute()

    return Work(from_the_start, side**3, solver.report, repeats=2)


ROWS = {
    "native python": Row("von Kármán, 512³, tiled, in Python", (python_field, 512), "floor"),
    "scarf_execute": Row(
        "**`scarf_execute`, 512³, on two ranks**", (execution, 512, True), "native python", 1.3
    ),
    "scarf floors": Row("the same, in floors", (execution, 512, False), "floor", 5),
    "scarf start": Row("two ranks, from `mpirun` to a first field of 128³", (start_up, 128)),
}
