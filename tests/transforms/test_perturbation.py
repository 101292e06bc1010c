import re

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import dgrf
from dgrf import DgrfError, DgrfWarning, Perturbation
from dgrf.core.values import describe
from dgrf.transforms import warn_of_negatives

GRID = dgrf.Grid((16, 16))


@pytest.mark.parametrize(
    ("steps", "mean", "sigma", "share"),
    [
        ([], 0, 0.25, ndtr(-4)),
        ([], -0.3, 0.3, ndtr(-0.7 / 0.3)),
        ([dgrf.Mute([[100, 100]], radius=1)], 0, 0.5, ndtr(-2)),
        ([dgrf.Trend(background=np.full((16, 1), -0.5))], 0, 0.25, ndtr(-2)),
        ([dgrf.Distribution("uniform", [-2, 4])], 0, 1, 0.25),
    ],
)
def test_the_share_of_negative_values(steps, mean, sigma, share):
    with pytest.warns(DgrfWarning, match="negative") as caught:
        warn_of_negatives([Perturbation(3000), *steps], mean, sigma, GRID, 1)
    said = re.search(r"share of (\S+)", str(caught[0].message))[1]
    assert float(said) == pytest.approx(share, rel=0.05)  # it has two digits


def test_simulate_warns_of_negative_velocities():
    with pytest.warns(DgrfWarning, match=r"share of 3.2e-05.*bounds="):
        dgrf.simulate(dgrf.Exponential(2, sigma=0.25), GRID, transform=Perturbation(3000))


def test_no_warning_where_none_is_to_be_expected():
    warn_of_negatives([Perturbation(3000)], 0, 0.2, GRID, 1)
    warn_of_negatives([Perturbation(3000), dgrf.LogNormal(1, 1)], 0, 1, GRID, 1)
    with pytest.warns(DgrfWarning, match="negative"):
        warn_of_negatives([Perturbation(3000)], 0, 0.2, GRID, 10**4)


def test_bounds_clip_the_result_and_leave_other_digests_alone():
    model, speed = dgrf.Exponential(2, sigma=0.5), Perturbation(3000, bounds=(1500, 4000))
    plain = dgrf.simulate(model, GRID, seed=1).values
    field = dgrf.simulate(model, GRID, seed=1, transform=speed)
    np.testing.assert_allclose(field, np.clip(3000 * (1 + plain), 1500, 4000), rtol=1e-6)
    assert list(describe(Perturbation(3000))) == ["kind", "background"]
    assert Perturbation(3000, bounds=(-np.inf, None)) == Perturbation(3000)
    with pytest.raises(DgrfError, match="cannot produce the datum 1000"):
        dgrf.simulate(model, GRID, transform=speed, data=dgrf.Data([[1, 1]], [1000]))


def test_bounds_outlast_the_fit_of_a_trend():
    speed = Perturbation(dgrf.Trend(), bounds=(1, None))
    assert speed.fit_to_data((np.arange(3.0),), np.arange(3.0) + 5).bounds == (1, None)


@pytest.mark.parametrize("bounds", [5, (2, 1), (1, 2, 3), ("a", 2), (np.nan, 1)])
def test_faulty_bounds(bounds):
    with pytest.raises(DgrfError, match="bound"):
        Perturbation(3000, bounds=bounds)


def test_a_bare_array_that_fits_several_axes_gets_a_warning():
    model, column = dgrf.Exponential(2, sigma=0.05), np.arange(1.0, 17)
    for options in {"mean": column}, {"transform": Perturbation(column)}:
        with pytest.warns(DgrfWarning, match="axes y, x, and is laid along x"):
            dgrf.simulate(model, GRID, **options)
    for mean in column[:, None], column[None], xr.DataArray(column, dims="x"):
        dgrf.simulate(model, GRID, mean=mean)
    dgrf.simulate(model, dgrf.Grid((16, 8)), mean=column)
