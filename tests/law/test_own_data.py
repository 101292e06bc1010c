"""The law test for covariates and intervals. Rejection sampling gives the intervals' moments."""

from dataclasses import dataclass

import numpy as np
import pytest

import dgrf
from tests.law import cases, verdict

pytestmark = pytest.mark.slow
MODELS = ["exponential", "nested", "two alike", "matern"]


@dataclass
class OwnCase(cases.Case):
    """`bounds` are (2, datum, variable), and NaN for a plain value."""

    bounds: np.ndarray | None = None

    def covariate(self, points):
        return 50 + 20 * np.sin(((points - self.place.points[0]) / self.place.unit).sum(axis=1) / 3)

    def basis(self, points):
        columns = np.c_[np.ones(len(points)), self.covariate(points) / 50]
        return np.kron(np.diag(self.sigmas), columns[:, : {0.0: 0, None: 1, "map": 2}[self.mean]])

    def data(self):
        def each(table):
            return dict(zip(self.names, table.T, strict=True)) if self.names else table[:, 0]

        return (
            super()
            .data()
            .replace(
                values=each(np.where(np.isnan(self.bounds[0]), self.values, np.nan)),
                lower=each(self.bounds[0]),
                upper=each(self.bounds[1]),
                covariates={"c": self.covariate(self.points)},
            )
        )

    def simulate(self, realizations, seed=1):
        if self.mean == "map":
            values = self.covariate(self.place.points).reshape(self.place.domain.shape)
            self.options["mean"] = dgrf.ExternalDrift({"c": values})
        return super().simulate(realizations, seed)


def own_case(method, number):
    random = np.random.default_rng([18, cases.METHODS.index(method), number])
    place, name = cases.grid(random, 2), random.choice(MODELS[3:] if method == "fim" else MODELS)
    model = cases.MODELS[name](random, 2, 5.0)
    made = OwnCase(name, cases.CHEAP.get(method, method), model, place)
    mean, intervals, made.errors = [("map", 0, 0.0), (0.0, 12, 0.0), ("map", 8, 0.1)][number]
    made.mean = mean
    made.observe(random, cases.DATA["mixed"](random, place)[2:])
    # Each interval is the side of 0 on which its value lies.
    sides = np.where(made.values > 0, [[[0]], [[np.inf]]], [[[-np.inf]], [[0]]])
    chosen = random.permutation(np.flatnonzero(~np.isnan(made.values)))[:intervals]
    made.bounds = np.where(
        np.isin(np.arange(made.values.size), chosen), sides.reshape(2, -1), np.nan
    )
    made.bounds = made.bounds.reshape(sides.shape)
    return made


def dense_law(case):
    """Kriging's covariance, and on top of it that of the intervals' values, kriged."""
    values, nodes = case.values.T.ravel(), case.place.points
    seen = ~np.isnan(values)
    low, high = (side.T.ravel()[seen] for side in case.bounds)
    noise = np.repeat(case.sigmas, len(case.points)) ** 2 * (case.errors + 1e-10)
    among = (case.covariance(case.points, case.points) + np.diag(noise))[seen][:, seen]
    drift, values, own = case.basis(case.points)[seen], values[seen], ~np.isnan(low)
    inverse = np.linalg.inv(np.block([[among, drift], [drift.T, np.zeros((drift.shape[1],) * 2)]]))
    spread = np.zeros(among.shape)
    if own.any():
        precision = inverse[: len(own), : len(own)][own]
        free = np.linalg.inv(precision[:, own])
        centre = -free @ precision[:, ~own] @ values[~own]
        random, kept = np.random.default_rng(0), np.empty((0, own.sum()))
        while len(kept) < 1000:
            trials = centre + random.normal(size=(10**5, own.sum())) @ np.linalg.cholesky(free).T
            kept = np.r_[kept, trials[((trials > low[own]) & (trials < high[own])).all(axis=1)]]
        values[own], spread[np.ix_(own, own)] = kept.mean(axis=0), np.cov(kept.T)
    right = np.vstack([case.covariance(case.points, nodes)[seen], case.basis(nodes).T])
    weights = inverse @ right
    of_data = weights[: len(own)]
    return of_data.T @ values, case.prior - weights.T @ right + of_data.T @ spread @ of_data


@pytest.mark.parametrize("number", range(3), ids=["covariates", "intervals", "both"])
@pytest.mark.parametrize("method", cases.METHODS)
def test_covariates_and_intervals_give_the_conditional_law(method, number, monkeypatch):
    monkeypatch.setattr(verdict, "dense_law", dense_law)
    made = own_case(method, number)
    fields, said = verdict.declare(made, realizations=100)
    assert not said or (method == "fim" and said.startswith("warned: With this method"))
    assert not verdict.faults(made, fields), made.label


def test_one_fixed_draw_for_the_intervals_would_be_noticed(monkeypatch):
    monkeypatch.setattr(verdict, "dense_law", dense_law)
    made = own_case("srm", 1)
    made.options["data"] = cases.Case.data(made)  # the hidden values, which are one such draw
    assert verdict.faults(made, made.simulate(100))
