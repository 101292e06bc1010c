import itertools
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st
from scipy import spatial

import dgrf
from dgrf.data.declustering import decluster
from dgrf.fitting.pairs import measure


def scattered(size, ndim, seed=0):
    random = np.random.default_rng(seed)
    points = random.uniform(0, [10, 30, 20][:ndim], (size, ndim))
    return dgrf.Data(points, np.sin(points.sum(axis=1) / 3) + random.normal(size=size))


def plain(points, first, second, edges, allowed=lambda i, j, lag: True):
    """Pair by pair: the counts, mean distances and semivariances."""
    sums = np.zeros((3, len(edges) - 1))
    for i, j in itertools.combinations(range(len(points)), 2):
        lag, product = points[j] - points[i], (first[j] - first[i]) * (second[j] - second[i])
        distance = np.sqrt((lag**2).sum())
        if edges[0] <= distance < edges[-1] and np.isfinite(product) and allowed(i, j, lag):
            sums[:, np.searchsorted(edges, distance, "right") - 1] += 1, distance, product / 2
    with np.errstate(invalid="ignore"):
        return sums[0], sums[1] / sums[0], sums[2] / sums[0]


def assert_same(found, expected):
    pairs, distance, gamma = expected
    np.testing.assert_array_equal(found.pairs, pairs)
    np.testing.assert_allclose(found.distance[pairs > 0], distance[pairs > 0])
    np.testing.assert_allclose(found.gamma, gamma, atol=1e-12)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_it_agrees_with_gstools(ndim):
    gstools = pytest.importorskip("gstools")
    data, edges = scattered(500, ndim), np.linspace(0, 9, 13)
    cases = [({}, {})]
    if ndim > 1:
        vector = [1, 2, -1][:ndim]
        theirs = {"direction": [vector], "angles_tol": np.radians(30), "bandwidth": 2.5}
        cases.append(({"direction": vector, "tolerance": 30, "bandwidth": 2.5}, theirs))
    for ours, theirs in cases:
        _, gamma, pairs = gstools.vario_estimate(
            data.points.T, data.values, edges, return_counts=True, **theirs
        )
        found = dgrf.variogram(data, bins=edges, **ours)
        np.testing.assert_array_equal(found.pairs, pairs.ravel())
        np.testing.assert_allclose(found.gamma, gamma.ravel(), rtol=1e-10)


@pytest.mark.slow
@given(st.integers(1, 3), st.integers(0, 999), st.sampled_from([0, 1e-3, 2]))
def test_direct_and_cross_variograms_with_gaps_and_lags_on_the_edges(ndim, seed, nearest):
    random = np.random.default_rng(seed)
    points, values = random.integers(0, 6, (16, ndim)).astype(float), random.normal(size=(3, 16))
    values[1:][random.random((2, 16)) < 0.3] = np.nan
    edges = np.array([nearest, 3, 3.0001, 4, 5])
    found = dgrf.variogram(dgrf.Data(points, dict(zip("abc", values, strict=True))), edges)
    for (a, first), (b, second) in itertools.product(zip("abc", values, strict=True), repeat=2):
        assert_same(found.sel(first=a, second=b), plain(points, first, second, edges))


@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ({"direction": "z", "tolerance": 0}, lambda lag: not lag[:2].any()),
        ({"direction": 45, "tolerance": 0}, lambda lag: lag[0] == lag[1] and not lag[2]),
        ({"direction": "horizontal"}, lambda lag: abs(lag[2]) < 0.41421 * np.hypot(*lag[:2])),
        ({"direction": "horizontal", "tolerance": 90, "bandwidth": 1}, lambda h: abs(h[2]) <= 1),
        ({"wells": True}, lambda lag: not lag[:2].any()),
    ],
)
def test_directions_choose_their_pairs(options, allowed):
    random, edges = np.random.default_rng(1), np.arange(0.5, 6)
    points, values = random.integers(0, 5, (80, 3)).astype(float), random.normal(size=80)
    expected = plain(points, values, values, edges, lambda i, j, lag: allowed(lag))
    assert expected[0].sum() > 20
    assert_same(dgrf.variogram(dgrf.Data(points, values), edges, **options), expected)


def test_labels_keep_pairs_within_crooked_wells():
    data, edges = scattered(60, 3), np.linspace(0, 30, 6)
    labels = np.array(["15/9-19", "B", "C"] * 20)
    expected = plain(
        data.points, data.values, data.values, edges, lambda i, j, lag: labels[i] == labels[j]
    )
    assert_same(dgrf.variogram(data, edges, wells=labels), expected)


def test_default_bins_reach_half_way_and_an_empty_one_is_nan():
    found = dgrf.variogram(dgrf.Data([0, 1, 100], [0, 2, 5]))
    assert (found.sizes["lag"], found.upper[-1]) == (20, 50)
    assert (found.gamma[0], found.pairs[1], found.distance[1]) == (2, 0, 3.75)
    assert np.isnan(found.gamma[1:]).all()


def test_a_transform_gives_the_variogram_of_the_gaussian_side():
    data = scattered(100, 2)
    raised = dgrf.Data(data.points, 3 * (1 + data.values))
    found = dgrf.variogram(raised, transform=dgrf.Perturbation(3))
    np.testing.assert_allclose(found.gamma, dgrf.variogram(data).gamma)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_pairs():
    size = 100_000
    data = dgrf.Data(np.arange(size), np.arange(size) * 2.0)
    dgrf.variogram(scattered(9, 1))
    tracemalloc.start()
    found = dgrf.variogram(data, np.arange(0.5, 300))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found.pairs, size - np.arange(1, 300))
    np.testing.assert_array_equal(found.gamma, 2 * np.arange(1, 300) ** 2)
    assert peak < found.pairs.sum()  # less than a byte a pair


@pytest.mark.slow
def test_memory_grows_only_with_the_data_in_three_dimensions():
    data, edges = scattered(20_000, 3), np.linspace(0.01, 6, 7)
    dgrf.variogram(scattered(9, 3))
    tracemalloc.start()
    found = dgrf.variogram(data, edges)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    tree = spatial.KDTree(data.points)
    closest = np.diff(tree.count_neighbors(tree, edges[:3])) // 2
    np.testing.assert_array_equal(found.pairs[:2], closest)
    assert peak < 200 * len(data) < found.pairs.sum() / 4


def test_a_share_of_the_pairs_gives_the_same_variogram():
    data, edges = scattered(3000, 2), np.linspace(0, 10, 6)
    every, some = (
        measure(data.points, data.values[:, None], edges, most_pairs=most) for most in (1e9, 1e6)
    )
    assert some.pairs.sum() / every.pairs.sum() == pytest.approx(1e6 / 4.5e6, rel=0.05)
    # 670 first points, each with noise of variance 1: a standard error of about 0.03.
    np.testing.assert_allclose(some.gamma, every.gamma, atol=0.12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bins": [3, 2]}, "rise"),
        ({"bins": [1]}, "edges"),
        ({"bins": 0}, "whole number"),
        ({"direction": "z"}, "Unknown direction"),
        ({"direction": [0, 0]}, "not all"),
        ({"direction": "x", "tolerance": 100}, "0 to 90"),
        ({"bandwidth": 2}, "go with a direction"),
        ({"wells": True}, "share a well"),
        ({"wells": [1, 2]}, "label for each"),
        ({"transform": np.log}, "dgrf's transforms"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(dgrf.DgrfError, match=words):
        dgrf.variogram(scattered(20, 2), **options)


def test_the_robust_estimator_agrees_with_gstools_and_resists_outliers():
    gstools = pytest.importorskip("gstools")
    data, edges = scattered(200, 2), np.linspace(0, 12, 7)
    _, expected = gstools.vario_estimate(data.points.T, data.values, edges, estimator="cressie")
    np.testing.assert_allclose(dgrf.variogram(data, edges, estimator="cressie").gamma, expected)
    spoilt = np.where(np.arange(200) == 7, 60, data.values)
    both = dgrf.Data(data.points, {"a": spoilt, "b": -30 * spoilt})
    found = dgrf.variogram(both, edges, estimator="cressie").gamma
    assert (found[0, 0] < 1.5 * expected).all()
    np.testing.assert_allclose(found[0, 1], -30 * found[0, 0])
    assert (dgrf.variogram(both, edges).gamma[0, 0] > 4 * expected).all()


def test_a_weight_counts_as_that_many_copies():
    data, edges = scattered(40, 2), np.linspace(0.1, 12, 5)
    weights = np.arange(40) % 3 + 1
    copies = dgrf.Data(data.points.repeat(weights, 0), data.values.repeat(weights))
    found = dgrf.variogram(data, edges, weights=weights)
    np.testing.assert_allclose(found.gamma, dgrf.variogram(copies, edges).gamma)
    with pytest.raises(dgrf.DgrfError, match="40 numbers above 0"):
        dgrf.variogram(data, weights=weights - 1)


def test_a_mean_is_taken_out():
    data = scattered(40, 2)
    basis = np.c_[np.ones(40), data.points]
    trend = basis @ np.linalg.lstsq(basis, data.values)[0]
    expected = dgrf.variogram(dgrf.Data(data.points, data.values - trend)).gamma
    for mean in "linear", trend:
        np.testing.assert_allclose(dgrf.variogram(data, mean=mean).gamma, expected)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((30,), {}),
        ((9, 14), {"bins": [0, 1, 2, 2.5, 6, 99]}),
        ((9, 14), {"direction": 30, "bandwidth": 2}),
        ((4, 1, 7), {"direction": "z"}),
        ((4, 5, 7), {"direction": "horizontal", "mean": "linear"}),
        ((9, 14), {"estimator": "cressie"}),
    ],
)
def test_a_raster_gives_the_variogram_of_its_cells(shape, options):
    random, names = np.random.default_rng(0), "zyx"[-len(shape) :]
    coords = {
        n: np.arange(size) * {"x": 1, "y": -2, "z": 0.5}[n]
        for n, size in zip(names, shape, strict=True)
    }
    raster = xr.DataArray(1e4 + random.normal(size=shape), coords).where(random.random(shape) > 0.2)
    table = raster.to_dataframe("value").dropna().reset_index()
    expected = dgrf.variogram(dgrf.Data(table[list(names[::-1])], table.value), **options)
    for source in raster, raster.T.chunk(3):
        found = dgrf.variogram(source, **options)
        xr.testing.assert_allclose(found, expected)
        assert found.attrs == expected.attrs


@pytest.mark.slow
def test_a_raster_can_be_fitted():
    field = dgrf.simulate(dgrf.Exponential((6, 2)), dgrf.Grid((60, 60)), seed=1, realizations=1)
    found = dgrf.fit("exponential", field[0], length=(None, None), nugget=0)
    assert found.length == pytest.approx((6, 2), rel=0.3)
    with pytest.raises(dgrf.DgrfError, match="is an ensemble"):
        dgrf.variogram(field)


def test_declustering_undoes_preferential_sampling():
    grid = np.stack(np.meshgrid(*[np.arange(5, 100, 10.0)] * 2), axis=-1).reshape(-1, 2)
    points = np.r_[grid, np.random.default_rng(0).normal(80, 3, (200, 2))]
    assert points.mean() > 69
    for cell in None, 10, (10, 10):
        weights = decluster(points, cell)
        assert weights.mean() == pytest.approx(1)
        assert np.average(points, axis=0, weights=weights) == pytest.approx(50, abs=1.5)
    assert decluster([[1, 2]]).tolist() == [1]
    with pytest.raises(dgrf.DgrfError, match="one for each of the data's axes"):
        decluster(points, (1, 2, 3))


@pytest.mark.parametrize("dims", [("x", "y"), ("easting", "northing"), ("northing", "easting")])
def test_a_mean_lies_on_a_raster_in_the_rasters_own_order(dims):
    noise = np.random.default_rng(0).normal(size=(8, 8))
    noise = xr.DataArray(noise, dict.fromkeys(dims, np.arange(8.0)), dims)
    slope = noise.copy(data=np.outer(np.arange(8.0), np.full(8, 3)))
    for mean in slope, slope.values:
        found = dgrf.variogram(noise + slope, 3, mean=mean)
        np.testing.assert_allclose(found.gamma, dgrf.variogram(noise, 3).gamma)
    if dims[0] != "northing":
        with pytest.warns(dgrf.DgrfWarning, match="unambiguous"):
            dgrf.variogram(noise + slope, transform=dgrf.Trend(background=slope.values))
