"""SRM on a million points. Each row states its largest difference from the direct float64 sum."""

import numpy as np

import dgrf
from tests.benchmarks.harness import Row, Work
from tests.benchmarks.workloads import SEEDS

LENGTH, COUNT = 20, 10**6


def cube(random):
    return dgrf.Points(random.random((COUNT, 3)) * 5 * LENGTH)


def square(random):
    return dgrf.Points(random.random((COUNT, 2)) * 20 * LENGTH)


def with_outliers(random):
    points = random.random((COUNT, 3)) * 5 * LENGTH
    points[::1000] *= 1000
    return dgrf.Points(points)


def on_points(model, layout):
    domain = layout(np.random.default_rng(0))

    def run():
        seed = next(SEEDS)
        return seed, dgrf.simulate(model, domain, seed=seed, device="cpu").values

    def check(result):
        (seed, values), some = result, slice(None, None, COUNT // 499)
        # So few points are summed directly.
        direct = dgrf.simulate(model, dgrf.Points(domain.coords[some]), seed=seed, dtype="float64")
        return f"direct ±{np.abs(values[some] - direct.values).max():.0e} σ"

    return Work(run, COUNT, check)


ROUGH, SMOOTH = dgrf.Exponential(LENGTH), dgrf.Gaussian(LENGTH)
ROWS = {
    "smooth points": Row(
        "SRM, 10⁶ points in a cube five lengths wide, Gaussian",
        (on_points, SMOOTH, cube),
        "floor",
        cost=50,
    ),
    "outlying points": Row(
        "the same, with 1,000 of them far away", (on_points, SMOOTH, with_outliers), "floor"
    ),
    "band points": Row(
        "the cube, band-limited to a fifth of a length",
        (on_points, ROUGH.band_limited(LENGTH / 5), cube),
        "floor",
        cost=50,
    ),
    "rough points": Row("the cube, exponential", (on_points, ROUGH, cube), "floor", cost=250),
    "plane points": Row(
        "a square 20 lengths wide, exponential", (on_points, ROUGH, square), "floor"
    ),
}
