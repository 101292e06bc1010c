"""Transforms and backgrounds on domains that are not plain grids."""

import dask.array as da
import numpy as np
import pytest

import dgrf

MODEL = dgrf.Exponential(4)
BASE = np.linspace(4, 9, 20) * np.ones((12, 1))
DOMAINS = {
    "rotated": dgrf.Grid((20, 12), angle=30),
    "rotated box": dgrf.Grid((20, 12, 4), angle=120, origin=(14, 2, 0)),
    "layers": dgrf.Layers(dgrf.Grid((20, 12)), 0, BASE, 5),
    "rotated layers": dgrf.Layers(dgrf.Grid((20, 12), angle=30), 0, BASE, 5),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_mute_goes_by_the_true_distance(name):
    domain = DOMAINS[name]
    points = np.array([[5, 6, 2], [9, 9, 1]])[:, : domain.ndim]
    plain = dgrf.simulate(MODEL, domain, seed=1)
    expected = plain
    for point in points:
        apart = np.sqrt(sum((plain[n] - c) ** 2 for n, c in zip("xyz", point, strict=False)))
        expected = expected * (1 - np.cos(np.pi * ((apart - 2) / 3).clip(0, 1))) / 2
    assert (expected == 0).any()
    mute = dgrf.Mute(points, radius=2, taper=3)
    muted = dgrf.simulate(MODEL, domain, seed=1, transform=mute, chunks=7)
    np.testing.assert_allclose(muted, expected, atol=2e-4)


@pytest.mark.parametrize("role", ["mean", "covariate"])
@pytest.mark.parametrize("rows", [12, 1])
def test_nan_in_a_lazy_array_is_reported_unless_it_is_masked(role, rows):
    values = np.arange(20.0) * np.ones((rows, 1))
    values[-1, 17] = np.nan
    array = da.from_array(values, 6)
    mean = array if role == "mean" else dgrf.ExternalDrift({"height": array})
    data = dgrf.Data([[1, 1], [9, 9], [10, 2], [3, 10]], [1, 2, 3, 4])

    def gaps(**options):
        kriged = dgrf.krige(MODEL, dgrf.Grid((20, 12)), data, mean=mean, **options)
        return np.isnan(kriged.estimate.values).sum()

    with pytest.warns(dgrf.DgrfWarning, match=rf"shape \({rows}, 20\).* holds NaN"):
        assert gaps() == 12 // rows
    assert gaps(mask=~np.isnan(values)) == 12 // rows


def test_a_masked_background_does_not_hide_negative_values():
    factors = np.r_[np.nan, np.full(99, 0.6)]
    chain = [dgrf.Perturbation(3000), dgrf.Sigma(factors)]
    with pytest.warns(dgrf.DgrfWarning, match="negative values at an expected share of 0.048"):
        dgrf.simulate(MODEL, dgrf.Grid(100), transform=chain, mask=~np.isnan(factors))
