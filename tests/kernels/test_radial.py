import numpy as np
import pytest

from dgrf import CoModel, Exponential, Gaussian, Matern, PowerLaw, Spherical
from dgrf.kernels import correlation_table, select


@pytest.mark.parametrize(
    "model", [Exponential(), Gaussian(), Spherical(), Matern(nu=0.05), Matern(nu=3)], ids=repr
)
def test_a_table_matches_its_formula_at_every_scale(model):
    unit = model.expand(3).terms[0].unit
    lags = np.r_[0, np.geomspace(1e-12, 1e6, 5001), 1]
    out, zero = np.empty((1, 1, len(lags))), np.zeros(1)
    select("cpu").radial_box(out, correlation_table(unit), np.eye(3), (zero, zero, lags))
    np.testing.assert_allclose(out.ravel(), unit.correlation(lags), rtol=0, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [PowerLaw(-3, (1, 30)), CoModel({"a": Matern(3, nu=0.25), "b": Matern(2, nu=0.4)}, 0.5)],
    ids=["band", "cross model"],
)
def test_a_table_of_a_shape_without_a_formula_matches_its_spectrum(model):
    unit = model.expand(3).terms[-1].unit
    lags = np.r_[0, np.geomspace(1e-9, 30, 300)]
    out, zero = np.empty((1, 1, len(lags))), np.zeros(1)
    select("cpu").radial_box(out, correlation_table(unit), np.eye(3), (zero, zero, lags))
    np.testing.assert_allclose(out.ravel(), unit.correlation(lags), rtol=0, atol=5e-6)
