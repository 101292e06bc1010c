"""What a rotation costs, and what a mask saves."""

import itertools
import math

import numpy as np

import dgrf
from tests.benchmarks.harness import Row, Work

MODEL = dgrf.Exponential(20)


def computing(grid, method, **options):
    return lambda: dgrf.simulate(MODEL, grid, method=method, seed=1, **options).values


def rotated(size, method):
    turned, upright = (computing(dgrf.Grid(size, angle=angle), method) for angle in (30, 0))
    return Work(turned, math.prod(size), repeats=2, beside=upright)


def masked(size, method):
    """A disc, off the middle, that holds a tenth of the map."""
    angles = np.linspace(0, math.tau, 200)
    outline = (0.4 + math.sqrt(0.1 / math.pi) * np.c_[np.cos(angles), np.sin(angles)]) * size[:2]
    grid, shifts = dgrf.Grid(size), itertools.count()

    def run():
        # A new disc each time, so that no run gains from the nodes found in an earlier one.
        disc = {"type": "Polygon", "coordinates": [(outline + next(shifts) / 100).tolist()]}
        return computing(grid, method, mask=disc)()

    return Work(
        run,
        math.prod(size),
        check=lambda values: f"keeps {np.isfinite(values).mean():.1%}",
        repeats=2,
        beside=computing(grid, method),
    )


CUBE = (512,) * 3
ROWS = {
    "rotated": Row("SRM, 512³, rotated by 30°", (rotated, CUBE, "srm"), "srm", 1.2),
    "rotated tiled": Row("tiled, the same", (rotated, CUBE, "tiled"), "tiled", 1.2),
    "masked": Row("SRM, 512³, masked to a tenth", (masked, CUBE, "srm"), "srm", 0.5),
    "masked tiled": Row("tiled, the same", (masked, CUBE, "tiled"), "tiled", 0.5),
}
