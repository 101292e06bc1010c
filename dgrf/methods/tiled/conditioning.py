"""A tiled field at the data, and how far its covariance is from the model's.

The field exists on every node of an endless lattice, so data beyond the grid need nothing special.
Between nodes it is simulated from the nodes around, as the FFT methods do.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from dgrf.lazy import Batches, per_batch, resources
from dgrf.methods.base import Request
from dgrf.methods.fft.law import GridLaw
from dgrf.methods.fft.off_nodes import values_at_data
from dgrf.methods.fft.torus import Torus
from dgrf.methods.kriging_probes import quick_covariance
from dgrf.methods.tiled.field import TiledField
from dgrf.methods.tiled.levels import Levels

# Nodes around the data: more than any stencil reaches, so that none depends on the grid's size.
_MARGIN = 160
# Data whose correlation with every node is below this need no nodes of their own.
_UNFELT = 1e-8


class _TiledLaw(GridLaw):
    def block_error(self, lags: np.ndarray) -> np.ndarray:
        # Each level scales with its own octave, so the longest waves have the model's power however
        # little that is. A tail in the covariance that would outweigh them cannot arise.
        return np.zeros(self.model.variables)


def law_of(request: Request, torus: Torus, levels: Levels) -> GridLaw:
    """The field's law, on a torus that holds the nodes around any data."""
    model = replace(request.model, nugget=0 * request.model.nugget)
    radial = all(term.radial for term in model.terms)
    # A spline is quicker for many lags, but misses the far ringing of a sharp edge along a line.
    covariance = quick_covariance(model) if radial and model.ndim > 1 else model.covariance

    def error(lags: np.ndarray) -> np.ndarray:
        return levels.covariance(lags[:, ::-1].astype(np.int64)) - covariance(lags * torus.steps)

    if request.observed is not None:
        reach = torus.reach(request.model, _UNFELT)
        places = np.clip(torus.locate(request.observed.points), -reach, torus.count + reach)
        start = np.floor(places.min(axis=0)).astype(int) - _MARGIN
        count = tuple((np.ceil(places.max(axis=0)).astype(int) + _MARGIN - start).tolist())
        torus = replace(torus, period=count, start=tuple(start.tolist()), count=count)
    return _TiledLaw(request.model, request.domain, torus, error)


def at_data(request: Request, law: GridLaw, field: TiledField, batches: tuple[int, ...]) -> Batches:
    """The field's values (realisation, datum), in `batches` of realisations."""
    assert law.stencils is not None
    # Kriging magnifies the round-off in a smooth field's differences.
    smooth = any(term.unit.smooth for term in request.model.direct_terms())
    dtype = np.dtype(np.float64) if smooth else request.dtype

    def read(variables: np.ndarray, counted: np.ndarray) -> Batches:
        nodes = counted + law.torus.start
        points = field.origin + nodes * field.steps
        for column, index, axis in zip(points.T, nodes.T, request.domain.axes, strict=True):
            inside = (index >= 0) & (index < len(axis))
            column[inside] = axis.at(index[inside])
        values = partial(field.at_nodes, nodes, variables, points, dtype, request.device)
        return per_batch(f"nodes-{request.name}", _read, (values, resources().threads), batches)

    return values_at_data(request, law.stencils, read, batches)


def _read(shared: tuple[partial[np.ndarray], int], realization_ids: range) -> np.ndarray:
    values, threads = shared
    return values(realization_ids, threads)
