"""What dgrf is timed on. Each timed run has a new seed, so that no draw or solve is reused."""

import atexit
import itertools
import math
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import dgrf
from dgrf.core import allowance
from dgrf.core.parallel import cores
from tests.benchmarks.harness import Work
from tests.support import covariance_matrix

THREADS = cores()
SEEDS = itertools.count(1)


def variogram_error(length, hurst=0.5):
    def check(values):
        rows = np.asarray(values).reshape(-1, np.shape(values)[-1])
        rows = rows[:: max(1, rows.size // 2**24) | 1].astype(float)
        expected = dgrf.VonKarman(length, hurst=hurst).variogram([1])[0]
        return f"γ(1) {np.mean(np.diff(rows) ** 2) / 2 / expected - 1:+.1%}"

    return check


def samples(count, side, ndim, length, hurst=0.5, wells=None):
    """A model, and data drawn from it at random nodes of a cube, or down some wells."""
    model, random = dgrf.VonKarman(length, hurst=hurst), np.random.default_rng(0)
    flat = random.choice(side**ndim, wells or count, replace=False)
    points = np.column_stack(np.unravel_index(flat, (side,) * ndim))
    if wells:
        points = np.repeat(points, count // wells, axis=0)
        points[:, 2] = np.tile(np.arange(count // wells) * (side * wells // count), wells)
    values = dgrf.simulate(model, dgrf.Points(points), seed=0, dtype="float64", device="cpu").values
    return model, dgrf.Data(points, values)


def misfit(data):
    nodes = tuple(data.points.astype(int).T[::-1])
    return lambda field: f"data ±{np.abs(field.values[nodes] - data.values).max():.0e} σ"


def against_direct(model, data, spacing):
    def check(estimate):
        nodes = np.random.default_rng(0).integers(len(estimate), size=(500, 3))
        matrix = np.ones((len(data) + 1,) * 2)
        matrix[:-1, :-1], matrix[-1, -1] = covariance_matrix(model, data.points, data.points), 0
        *weights, mean = np.linalg.solve(matrix, np.r_[data.values, 0])
        direct = mean + covariance_matrix(model, nodes * spacing, data.points) @ weights
        return f"direct ±{np.abs(np.asarray(estimate)[*nodes.T[::-1]] - direct).max():.0e} σ"

    return check


def simulation(model, domain, check, repeats=3, **options):
    options = {"device": "cpu"} | options

    def run():
        return dgrf.simulate(model, domain, seed=next(SEEDS), **options).compute()

    return Work(run, math.prod(domain.shape) * options.get("realizations", 1), check, repeats)


def field(size, length, options=None):
    check = variogram_error(length)
    return simulation(dgrf.Exponential(length), dgrf.Grid(size), check, **(options or {}))


def looping(size, length, options):
    """A small field in a process that has made many, and so has turned to the compiled kernels."""
    work = field(size, length, options)

    def warm():
        for _ in range(100):
            work.run()
            if "numba" in sys.modules and not allowance.for_small_job(str(next(SEEDS))):
                return work.run()

    return replace(work, warm=warm)


def beside(first, second):
    """One workload, timed in turn with another of as many points."""
    work, other = (make(*arguments) for make, *arguments in (first, second))
    other.run()
    return replace(work, beside=other.run)


def scattered(count, method):
    points = np.random.default_rng(0).random((count, 3)) * 256
    return simulation(dgrf.Exponential(20), dgrf.Points(points), lambda _: "", method=method)


def three_variables(size, method, length):
    shapes = {"a": (1, 0.5), "b": (0.8, 0.5), "c": (0.6, 0.7)}
    models = {name: dgrf.VonKarman(length * a, hurst=h) for name, (a, h) in shapes.items()}
    model = dgrf.CoModel(models, {("a", "b"): 0.8, ("a", "c"): 0.5, ("b", "c"): 0.25})

    def check(fields):
        a, b = (fields[name].values.ravel()[::7] for name in "ab")
        return f"correlation 0.8 is {np.corrcoef(a, b)[0, 1]:.3f}"

    one = field, size, length, {"method": method}
    return beside((partial(simulation, method=method), model, dgrf.Grid(size), check), one)


def conditioned(size, length, count, hurst=0.5, wells=None):
    model, data = samples(count, size[0], len(size), length, hurst, wells)
    if count <= 12_000:
        return simulation(model, dgrf.Grid(size), misfit(data), data=data)
    work = simulation(model, dgrf.Grid(size), misfit(data), data=data)

    def check(field):
        return f"{work.check(field)}, {against_subset(model, data)}"

    return Work(work.run, work.points, check, 1, conditioned(size, length, 12_000).run)


def against_subset(model, data):
    """Kriging from all data, beside a dense solve of the 4,000 nearest to a patch."""
    centre = data.points.mean(axis=0)
    patch = centre + np.random.default_rng(0).uniform(-20, 20, (300, data.ndim))
    near = np.argsort(np.linalg.norm(data.points - centre, axis=1))[:4000]
    points = data.points[near]
    weights = np.linalg.solve(covariance_matrix(model, points, points), data.values[near])
    estimate = dgrf.krige(model, dgrf.Points(patch), data, mean=0).estimate.values
    error = estimate - covariance_matrix(model, patch, points) @ weights
    return f"dense subset ±{np.abs(error).max():.0e} σ"


def kriging(side, length, spacing):
    model, data = samples(1000, side * spacing, 3, length)
    grid = dgrf.Grid((side,) * 3, spacing)

    def run():
        return dgrf.krige(model, grid, data, device="cpu").estimate.compute()

    return Work(run, side**3, against_direct(model, data, spacing))


def corner(method, shape):
    def run():
        huge = dgrf.Grid((16384,) * 3)
        lazy = dgrf.simulate(dgrf.Exponential(20), huge, seed=next(SEEDS), method=method)
        return lazy[tuple(map(slice, shape))].compute()

    return Work(run, math.prod(shape), variogram_error(20), 1, _load_kernels)


def to_store(size, length, method="srm", flags=()):
    """`dgrf run`, from the start of its process to a finished store."""
    folder = Path(tempfile.mkdtemp(prefix="dgrf-benchmark-"))
    atexit.register(shutil.rmtree, folder)
    job = f'output = "field.zarr"\nseed = 1\nmethod = "{method}"\ndevice = "cpu"\n'
    job += f'[grid]\nsize = {list(size)}\n[model]\nkind = "exponential"\nlength = {length}\n'
    (folder / "job.toml").write_text(job)

    def run():
        command = [sys.executable, "-m", "dgrf", "run", "job.toml", *flags]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stderr

    def check(log):
        import xarray

        stored = xarray.open_zarr(folder / "field.zarr").field
        lost = log.count("Restarting worker")
        statement = variogram_error(length)(stored[-2:].values)
        shutil.rmtree(folder / "field.zarr")
        return statement + (f", {lost} workers lost" if flags else "")

    return Work(run, math.prod(size), check, 1, lambda: None)


@mock.patch.dict(os.environ, DGRF_KERNELS="compiled")
def _load_kernels():
    data = dgrf.Data([[1, 1, 1]], [1])
    for method in "srm", "turning_bands":
        dgrf.simulate(dgrf.Exponential(3), dgrf.Grid((32,) * 3), method=method, data=data).compute()
