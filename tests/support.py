"""Plain references, and comparisons whose tolerance is the sampling error."""

import numpy as np

METHODS = ["srm", "turning_bands", "fftma", "tiled", "fim"]
# FIM leaves out what the grid cannot resolve, so only these have a rough model's variance.
FULL_VARIANCE = METHODS[:4]
# What a seed promises, in units of sigma.
SAME_FIELD = {"float32": 2e-4, "float64": 1e-6}


def assert_mean(samples, expected, *, bias=0.0, power=0.05):
    """Independent samples (along axis 0) average `expected`, within 4.5 standard errors and `bias`.

    The standard error must be below `power`, or the comparison would prove little.
    """
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(error < power), f"standard error {error} is too large to tell"
    mean = samples.mean(axis=0)
    assert np.all(np.abs(mean - expected) <= 4.5 * error + bias), f"{mean} ± {error} vs {expected}"


def shifted_pair(a, b, shift):
    """Views of two ensembles (realisation, *space) that lie `shift` nodes apart, in (x, y, z)."""
    here = tuple(slice(max(0, -s), min(0, -s) or None) for s in shift[::-1])
    there = tuple(slice(max(0, s), min(0, s) or None) for s in shift[::-1])
    return np.asarray(a, dtype=float)[:, *here], np.asarray(b, dtype=float)[:, *there]


def products(fields, shift, others=None):
    """Each realisation's mean of Z(x)·Z(x + shift)."""
    a, b = shifted_pair(fields, fields if others is None else others, shift)
    return (a * b).reshape(len(a), -1).mean(axis=1)


def semivariances(fields, shift):
    a, b = shifted_pair(fields, fields, shift)
    return ((a - b) ** 2).reshape(len(a), -1).mean(axis=1) / 2


def nodes(grid):
    """A grid's nodes (n, d) in the order of a field's values."""
    mesh = np.meshgrid(*(axis.coordinates for axis in grid.axes[::-1]), indexing="ij")
    return np.stack(mesh[::-1], axis=-1).reshape(-1, grid.ndim)


def covariance_matrix(model, a, b):
    lags = (a[:, None] - b).reshape(-1, a.shape[1])
    return model.covariance(lags).reshape(len(a), len(b))


def plain_kriging(model, data, targets, mean=None):
    """The textbook bordered system in float64: the estimate, and the errors' covariance matrix."""
    points = data.points
    columns = {None: 1, "linear": 1 + points.shape[1]}.get(mean, 0)
    known = 0.0 if columns else mean
    basis, wanted = (np.c_[np.ones(len(p)), p][:, :columns] for p in (points, targets))
    among = covariance_matrix(model, points, points) + np.eye(len(points)) * data.error_variance
    matrix = np.block([[among, basis], [basis.T, np.zeros((columns, columns))]])
    right = np.vstack([covariance_matrix(model, points, targets), wanted.T])
    weights = np.linalg.solve(matrix, right)
    estimate = known + weights[: len(points)].T @ (data.values - known)
    return estimate, covariance_matrix(model, targets, targets) - weights.T @ right
