"""Compile the kernels ahead of time, for an image or for an installation that many users share.

    python deploy/precompile.py FOLDER

Processes then find them if DGRF_PRECOMPILED is FOLDER, whoever runs them and without writing there.
They are compiled for each family of processors whose code this one runs, such as those with AVX2
and those with AVX-512, and they belong to this installation of dgrf.
"""

import argparse
import os
import subprocess
import sys
import warnings

import numpy as np

import dgrf
from dgrf.io.store.statistics import Moments
from dgrf.kernels import select, self_check
from dgrf.kernels.cpu.cache import portable_targets

RANDOM = np.random.default_rng(0)


def places(count, ndim):
    return RANDOM.uniform(0, 30, (count, ndim))


def fields(dtype):
    """A job for each path through the kernels. Some paths are taken only by large blocks."""
    model = dgrf.Exponential(6) + dgrf.Nugget(0.1)
    pair = dgrf.CoModel({"a": dgrf.Exponential(4), "b": dgrf.Exponential(4)}, 0.5)
    options = {"seed": 1, "dtype": dtype, "device": "cpu", "chunks": -1}
    for ndim in (1, 2, 3):
        grid, points = dgrf.Grid((32,) * ndim), dgrf.Points(places(8000, ndim))
        data = dgrf.Data(places(300, ndim), RANDOM.normal(size=300))
        for method in ("srm", "turning_bands", "tiled", "fftma"):
            yield dgrf.simulate(model, grid, method=method, data=data, **options)
        for method in ("fftma", "fim"):
            yield dgrf.simulate(pair, grid, method=method, **options)
        for method in ("srm", "turning_bands"):
            yield dgrf.simulate(model, points, method=method, data=data, **options)
        yield dgrf.simulate(model, grid, data=data, realizations=40, **options)
        for domain in (grid, points):
            yield dgrf.krige(model, domain, data, dtype=dtype, device="cpu")
    for size in (1000, (256, 256, 32)):
        yield dgrf.simulate(model, dgrf.Grid(size), **options)
    yield dgrf.simulate(model, grid, transform=dgrf.NormalScore(data.values), **options)
    for count in (10, 1200):
        below = dgrf.Data(places(count, 3), np.full(count, np.nan), upper=np.zeros(count))
        yield dgrf.simulate(model, grid, data=below, mean=0, **options)
    many = dgrf.Data(places(12_000, 3), RANDOM.normal(size=12_000))
    yield dgrf.simulate(model, points, data=many, **options)


def everything():
    for outcome in self_check.run_all(select("cpu")):
        if not outcome.passed:
            sys.exit(str(outcome))
    for dtype in ("float32", "float64"):
        for field in fields(dtype):
            field.compute()
    Moments.of(np.zeros(8, np.float32), in_large_array=True)
    dgrf.variogram(dgrf.Data(places(100, 2), RANDOM.normal(size=100)))


def one_kernel():
    self_check.run(select("cpu"), "noise", "float32")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument(
        "--target", action="append", choices=portable_targets(), help="default: all"
    )
    parser.add_argument("--quick", action="store_true", help="only one kernel, as a trial")
    arguments = parser.parse_args()
    folder = os.path.abspath(arguments.folder)
    for target in arguments.target or portable_targets():
        # Numba reads these as it is imported, so each target needs a new process.
        wanted = {"NUMBA_CACHE_DIR": folder, "NUMBA_CPU_NAME": target, "NUMBA_CPU_FEATURES": ""}
        wanted |= {"DGRF_KERNELS": "compiled", "DGRF_PRECOMPILED": ""}
        if wanted.items() <= os.environ.items():
            print(f"Compiling for {target}", flush=True)
            warnings.simplefilter("ignore", dgrf.DgrfWarning)
            (one_kernel if arguments.quick else everything)()
        else:
            flags = [f"--target={target}", *["--quick"] * arguments.quick]
            command = [sys.executable, __file__, folder, *flags]
            subprocess.run(command, env=os.environ | wanted, check=True)


if __name__ == "__main__":
    main()
