"""The kriging variance beside the estimate, and many data that fill a volume."""

import math
from dataclasses import replace

import numpy as np

import dgrf
from tests.benchmarks.harness import Row, Work
from tests.benchmarks.workloads import misfit, samples, simulation
from tests.support import covariance_matrix

DATA = 2000


def against_exact(model, data, spacing=1):
    """The largest error of a variance on a grid, at 2,000 of its nodes."""

    def check(variance):
        variance = np.asarray(variance)
        nodes = np.random.default_rng(0).integers(len(variance), size=(2000, data.ndim))
        matrix, sides = np.ones((len(data) + 1,) * 2), np.ones((len(data) + 1, len(nodes)))
        matrix[:-1, :-1], matrix[-1, -1] = covariance_matrix(model, data.points, data.points), 0
        sides[:-1] = covariance_matrix(model, data.points, nodes * spacing)
        exact = model.variance - (np.linalg.solve(matrix, sides) * sides).sum(axis=0)
        return f"exact ±{np.abs(variance[*nodes.T[::-1]] - exact).max():.0e} of the sill"

    return check


def kriged(name, size, length):
    """From the call of `krige` to the values of one of its results."""
    model, data = samples(DATA, size[0], len(size), length)
    grid = dgrf.Grid(size)

    def run(name=name):
        return dgrf.krige(model, grid, data, device="cpu")[name].compute()

    if name == "estimate":
        return Work(run, math.prod(size), misfit(data))
    run("estimate")
    return Work(run, math.prod(size), against_exact(model, data), beside=lambda: run("estimate"))


def pykrige_variance(side, length, spacing):
    from pykrige.ok import OrdinaryKriging

    model, data = samples(DATA, side * spacing, 2, length)
    axis = np.arange(side) * float(spacing)
    parameters = {"psill": 1, "range": 3 * length, "nugget": 0}

    def run():
        kriging = OrdinaryKriging(*data.points.T, data.values, "exponential", parameters)
        return kriging.execute("grid", axis, axis)[1]

    return Work(run, side**2, against_exact(model, data, spacing), 1, lambda: None)


def volume(count):
    def work(count):
        model, data = samples(count, 128, 3, 20)
        return simulation(model, dgrf.Grid((128,) * 3), misfit(data), 1, data=data)

    return replace(work(count), warm=work(12_000).run)


SQUARE, CUBE = (500, 500), (64, 64, 64)
ROWS = {
    "square estimate": Row("`krige` estimate, 2,000 data, 500²", (kriged, "estimate", SQUARE, 50)),
    "square variance": Row("its variance", (kriged, "variance", SQUARE, 50), "square estimate", 8),
    "pykrige variance": Row(
        "PyKrige's variance, 2,000 data, 125²", (pykrige_variance, 125, 50, 4), "square variance"
    ),
    "cube estimate": Row("`krige` estimate, 2,000 data, 64³", (kriged, "estimate", CUBE, 15)),
    "cube variance": Row("its variance", (kriged, "variance", CUBE, 15), "cube estimate"),
    "12k in a volume": Row("128³ on 12,000 scattered data", (volume, 12_000)),
    "50k in a volume": Row("on 50,000", (volume, 50_000), "12k in a volume", 6),
}
