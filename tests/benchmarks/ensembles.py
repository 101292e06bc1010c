"""Many realisations of a small grid, on data between its nodes."""

import importlib.util
import math
import sys

import numpy as np

import dgrf
from tests.benchmarks.harness import Row, Work
from tests.benchmarks.workloads import SEEDS, variogram_error
from tests.support import nodes, plain_kriging

PLANE, BOX, LENGTH = (200, 200), (50, 50, 30), 20


def between_nodes(model, size, count):
    points = np.random.default_rng(0).random((count, len(size))) * (np.array(size) - 1)
    values = dgrf.simulate(model, dgrf.Points(points), seed=0, dtype="float64", device="cpu").values
    return dgrf.Data(points, values)


def against_kriging(model, size, data, mean=None):
    """The ensemble's mean and variance at 500 nodes, beside a dense solve's."""

    def check(fields):
        picks = np.random.default_rng(0).choice(math.prod(size), 500, replace=False)
        values = np.asarray(fields).reshape(len(fields), -1)[:, picks].astype(float)
        estimate, errors = plain_kriging(model, data, nodes(dgrf.Grid(size))[picks], mean)
        variance = errors.diagonal()
        off = np.sqrt(np.mean((values.mean(axis=0) - estimate) ** 2 / variance) * len(values))
        ratio = np.mean(values.var(axis=0, ddof=1) / variance)
        return f"mean off by {off:.1f} standard errors, variance {ratio - 1:+.1%}"

    return check


def ensemble(method, count=300, realizations=500, size=PLANE, length=LENGTH):
    model, grid = dgrf.Exponential(length), dgrf.Grid(size)
    data = between_nodes(model, size, count) if count else None
    options = {"method": method, "data": data, "realizations": realizations, "device": "cpu"}

    def run():
        return dgrf.simulate(model, grid, seed=next(SEEDS), **options).compute()

    check = against_kriging(model, size, data) if count else variogram_error(length)
    return Work(run, realizations * math.prod(size), check, 2)


def geone(realizations):
    """It moves each datum to its cell's centre, so its law is not quite the same."""
    import geone as peer

    model = dgrf.Exponential(LENGTH)
    data = between_nodes(model, PLANE, 300)
    theirs = peer.covModel.CovModel2D(elem=[("exponential", {"w": 1.0, "r": [3.0 * LENGTH] * 2})])
    options = {"x": data.points, "v": data.values, "mean": 0.0, "nreal": realizations, "verbose": 0}

    def run():
        return peer.grf.grf2D(theirs, PLANE, origin=(-0.5, -0.5), **options)

    check = against_kriging(model, PLANE, data, 0.0)
    return Work(run, realizations * math.prod(PLANE), check, 1, lambda: None)


ROWS = {
    "ensemble": Row(
        "**500 realisations of 200² on 300 data, FFT-MA**", (ensemble, "fftma"), "floor", 10
    ),
    "ensemble, no data": Row("with no data", (ensemble, "fftma", 0), "floor"),
    "ensemble, 2000 data": Row("200, on 2,000 data", (ensemble, "fftma", 2000, 200), "floor"),
    "ensemble, 3-D": Row(
        "100 of 50 × 50 × 30, length 5, on 300 data", (ensemble, "fftma", 300, 100, BOX, 5), "floor"
    ),
    "ensemble by SRM": Row("500 of 200² on 300 data, SRM", (ensemble, "srm"), "floor", 24),
    "ensemble, tiled": Row("200 of them, tiled", (ensemble, "tiled", 300, 200), "floor"),
}
if importlib.util.find_spec("geone"):
    ROWS["geone"] = Row("100 of them, geone `grf2D`", (geone, 100), "ensemble")
elif __name__ != "__mp_main__":
    print("geone's row is skipped: it is not installed, and needs Python 3.13.", file=sys.stderr)
