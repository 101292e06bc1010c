import numpy as np
import pytest
from hypothesis import example, given, strategies as st

import dgrf
from dgrf import DgrfError, from_gslib, from_gstools

gs = pytest.importorskip("gstools")
LAGS = np.vstack([np.zeros(3), np.random.default_rng(0).normal(0, 4, (60, 3))])
TURNS = st.tuples(*[st.floats(-7, 7)] * 3)


def assert_same_covariance(theirs, tolerance=1e-9):
    lags = LAGS[:, : theirs.dim]
    expected = theirs.cov_spatial(lags.T) + theirs.nugget * ~lags.any(axis=1)
    np.testing.assert_allclose(from_gstools(theirs).covariance(lags), expected, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    ("kind", "options", "tolerance"),
    [
        ("Exponential", {}, 1e-9),
        ("Exponential", {"rescale": 3}, 1e-9),
        ("Gaussian", {}, 1e-9),
        ("Spherical", {}, 1e-9),
        ("Matern", {"nu": 0.3}, 1e-9),
        ("Matern", {"nu": 25}, 1e-9),
        ("Stable", {"alpha": 1.4}, 1e-6),
        ("Cubic", {}, 1e-6),
        ("TPLGaussian", {"hurst": 0.4}, 1e-6),
    ],
)
def test_gstools_kinds(kind, options, tolerance, dim):
    geometry = {"len_scale": [9, 5, 2][:dim], "angles": [0.4, -0.7, 1.1][: dim * (dim - 1) // 2]}
    theirs = getattr(gs, kind)(dim=dim, var=2.5, nugget=0.3, **geometry, **options)
    assert_same_covariance(theirs, tolerance)


ROTATED = gs.Exponential(dim=3, len_scale=[9, 5, 2])


@given(TURNS)
@example((0.0, np.pi / 2, 0.0))
@example((np.pi / 2, 0.3, np.pi / 2))
def test_gstools_rotations(angles):
    ROTATED.angles = angles
    assert_same_covariance(ROTATED)


def test_gstools_sums():
    shared = {"dim": 2, "anis": 0.4, "angles": 0.5}
    parts = gs.Gaussian(len_scale=9, var=2, **shared), gs.Spherical(len_scale=3, **shared)
    assert_same_covariance(parts[0] + parts[1] + gs.Nugget(nugget=0.2, **shared))
    assert from_gstools(gs.Nugget(dim=2, nugget=0.4)) == dgrf.Nugget(0.4)


def test_gstools_refusals():
    for model in gs.Gaussian(latlon=True), gs.Gaussian(dim=4), gs.Gaussian, "Gaussian":
        with pytest.raises(DgrfError):
            from_gstools(model)


def test_gslib_ranges_are_practical_ones():
    at_half = [from_gslib(it, 10, variance=2).covariance([5.0])[0] / 2 for it in (1, 2, 3)]
    np.testing.assert_allclose(at_half, [0.3125, np.exp(-1.5), np.exp(-0.75)])
    assert from_gslib("Spherical", 10, nugget=0.2) == dgrf.Spherical(10) + dgrf.Nugget(0.2)


def test_gslib_azimuth_is_a_compass_bearing():
    assert from_gslib("exponential", (300, 75), 30) == dgrf.Exponential((100, 25), angles=60)


@pytest.mark.slow
@given(TURNS)
def test_gslib_angles(turns):
    azimuth, dip, roll = turns
    major = np.array([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)])
    # The minor axis starts level and to the left of the major one, and the third angle lifts it.
    level = np.array([-np.cos(azimuth), np.sin(azimuth), 0])
    minor = np.cos(roll) * level + np.sin(roll) * np.cross(major, level)
    lags = [30 * major, 12 * minor, 5 * np.cross(major, minor)]
    model = from_gslib(2, (30, 12, 5), np.degrees(turns))
    np.testing.assert_allclose(model.covariance(lags), np.exp(-3))


@pytest.mark.parametrize("arguments", [(4, 10), ("power", 10), (1, -1), (1, (9, 3), (30, 10, 0))])
def test_gslib_refusals(arguments):
    with pytest.raises(DgrfError):
        from_gslib(*arguments)
