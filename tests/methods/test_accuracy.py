import pytest

from dgrf import Data, DgrfWarning, Exponential, Grid, Nugget, TurningBands, simulate
from tests.support import METHODS


@pytest.mark.parametrize("method", METHODS)
def test_a_conditioned_nugget_has_no_error(method):
    field = simulate(Nugget(1), Grid((9, 9)), data=Data([[1, 1]], [1.0]), mean=0, method=method)
    assert field.attrs["covariance_error"] < 1e-3


def test_a_remembered_design_warns_again_and_serves_only_its_own_settings():
    model, grid = Exponential(6), Grid((20, 20))
    for seed in 1, 2:
        with pytest.warns(DgrfWarning, match="variogram"):
            simulate(model, grid, method=TurningBands(resolution=1), seed=seed)
    assert simulate(model, grid, method=TurningBands()).attrs["covariance_error"] < 0.02
