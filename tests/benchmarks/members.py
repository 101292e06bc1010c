"""One member of an ensemble of small fields, against all of it."""

import numpy as np

import dgrf
from tests.benchmarks.harness import Row, Work

COUNT, GRID = 1000, dgrf.Grid((128, 128))


def ensemble():
    return dgrf.simulate(dgrf.Exponential(8), GRID, method="fftma", realizations=COUNT, seed=1)


def whole():
    field = ensemble()
    return Work(lambda: field.values, field.size, lambda values: f"variance {values.var():.3f}")


def member():
    field = ensemble()

    def check(values):
        return f"within {np.abs(values - field.values[537]).max():.0e} σ of the whole's"

    # The points are the ensemble's, so that the cost is a share of the whole.
    return Work(lambda: field.isel(realization=537).values, field.size, check, repeats=9)


ROWS = {
    "all members": Row("1,000 FFT-MA fields of 128²", (whole,), "floor"),
    "one member": Row("One member of those 1,000", (member,), "all members", cost=1 / 20),
}
