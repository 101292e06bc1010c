"""Whether an ensemble has the mean and the covariance of a dense float64 solve.

Each statistic is a mean of squares or products of linear sums of the field. Its realisations are
independent, so their scatter gives its standard error, whatever their distribution.
"""

import re
import warnings

import numpy as np

import dgrf

# With a few dozen statistics a case, chance alone then fails about one case in ten thousand.
STANDARD_ERRORS = 5
# What the methods allow themselves: 2% of a variogram, 10% of the variance of a mean, and near data
# 2% of a standard deviation, or of that of 5% of the sill.
VARIOGRAM, MEANS, NEAR_DATA, FLOOR = 0.02, 0.1, 0.04, 0.05
# Only a warning that admits an error excuses one.
ADMISSIONS = "With this method|nearly singular|negative eigenvalues|misses the tolerance"


def declare(case, realizations):
    """The lazy ensemble, and "" or how dgrf warned or refused."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fields = case.simulate(realizations)
        except dgrf.DgrfError as error:
            return None, f"refused: {error}"
    said = [str(w.message) for w in caught if re.search(ADMISSIONS, str(w.message))]
    return fields, f"warned: {said[0]}" if said else ""


def dense_law(case):
    """The mean and covariance of every variable at every node, by the bordered kriging system."""
    nodes, sigmas, prior = case.place.points, case.sigmas, case.prior
    if case.points is None:
        return np.zeros(len(prior)), prior
    seen, scales = ~np.isnan(case.values.T.ravel()), np.repeat(sigmas, len(case.points))

    def basis(points):
        columns = np.c_[np.ones(len(points)), (points - nodes[0]) / case.place.unit]
        count = {None: 1, "linear": columns.shape[1]}.get(case.mean, 0)
        return np.kron(np.diag(sigmas), columns[:, :count])

    among = case.covariance(case.points, case.points) + np.diag(scales**2) * (case.errors + 1e-10)
    drift = basis(case.points)[seen]
    corner = np.zeros((drift.shape[1],) * 2)
    matrix = np.block([[among[seen][:, seen], drift], [drift.T, corner]])
    right = np.vstack([case.covariance(case.points, nodes)[seen], basis(nodes).T])
    weights = np.linalg.solve(matrix, right)
    return weights[: seen.sum()].T @ case.values.T.ravel()[seen], prior - weights.T @ right


def gaussian_values(case, fields):
    """(realisation, variable × node)."""
    fields = fields.compute(scheduler="synchronous")
    arrays = [fields[name] for name in case.names] if case.names else [fields]
    flat = (array.values.reshape(len(array), -1).astype(float) for array in arrays)
    return np.hstack([case.transform[2](values, case.place.points) for values in flat])


def faults(case, fields):
    """A line for each statistic that neither sampling nor the methods' tolerances explain."""
    nodes, conditioned = case.place.points, case.points is not None
    scales = np.repeat(case.sigmas, len(nodes))
    mean, covariance = dense_law(case)
    covariance = covariance / np.outer(scales, scales)
    departures = (gaussian_values(case, fields) - mean) / scales
    variances, found = np.maximum(covariance.diagonal(), 0), []

    def compare(what, samples, expected, allowed):
        error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
        # A mean of squares that falls short by chance also scatters too little.
        short = np.sqrt(np.clip(expected / np.maximum(samples.mean(axis=0), 1e-300), 1, 4))
        excess = np.abs(samples.mean(axis=0) - expected) - STANDARD_ERRORS * error * short - allowed
        if not (excess <= 0).all():
            i = np.argmax(np.nan_to_num(excess, nan=np.inf))
            got, wanted = np.ravel(samples.mean(axis=0))[i], np.broadcast_to(expected, excess.shape)
            found.append(
                f"{what} is {got:.4g} ± {np.ravel(error)[i]:.2g}, not {wanted.flat[i]:.4g}"
            )

    # Regularising moves the estimate by as much as it adds to the variance.
    regularized = fields.attrs.get("kriging_regularization", 0) > 1e-10
    moved = 3 * np.sqrt(NEAR_DATA * np.maximum(variances, FLOOR)) if regularized else 0.01
    compare("the mean's error", departures, 0.0, moved + 0.1 * np.sqrt(variances))
    for v in range(len(case.sigmas)):
        own = np.arange(len(nodes)) + v * len(nodes)
        prior = case.prior[own][:, own] / case.sigmas[v] ** 2
        order = np.argsort(-prior - 9 * np.eye(len(own)), axis=1, kind="stable")
        # Within a cell of a datum, a rough field is held only to its variogram at a few steps.
        least = max(FLOOR, np.median(1 - prior[own - own[0], order[:, 8]])) * conditioned
        allowed = 0.1 * np.maximum(variances[own], least)
        compare("a node's variance", departures[:, own] ** 2, variances[own], allowed)
        for part in np.array_split(own[np.argsort(variances[own])], 3):
            expected = variances[part].mean()
            squares = (departures[:, part] ** 2).mean(axis=1)
            compare("a variance", squares, expected, 0.05 * max(expected, least))
        plain = np.argsort(np.linalg.norm(nodes[:, None] - nodes, axis=2), axis=1, kind="stable")
        every = np.arange(len(own))
        tightest = np.argsort(-prior[every, order[:, 1]], kind="stable")[: len(own) // 4]
        for name, (here, there) in {
            "the very closest": (tightest, order[tightest, 1]),
            "closest": (every, order[:, 1]),
            "next": (every, order[:, 4]),
            "adjacent": (every, plain[:, 1]),
            "distant": (every, plain[:, len(own) // 3]),
            "farthest": (every, plain[:, -1]),
        }.items():
            i, j = own[here], own[there]
            expected = (variances[i] + variances[j] - 2 * covariance[i, j]).mean() / 2
            halves = ((departures[:, i] - departures[:, j]) ** 2).mean(axis=1) / 2
            allowed = VARIOGRAM * expected + 1e-9 + conditioned * NEAR_DATA * max(expected, least)
            compare(f"the variogram to {name} nodes", halves, expected, allowed)
        # FIM has no mean by definition.
        if case.method != "fim":
            expected = covariance[own][:, own].mean()
            allowed = MEANS * max(expected, 1 / len(own)) + NEAR_DATA * least
            compare("the mean's variance", departures[:, own].mean(axis=1) ** 2, expected, allowed)
        if v:
            products = (departures[:, own] * departures[:, own - len(own)]).mean(axis=1)
            expected = covariance[own, own - len(own)].mean()
            compare("the cross-covariance", products, expected, 0.05 * max(abs(expected), least))
    return found
