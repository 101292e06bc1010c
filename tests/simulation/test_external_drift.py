"""Kriging with external drift, against a dense solve of its textbook equations."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import dgrf
from dgrf.core import values
from dgrf.simulation import ExternalDrift, provenance_of
from tests.support import METHODS

MODEL, GRID = dgrf.Exponential(6, variance=2), dgrf.Grid((16, 12))
Y, X = np.mgrid[:12, :16].astype(float)
MAPS = {"height": 900 + 300 * np.sin(X / 3) * np.cos(Y / 4), "north": Y[:, :1] ** 2}
ROWS = np.random.default_rng(0).choice(X.size, 14, replace=False)
NODES = np.c_[X.ravel(), Y.ravel()]
BASIS = np.c_[np.ones(X.size), MAPS["height"].ravel(), Y.ravel() ** 2]
VALUES = BASIS[ROWS] @ [3, -0.01, 0.05] + np.random.default_rng(1).normal(size=14)
DATA, DRIFT = dgrf.Data(NODES[ROWS], VALUES), ExternalDrift(MAPS)


def dense(rows=ROWS, given=VALUES):
    right = np.r_[2 * np.exp(-cdist(NODES[rows], NODES) / 6), BASIS.T]
    left = np.c_[right[:, rows], np.r_[BASIS[rows], np.zeros((3, 3))]]
    weights = np.linalg.solve(left, right)
    return given @ weights[:-3], 2 - (weights * right).sum(axis=0)


def assert_dense(result, prefix=""):
    for name, expected in zip(("estimate", "variance"), dense(), strict=True):
        np.testing.assert_allclose(result[prefix + name].values.ravel(), expected, atol=1e-6)


def test_kriging_equals_a_dense_solve():
    assert_dense(dgrf.krige(MODEL, GRID, DATA, mean=DRIFT, chunks=7))


def test_maps_may_lie_on_points():
    drift = ExternalDrift({"a": BASIS[:, 1], "b": BASIS[:, 2]})
    assert_dense(dgrf.krige(MODEL, dgrf.Points(NODES), DATA, mean=drift, chunks=50))


def test_maps_follow_the_dimensions_of_a_template():
    coords = {"easting": X[0], "northing": Y[:, 0]}
    height = xr.DataArray(MAPS["height"].T, coords, ("easting", "northing"))
    drift = ExternalDrift({"height": height.T, "north": height.northing**2})
    assert_dense(dgrf.krige(MODEL, height, DATA, mean=drift).transpose("northing", "easting"))


def test_a_lazy_map_is_read_only_where_it_is_needed():
    read = []

    def noting(block, block_id=None):
        read.append(block_id)
        return block

    lazy = da.from_array(MAPS["height"], (6, 8)).map_blocks(noting, meta=np.empty((0, 0)))
    data = DATA.replace(covariates={"height": BASIS[ROWS, 1]})
    result = dgrf.krige(MODEL, GRID, data, mean=ExternalDrift(MAPS | {"height": lazy}))
    assert not read
    assert_dense(result)
    assert_dense(dgrf.krige(MODEL, GRID, DATA, mean=ExternalDrift(MAPS | {"height": lazy})))


def test_each_variable_has_its_own_maps():
    model = dgrf.CoModel({"a": MODEL, "b": MODEL}, 0.0)
    data = dgrf.Data(NODES[ROWS], {"a": VALUES, "b": VALUES})
    mean = {"a": ExternalDrift(MAPS | {"height": X}), "b": DRIFT}
    assert_dense(dgrf.krige(model, GRID, data, mean=mean), "b_")


@pytest.mark.parametrize("source", ["columns", "domain", "labels"])
def test_cross_validation_leaves_each_datum_out(source):
    data, drift, domain = DATA, DRIFT, GRID if source == "domain" else None
    if source == "columns":
        data = DATA.replace(covariates={"height": BASIS[ROWS, 1], "north": BASIS[ROWS, 2]})
    elif source == "labels":
        coords = {"y": Y[:, 0], "x": X[0]}
        drift = ExternalDrift({n: xr.DataArray(m + 0 * X, coords) for n, m in MAPS.items()})
    check = dgrf.cross_validate(MODEL, data, mean=drift, domain=domain)
    for i, row in enumerate(ROWS):
        estimate, variance = dense(np.delete(ROWS, i), np.delete(VALUES, i))
        np.testing.assert_allclose(check.estimate[i], estimate[row], atol=1e-6)
        np.testing.assert_allclose(check.variance[i], variance[row], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_change_of_the_coefficients_passes_into_each_realisation(method):
    options = {"mean": DRIFT, "method": method, "seed": 1, "realizations": 2, "dtype": "float64"}
    shift = BASIS @ [1, 0.02, -0.1]
    first = dgrf.simulate(MODEL, GRID, data=DATA, **options).values.reshape(2, -1)
    moved = DATA.replace(values=VALUES + shift[ROWS])
    second = dgrf.simulate(MODEL, GRID, data=moved, chunks=9, **options).values.reshape(2, -1)
    np.testing.assert_allclose(first[:, ROWS], [VALUES] * 2, atol=1e-5)
    np.testing.assert_allclose(second - first, [shift] * 2, atol=1e-5)


def test_a_recipe_is_rebuilt_from_its_description():
    data = DATA.replace(covariates={"height": BASIS[ROWS, 1]})
    recipe = provenance_of(dgrf.simulate(MODEL, GRID, data=data, mean=DRIFT)).recipe
    assert values.build(values.describe(recipe)) == recipe


@pytest.mark.parametrize(
    ("maps", "data", "message"),
    [
        (MAPS, None, "needs data"),
        ({"flat": np.ones((12, 16))}, DATA, "'flat' is constant"),
        ({"turned": X.T}, DATA, "does not fit"),
        ({"holed": np.where(X > 14, np.nan, X)}, DATA, "(?i)nan|no value"),
        (["height"], DATA, "'height' is not known at"),
        (["height"], DATA.replace(covariates={"height": BASIS[ROWS, 1]}), "needs a map"),
        (X, DATA, "dict of maps"),
    ],
)
def test_faults_are_named(maps, data, message):
    with pytest.raises(dgrf.DgrfError, match=message):
        dgrf.simulate(MODEL, GRID, data=data, mean=ExternalDrift(maps))


@pytest.mark.slow
def test_kriging_equals_gstools():
    gs = pytest.importorskip("gstools")
    model = gs.Exponential(dim=2, var=2, len_scale=6)
    theirs = gs.krige.ExtDrift(model, NODES[ROWS].T, VALUES, BASIS[ROWS, 1:].T, pseudo_inv=False)
    ours = dgrf.krige(MODEL, GRID, DATA, mean=DRIFT)
    expected = theirs(NODES.T, ext_drift=BASIS[:, 1:].T)
    np.testing.assert_allclose(ours.to_dataarray().values.reshape(2, -1), expected, atol=1e-6)


@pytest.mark.slow
def test_impedance_halves_the_error_in_porosity(public_data):
    wells = pd.read_csv(public_data / "teaching_samples.csv")[:30]
    data = dgrf.Data(wells[["X", "Y"]], wells["Por"], covariates={"AI": wells["AI"]})
    impedance, truth = (
        np.loadtxt(public_data / f"teaching_{name}_map.csv", delimiter=",")
        for name in ("impedance", "porosity")
    )
    model, grid = dgrf.Spherical(300, variance=20), dgrf.Grid((100, 100), (10, -10), (0, 999))
    errors = [
        np.sqrt(np.mean((dgrf.krige(model, grid, data, mean=mean).estimate.values - truth) ** 2))
        for mean in (None, ExternalDrift({"AI": impedance}))
    ]
    assert errors == pytest.approx([4.107, 1.751], abs=1e-3)  # as GSTools 1.7 finds
