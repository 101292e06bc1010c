"""Gaussian random fields of any size, as lazy xarrays over Dask."""

import gc
import importlib
import sys
from typing import Any

from dgrf._version import __version__

# Names load on first use, so that the command line starts without Dask, xarray or Numba.
_EXPORTS = {
    "dgrf.ensembles.mapping": ["map_realizations", "summarize"],
    "dgrf.fitting.fit": ["fit"],
    "dgrf.ensembles.rescaling": ["rescale"],
    "dgrf.fitting.variogram": ["variogram"],
    "dgrf.data": ["Data"],
    "dgrf.domains": ["Grid", "Layers", "Points", "Sphere"],
    "dgrf.data.declustering": ["decluster"],
    "dgrf.io.corner_point": ["read_grid"],
    "dgrf.core.errors": ["DgrfError", "DgrfWarning"],
    "dgrf.io.converters": ["from_gslib", "from_gstools"],
    "dgrf.io.exports": ["export"],
    "dgrf.io.store": ["write"],
    "dgrf.io.tables": ["read_data"],
    "dgrf.methods": ["FFTMA", "FIM", "SRM", "Tiled", "TurningBands"],
    "dgrf.models": [
        "CoModel",
        "Covariance",
        "Exponential",
        "Gaussian",
        "Matern",
        "Nugget",
        "PowerLaw",
        "Spectrum",
        "Spherical",
        "VonKarman",
    ],
    "dgrf.simulation": ["ExternalDrift", "cross_validate", "krige", "simulate", "white_noise"],
    "dgrf.transforms": [
        "Distribution",
        "Facies",
        "LogNormal",
        "Mute",
        "NormalScore",
        "Perturbation",
        "Sigma",
        "Trend",
    ],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = ["__version__", *sorted(_HOMES)]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dgrf' has no attribute {name!r}")
    # Importing makes many objects and little garbage, and collecting takes a sixth of its time.
    pause = _HOMES[name] not in sys.modules and gc.isenabled()
    if pause:
        gc.disable()
    try:
        return getattr(importlib.import_module(_HOMES[name]), name)
    finally:
        if pause:
            gc.enable()


def __dir__() -> list[str]:
    return __all__
