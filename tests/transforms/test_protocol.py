"""What holds for every transform."""

import pickle

import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf.core import values
from dgrf.domains import Points

# The unit variance that the other transforms need is far too much for a Perturbation.
pytestmark = pytest.mark.filterwarnings("ignore:Perturbation gives negative")

GRID = dgrf.Grid((21, 15), spacing=2.0, origin=(612500, 5757030))
X, Y = (axis.coordinates for axis in GRID.axes)
MODEL = dgrf.Exponential(3)
BACKGROUND = 3.5 + np.add.outer(Y - Y[0], X - X[0]) / 40
CHAINS = {
    "trend": [dgrf.Trend(2)],
    "trend array": [dgrf.Trend(background=BACKGROUND)],
    "trend and scores": [dgrf.Trend(), dgrf.NormalScore()],
    "gaussian tails": [dgrf.NormalScore(tails="gaussian")],
    "bounded tails": [dgrf.NormalScore(tails=(0, 10))],
    "log-normal": [dgrf.LogNormal(4, 2)],
    "fitted log-normal": [dgrf.LogNormal()],
    "continuous": [dgrf.Distribution("beta", {"a": 1.8, "b": 5, "scale": 12})],
    "discrete": [dgrf.Distribution("poisson", [4])],
    "facies": [dgrf.Facies()],
    "perturbation": [dgrf.Perturbation(BACKGROUND)],
    "perturbation of a trend": [dgrf.Perturbation(dgrf.Trend(axes="y"))],
    "mute": [dgrf.Perturbation(4.0), dgrf.Mute([[X[9], Y[8]]], radius=1, taper=12)],
}
ROWS, COLUMNS = np.divmod(np.random.default_rng(0).choice(15 * 21, 24, replace=False), 21)
VALUES = np.r_[1, 1, 1, 9, 9, np.random.default_rng(1).integers(2, 8, 19)].astype(float)
DATA = dgrf.Data(np.c_[X[COLUMNS], Y[ROWS]], VALUES)
every_chain = pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)


def simulate(domain=GRID, **options):
    return dgrf.simulate(MODEL, domain, seed=3, method=dgrf.SRM(harmonics=256), **options)


@pytest.mark.slow
@every_chain
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-3), ("float64", 1e-5)])
def test_data_are_honoured_in_their_own_units(chain, dtype, tolerance):
    fields = simulate(data=DATA, transform=chain, dtype=dtype, realizations=3).values
    assert fields.dtype == dtype
    np.testing.assert_allclose(fields[:, ROWS, COLUMNS], np.tile(VALUES, (3, 1)), atol=tolerance)
    assert (fields[0] != fields[1]).mean() > 0.3


@every_chain
def test_chunks_and_slices_do_not_change_the_field(chain):
    options = {"data": DATA, "transform": chain, "dtype": "float64"}
    whole, pieces = simulate(**options).values, simulate(chunks={"x": 8, "y": 4}, **options)
    np.testing.assert_allclose(pieces.values, whole, atol=1e-4)
    np.testing.assert_allclose(pieces[7, ::3].values, whole[7, ::3], atol=1e-4)


@every_chain
def test_descriptions_and_pickles_give_equal_transforms(chain):
    fitted = dgrf.transforms.to_gaussian_side(chain, DATA.observations(), GRID)[0]
    for step in (*chain, *fitted):
        assert values.build(values.describe(step)) == step == pickle.loads(pickle.dumps(step))


@pytest.mark.parametrize("name", ["trend and scores", "perturbation of a trend", "mute"])
def test_points_get_the_values_of_the_grid(name):
    options = {"data": DATA, "transform": CHAINS[name], "dtype": "float64"}
    points = Points(np.stack(np.meshgrid(X, Y), axis=-1).reshape(-1, 2))
    np.testing.assert_allclose(
        simulate(points, **options).values, simulate(**options).values.ravel(), atol=1e-4
    )


def test_a_labelled_background_follows_its_own_dimension():
    profile = xr.DataArray(np.arange(1.0, 16), {"y": Y})
    field = simulate(transform=dgrf.Perturbation(profile))
    np.testing.assert_allclose(field, (1 + simulate()) * profile, rtol=1e-5, atol=1e-5)
    with pytest.raises(dgrf.DgrfError, match="other nodes"):
        simulate(transform=dgrf.Perturbation(profile.assign_coords(y=Y + 1)))


def test_a_labelled_background_must_be_on_the_same_points():
    points = Points(DATA.points)
    prior = simulate(points).compute()
    rounded = prior.assign_coords(y=prior.y.astype("f4"))
    np.testing.assert_allclose(simulate(points, mean=rounded), 2 * prior, atol=1e-5)
    with pytest.raises(dgrf.DgrfError, match="same points, in the same order"):
        simulate(points, mean=prior[::-1])


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (dgrf.LogNormal(), "mean and sigma"),
        (dgrf.NormalScore(), "values="),
        (dgrf.Facies(), "proportions"),
        (dgrf.Trend(), "needs data"),
        (dgrf.Perturbation(np.ones(4)), "does not fit"),
        (dgrf.Trend(axes="z", coefficients=[1, 2]), "only axes here are x, y"),
        (dgrf.Mute([3.0, 4.0], radius=1), "as rows"),
    ],
)
def test_a_transform_that_cannot_apply_is_refused_before_any_computing(step, words):
    with pytest.raises(dgrf.DgrfError, match=words):
        simulate(transform=step)


@pytest.mark.parametrize(
    "step",
    [
        dgrf.Distribution("uniform", [0, 8]),
        dgrf.Distribution("binom", [8, 0.5]),
        dgrf.NormalScore([1, 2, 8]),
        dgrf.Facies([0.5, 0.5], codes=[1, 9]),
        dgrf.Mute(DATA.points[:1], radius=1),
        dgrf.Perturbation(0.0),
    ],
)
def test_a_datum_that_no_field_could_have_is_refused(step):
    with pytest.raises(dgrf.DgrfError, match="cannot produce the datum"):
        simulate(data=DATA, transform=step)
