"""Everyday small jobs. As a script, it names the first that imports Numba."""

import sys
import warnings

import numpy as np

import dgrf
from dgrf.core import allowance
from tests.support import METHODS

_RANDOM = np.random.default_rng(0)
_PLACES = _RANDOM.uniform(0, 63, (300, 2))
_VALUES = np.sin(_PLACES / 6).sum(axis=1) + 0.2 * _RANDOM.normal(size=300)
MODEL, GRID = dgrf.Exponential(8) + dgrf.Nugget(0.1), dgrf.Grid((64, 64))
FEW, MANY = dgrf.Data(_PLACES[:30], _VALUES[:30]), dgrf.Data(_PLACES, _VALUES)
PAIR = dgrf.CoModel({"a": dgrf.Exponential(6), "b": dgrf.Matern(5, nu=1)}, 0.6)


def _field(model=MODEL, domain=GRID, **options):
    return lambda: dgrf.simulate(model, domain, seed=1, **options).compute()


JOBS = {f"{method}, two variables": _field(PAIR, method=method) for method in METHODS}
JOBS |= {
    f"{method}, data": _field(method=method, data=FEW) for method in METHODS if method != "fim"
}
JOBS |= {
    f"{method}, a cube": _field(domain=dgrf.Grid((24, 24, 24)), method=method) for method in METHODS
}
JOBS |= {
    "points": _field(domain=dgrf.Points(_PLACES + 0.5), data=FEW),
    "an ensemble": _field(data=MANY, realizations=10),
    "one member": lambda: (
        dgrf.simulate(MODEL, GRID, data=FEW, method="fftma", realizations=9)[3].values
    ),
    "float64": _field(data=FEW, dtype="float64"),
    "normal scores": _field(data=MANY, transform=dgrf.NormalScore(_VALUES)),
    "krige": lambda: dgrf.krige(MODEL, GRID, MANY).compute(),
    "cross_validate": lambda: dgrf.cross_validate(MODEL, MANY),
    "variogram": lambda: dgrf.variogram(MANY),
    "fit": lambda: dgrf.fit("exponential", MANY),
    "likelihood": lambda: dgrf.fit("exponential", MANY, method="likelihood"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", dgrf.DgrfWarning)
    for name, job in JOBS.items():
        allowance._spent = 0.0  # as in a new process
        job()
        if loaded := {"numba", "dgrf.kernels.cuda.backend"} & set(sys.modules):
            sys.exit(f"{name} imported {loaded}")
