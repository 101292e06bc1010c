"""What a new process waits for. Each run is a whole process, and counts as one point."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import dgrf
from tests.benchmarks.harness import Row, Work

ROOT = Path(dgrf.__file__).parents[1]
IMPORTS = "import xarray, dask.array, scipy.fft"
CONDITION = """
import numpy as np, dgrf
random = np.random.default_rng(0)
nodes = np.divmod(random.choice(64**2, 30, replace=False), 64)
data = dgrf.Data(np.column_stack(nodes), values := random.normal(size=30))
field = dgrf.simulate(dgrf.Exponential(8), dgrf.Grid((64, 64)), data=data, seed=1).values
print(f"data to {abs(field.T[nodes] - values).max():.0e} σ")
"""
FIRST_JOB = "from dgrf.cli import main; main()"


def process(code, cold=False, *arguments):
    """A function that runs `code`; if `cold`, with an empty cache of kernels each time."""

    def run():
        with tempfile.TemporaryDirectory() as folder:
            shutil.copy(ROOT / "examples/crust.toml", folder)
            settings = {"PYTHONPATH": str(ROOT), "DGRF_KERNELS": "auto", "DGRF_PRECOMPILED": ""}
            settings |= {"NUMBA_CACHE_DIR": folder} if cold else {}
            command = [sys.executable, "-c", code, *arguments]
            return subprocess.check_output(
                command, env=os.environ | settings, cwd=folder, text=True, stderr=subprocess.DEVNULL
            )

    return run


def imports():
    return Work(process(IMPORTS), 1, repeats=1)


def conditioning(cold):
    beside = process(CONDITION if cold else IMPORTS)
    return Work(process(CONDITION, cold), 1, str.strip, 3 if cold else 5, beside=beside)


def first_job(cold):
    def check(output):
        return "σ of 0.05 is " + output.split("standard deviation ")[1][:6]

    run = process(FIRST_JOB, cold, "run", "crust.toml")
    return Work(run, 1, check, 1, (lambda: None) if cold else None)


ROWS = {
    "imports": Row("importing xarray, `dask.array` and `scipy.fft`", (imports,)),
    "warm start": Row(
        "a new process conditions a 64² field", (conditioning, False), "imports", cost=1.5
    ),
    "cold start": Row(
        "the same, with no compiled kernels", (conditioning, True), "warm start", cost=2
    ),
    "first job": Row("`dgrf run examples/crust.toml`", (first_job, False)),
    "first job, cold": Row(
        "the same job, with no compiled kernels", (first_job, True), "first job", cost=2
    ),
}
