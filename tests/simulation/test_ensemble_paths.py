"""The quick ways to make a large conditioned ensemble, against the plain ones."""

import numpy as np
import pytest

import dgrf
from dgrf.methods.fft import off_nodes, pairs
from dgrf.simulation import fields
from tests.support import nodes, plain_kriging

TWO = dgrf.CoModel({"a": dgrf.Exponential(4), "b": dgrf.VonKarman(3, hurst=0.4)}, {("a", "b"): 0.6})
TURNED = dgrf.Exponential((6, 2), angles=30)
FAR = dgrf.Grid((41, 30), spacing=(0.5, 1.5), origin=(5e5, -4e6))
FALLING = dgrf.Grid.from_coords(np.linspace(9, 0, 31), np.arange(25))


def values(model, grid, **options):
    field = dgrf.simulate(model, grid, seed=3, **options)
    return (field.to_dataarray() if isinstance(model, dgrf.CoModel) else field).values


def scattered(model, grid, count, beyond=0.0, **options):
    """Data from the model, a few of them on nodes."""
    random, (low, high) = np.random.default_rng(count), grid.bounds
    points = random.uniform(low - beyond, high + beyond, (count, grid.ndim))
    points[:3] = nodes(grid)[[0, 57, -1]]
    drawn = dgrf.simulate(model, dgrf.Points(points), seed=0, dtype="float64")
    several = isinstance(model, dgrf.CoModel)
    columns = {name: drawn[name].values for name in drawn} if several else drawn.values
    return dgrf.Data(points, columns, **options)


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or function(*given))
    return calls


@pytest.fixture(autouse=True)
def no_kept_weights(monkeypatch):
    monkeypatch.setattr(fields._WEIGHTS, "get", lambda key, compute: compute())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "grid", "method", "dtype"),
    [
        (dgrf.Exponential(4), FAR, "fftma", "float32"),
        (TURNED + dgrf.Nugget(0.1), dgrf.Grid((33, 18)), "fftma", "float64"),
        (TURNED, dgrf.Grid((96, 80)), dgrf.FFTMA(periodic=True), "float32"),
        (TURNED.band_limited(5), dgrf.Grid((20, 24)), "fftma", "float32"),
        (dgrf.Spherical((5, 3, 2), angles=(20, 10, 0)), dgrf.Grid((17, 6, 5)), "fftma", "float32"),
        (dgrf.Gaussian(2), dgrf.Grid((18, 1, 19)), "fftma", "float64"),
        (TWO, dgrf.Grid((20, 31)), "fftma", "float32"),
    ],
)
def test_pairs_of_realisations_are_those_of_the_stages(monkeypatch, model, grid, method, dtype):
    options = {"method": method, "realizations": 8, "chunks": {"realization": 5}}
    calls = counted(monkeypatch, pairs, "fill")
    plain = values(model, grid, dtype="float64", **options)
    assert not calls
    monkeypatch.setattr(pairs, "_LEAST_BATCH", 1)
    quick = values(model, grid, dtype=dtype, **options)
    assert sum(out.shape[1] for out, *_ in calls) == 8
    assert np.abs(quick - plain).max() < {"float32": 1e-5, "float64": 1e-12}[dtype]


@pytest.mark.slow
def test_pairs_serve_data_beyond_the_grid_unless_kriging_magnifies_round_off(monkeypatch):
    grid, rough, smooth = dgrf.Grid((30, 25)), dgrf.Exponential(4), dgrf.Gaussian(4)
    options = {"method": "fftma", "realizations": 8, "data": scattered(smooth, grid, 20, 3.0)}
    plain = values(rough, grid, **options)
    monkeypatch.setattr(pairs, "_LEAST_BATCH", 1)
    calls = counted(monkeypatch, pairs, "fill")
    values(smooth, grid, **options)
    values(rough, dgrf.Grid((22, 22)), method=dgrf.FFTMA(periodic=True), realizations=8)  # 2 × 11
    values(rough, grid, method=dgrf.FFTMA(exact=True), realizations=8)
    assert not calls
    assert np.abs(values(rough, grid, **options) - plain).max() < 5e-5
    assert calls


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "grid", "options", "within"),
    [
        (dgrf.Exponential(4), FAR, {}, 1e-4),
        (dgrf.Exponential(4), FAR, {"dtype": "float64", "mean": "linear"}, 5e-7),
        (TURNED + dgrf.Nugget(0.2), FALLING, {}, 1e-4),
        (dgrf.Gaussian(3), dgrf.Grid((40, 40)), {}, 1e-4),
        (dgrf.Exponential(2), dgrf.Grid((12, 9, 7)), {}, 1e-4),
        (dgrf.Exponential(30), dgrf.Grid(500), {}, 1e-4),
        (dgrf.Exponential(4), dgrf.Grid((40, 30)), {"method": "tiled"}, 1e-4),
        (TWO, dgrf.Grid((30, 31)), {}, 1e-4),
    ],
)
def test_a_grid_of_the_residual_field_gives_its_direct_sum(
    monkeypatch, model, grid, options, within
):
    options = {"method": "fftma", "realizations": 2} | options
    options["data"] = scattered(model, grid, 40, beyond=1.0)
    calls = counted(monkeypatch, off_nodes, "_box_around")
    monkeypatch.setattr(off_nodes, "_FEWEST_SITES", 10**9)
    plain = values(model, grid, **options)
    assert not calls
    # Several boxes, and some nodes left over.
    monkeypatch.setattr(off_nodes, "_FEWEST_SITES", 30)
    monkeypatch.setattr(off_nodes, "_MOST_NODES", 400)
    assert np.abs(values(model, grid, **options) - plain).max() < within
    assert len(calls) > 1


@pytest.mark.slow
def test_a_smooth_float64_field_sums_its_residuals_directly(monkeypatch):
    model, grid = dgrf.Gaussian(3), dgrf.Grid((40, 40))
    monkeypatch.setattr(off_nodes, "_FEWEST_SITES", 30)
    calls, options = counted(monkeypatch, off_nodes, "_box_around"), {"method": "fftma"}
    values(model, grid, data=scattered(model, grid, 20), dtype="float64", **options)
    assert not calls
    noisy = scattered(model, grid, 20, error_variance=0.01)
    values(model, grid, data=noisy, dtype="float64", **options)
    assert calls


@pytest.mark.slow
def test_a_large_ensemble_has_the_conditional_law_and_its_members_alone_agree(monkeypatch):
    model, grid, count = dgrf.Exponential(8), dgrf.Grid((64, 60)), 400
    data = scattered(model, grid, 120)
    calls = counted(monkeypatch, pairs, "fill"), counted(monkeypatch, off_nodes, "_box_around")
    options = {"method": "fftma", "data": data, "seed": 1}
    lazy = dgrf.simulate(model, grid, realizations=count, **options)
    ensemble = lazy.values
    assert all(calls)
    assert np.abs(lazy[137].values - ensemble[137]).max() < 1e-4
    assert np.abs(dgrf.simulate(model, grid, **options).values - ensemble[0]).max() < 1e-4
    flat = ensemble.reshape(count, -1).astype(float)
    assert np.abs(flat[:, [0, 57, -1]] - data.values[:3]).max() < 5e-5

    picks = np.arange(grid.shape[0] * grid.shape[1]).reshape(grid.shape)[4::8, 4::8].ravel()
    estimate, errors = plain_kriging(model, data, nodes(grid)[picks])
    scores = np.linalg.solve(np.linalg.cholesky(errors), (flat[:, picks] - estimate).T)
    assert np.abs(scores.mean(axis=1)).max() < 4.5 / np.sqrt(count)
    assert abs(np.mean(scores**2) - 1) < 4.5 * np.sqrt(2 / scores.size)
    # The two realisations of one transform share nothing.
    assert abs(np.mean(scores[:, ::2] * scores[:, 1::2])) < 4.5 * np.sqrt(2 / scores.size)
