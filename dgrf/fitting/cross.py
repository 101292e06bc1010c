"""From models fitted one by one to a valid model of several variables."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError, warn
from dgrf.fitting.sample import Link, gaussian_correlation
from dgrf.models import CoModel, Model


def of_data(values: np.ndarray, names: Sequence[str], links: Sequence[Link | None]) -> np.ndarray:
    """Each pair's correlation over the rows of `values` that have both."""
    matrix = np.eye(len(names))
    for i, j in itertools.combinations(range(len(names)), 2):
        both = values[~np.isnan(values[:, [i, j]]).any(axis=1)][:, [i, j]]
        if len(both) < 3 or not np.ptp(both, axis=0).all():
            raise _never_together(names[i], names[j])
        measured = np.corrcoef(both.T)[0, 1]
        matrix[i, j] = matrix[j, i] = gaussian_correlation(links[i], links[j], measured)
    return matrix


def of_variograms(variograms: Sequence[xr.Dataset], names: Sequence[str]) -> np.ndarray:
    """The ratios of cross to direct variograms, over the outer half of the lags."""
    outer = [v.isel(lag=slice(v.sizes["lag"] // 2, None)) for v in variograms]
    gamma, pairs = (
        np.concatenate([v[name].transpose("first", "second", "lag").values for v in outer], axis=2)
        for name in ("gamma", "pairs")
    )
    matrix = np.eye(len(names))
    for i, j in itertools.combinations(range(len(names)), 2):
        cross, first, second = np.nan_to_num(gamma[[i, i, j], [j, i, j]]) @ pairs[i, j]
        if not first * second > 0:
            raise _never_together(names[i], names[j])
        matrix[i, j] = matrix[j, i] = np.clip(cross / math.sqrt(first * second), -1, 1)
    return matrix


def admitted(models: Mapping[str, Model], measured: np.ndarray, ndim: int) -> CoModel:
    """The models with the `measured` correlations, lowered where they do not admit them."""
    names, identity = list(models), np.eye(len(models))
    pairs = list(itertools.combinations(range(len(names)), 2))
    sizes = np.abs(measured) - identity
    for i, j in pairs:
        limit = CoModel.largest_correlation(models[names[i]], models[names[j]], ndim)
        sizes[i, j] = sizes[j, i] = min(sizes[i, j], limit)
    # What holds pair by pair may not hold together. Each then gives way in proportion to its own
    # sampling error, so that the strong correlations, which are well known, change least.
    for step in (0.0, *np.geomspace(0.005, 20, 25)):
        lowered = (sizes - step * np.maximum(1 - sizes**2, 0.05)).clip(min=0)
        matrix = identity + np.sign(measured) * np.floor(lowered * 1e4 + 1e-6) / 1e4
        try:
            model = CoModel(models, matrix)
            model.expand(ndim)
            break
        except DgrfError:
            continue
    if changes := [
        f"{names[i]!r} with {names[j]!r} from {measured[i, j]:.3f} to {matrix[i, j]:.3f}"
        for i, j in pairs
        if abs(measured[i, j] - matrix[i, j]) > 1e-3
    ]:
        warn(
            f"The fitted models do not admit the data's correlations, so these were lowered: "
            f"{'; '.join(changes)}. Models with the same lengths, smoothness and share of nugget "
            "admit any."
        )
    return model


def _never_together(first: str, second: str) -> DgrfError:
    return DgrfError(
        f"{first!r} and {second!r} are observed together at too few places to be correlated; "
        "give correlation=."
    )
