"""What a rotation costs, and what a mask saves. It needs a quiet machine.

    python -m tests.benchmarks.domains [--small]

`--small` only shows that the script works; its figures mean nothing.
"""

import itertools
import math
import sys

import numpy as np

import dgrf
from tests.benchmarks.harness import Work, measure

MODEL = dgrf.Exponential(20)


def computing(grid, method, **options):
    return lambda: dgrf.simulate(MODEL, grid, method=method, seed=1, **options).values


def rotated(size, method):
    turned, upright = (computing(dgrf.Grid(size, angle=angle), method) for angle in (30, 0))
    return Work(turned, math.prod(size), beside=upright)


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
        beside=computing(grid, method),
    )


def main():
    cube, plane = ((48,) * 3, (256,) * 2) if "--small" in sys.argv else ((512,) * 3, (8192,) * 2)
    rows = [(rotated, cube, method, 1.2) for method in ("srm", "tiled")]
    rows += [(masked, size, method, 0.5) for size in (cube, plane) for method in ("srm", "tiled")]
    print("| Grid | Size | Method | Seconds | Against a plain grid | Target | Check |")
    print("|---" * 7 + "|")
    for workload, size, method, target in rows:
        result = measure(workload, size, method)
        print(
            f"| {workload.__name__} | {' × '.join(map(str, size))} | {method} | "
            f"{result.seconds:.2f} | {result.paired:.2f} | ≤ {target} | {result.accuracy} |"
        )


if __name__ == "__main__":
    main()
