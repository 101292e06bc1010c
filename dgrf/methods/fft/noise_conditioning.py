"""FFT-MA's own conditioning: change the noise at the data's nodes until the field honours them.

With filter f and unconditional field y, solve Σ_j f(x_i - x_j)·λ_j = d_i - y(x_i), and add f
convolved with the spikes λ. This is equations 31 to 36 of de Figueiredo, Grana and Le Ravalec,
without ever forming their convolution matrix.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.lazy import assemble, fft, gather, per_batch
from dgrf.lazy.chunks import regular
from dgrf.methods.fft.pipeline import Pipeline

_MOST_DATA = 3000  # the matrix is dense, and is solved by least squares in one task
_OFF_NODE = 1e-3  # in steps: what printing coordinates with a few digits explains


def correction(pipeline: Pipeline, fields: Array) -> Array:
    """What to add to `fields` (1, realisation, A, B, C) so that they pass through the data."""
    request, torus, period = pipeline.request, pipeline.torus, pipeline.stages.period
    observed, name = request.observed, request.name
    assert observed is not None
    nodes = np.zeros((len(observed), 3), int)
    nodes[:, torus.slots] = _checked_nodes(pipeline)
    # Noise comes in slabs, which for a line are ranges of its nodes.
    rows = regular(period[0], pipeline.layout.rows or period[0])
    columns = regular(period[2], fft.BLOCK if request.domain.ndim == 1 else period[2])

    def noise_chunks(realizations: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
        return realizations, rows, period[1:2], columns

    # The filter in space is the response to one spike.
    linear = replace(pipeline.stages, fixed_amplitudes=False)
    unit = _Spikes(np.zeros((1, 3), int), np.ones((1, 1)), 0)
    spike = assemble(f"spike-{name}", unit, noise_chunks((1,)), request.dtype)
    response = pipeline.run("response", spike[None], replace(linear, cropped=False), single=True)
    lags = ((nodes[:, None] - nodes) % period).reshape(-1, 3)
    matrix = gather(f"matrix-{name}", response[0], lags)

    realizations = pipeline.layout.realizations
    at_data = gather(f"prior-{name}", fields[0], nodes - torus.arranged(torus.start, 0))
    shared = nodes % period, observed.values, request.model.sigmas[0]
    solved = per_batch(f"solve-{name}", _solve, shared, realizations, matrix, at_data)
    chunks = noise_chunks(realizations)
    spikes = assemble(f"spikes-{name}", solved, chunks, request.dtype, ensemble=True)
    return pipeline.run("correction", spikes[None], linear)


def _checked_nodes(pipeline: Pipeline) -> np.ndarray:
    request, torus, observed = pipeline.request, pipeline.torus, pipeline.request.observed
    assert observed is not None
    remedy = "Use conditioning='kriging'."
    if request.model.variables > 1 or observed.errors.any() or len(observed) > _MOST_DATA:
        raise DgrfError(
            f"conditioning='noise' takes up to {_MOST_DATA:,} exact data of one variable. {remedy}"
        )
    exact = torus.locate(observed.points)
    nodes = np.rint(exact).astype(int)
    inside = (nodes >= torus.start) & (nodes < np.add(torus.start, torus.count))
    wrong = np.flatnonzero(((np.abs(exact - nodes) > _OFF_NODE) | ~inside).any(axis=1))
    if wrong.size:
        raise DgrfError(
            f"conditioning='noise' needs data on the grid's nodes, but {wrong.size} are not, such "
            f"as {observed.points[wrong[0]].tolist()}. {remedy}"
        )
    return nodes


@dataclass(frozen=True, eq=False)
class _Spikes:
    nodes: np.ndarray
    heights: np.ndarray  # (realisation, node)
    first: int  # the number of the first realisation

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        realization_ids, *box = window
        heights = self.heights[
            realization_ids.start - self.first : realization_ids.stop - self.first
        ]
        low, high = np.array([(part.start, part.stop) for part in box]).T
        out = np.zeros((len(heights), *(high - low)))
        here = ((self.nodes >= low) & (self.nodes < high)).all(axis=1)
        out[:, *(self.nodes[here] - low).T] = heights[:, here]
        return out


def _solve(
    shared: tuple[np.ndarray, np.ndarray, float],
    realization_ids: range,
    matrix: np.ndarray,
    prior: np.ndarray,
) -> _Spikes:
    nodes, values, sigma = shared
    matrix, residuals = matrix.reshape(len(nodes), -1), (values - prior).T
    heights = scipy.linalg.lstsq(matrix, residuals, cond=1e-6)[0]
    misfit = np.abs(matrix @ heights - residuals).max() / sigma
    if misfit > 1e-3:
        raise DgrfError(
            f"conditioning='noise' misses the data by {misfit:.2g} σ, as they are too close "
            "together for so smooth a model. Use conditioning='kriging'."
        )
    return _Spikes(nodes, heights.T, realization_ids.start)
