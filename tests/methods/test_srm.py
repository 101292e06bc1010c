import numpy as np
import pytest
from hypothesis import given, strategies as st

from dgrf import SRM, Exponential, Gaussian, Grid, Nugget, Points, PowerLaw, VonKarman, simulate
from dgrf.core.random import Stream
from dgrf.methods.srm import nufft, wave_sums
from dgrf.methods.srm.method import WaveSampler
from tests.support import SAME_FIELD, assert_mean, nodes, products


def waves_of(model, ndim, seed, method=None):
    """Wavevectors (n, d) in cycles per unit length, amplitudes, and phases in turns."""
    waves = WaveSampler(method or SRM(), model.expand(ndim)).draw(Stream(seed).child(0))
    return waves.rates[0][::-1][:ndim].T, waves.amplitudes[0], waves.phases[0]


def plain_sum(model, points, seed, method=None):
    rates, amplitudes, phases = waves_of(model, points.shape[1], seed, method)
    return np.array([np.cos(2 * np.pi * (rates @ p + phases)) @ amplitudes for p in points])


def stretched(count):
    return np.cumsum(1.03 ** np.arange(count))


GRIDS = {
    "line": (Grid(700, 0.3, -50), "transform"),
    "tiled line": (Grid(70_001, 0.01), "transform"),
    "odd plane": (Grid((97, 33), (1, -0.7), 5), "transform"),
    "tiled plane": (Grid((1031, 1100), 0.1), "transform"),
    "box": (Grid((40, 35, 9)), "transform"),
    "thin box": (Grid((3, 50, 60)), "transform"),
    "stretched z": (Grid.from_coords(np.arange(40), np.arange(30), stretched(7)), "transform"),
    "one even axis": (Grid.from_coords(stretched(5), np.arange(400), -stretched(4)), "transform"),
    "no even axis": (Grid.from_coords(stretched(60), stretched(70), stretched(6)), "_by_products"),
    "small window": (Grid((3, 4, 2), origin=100), "at_points"),
}


@pytest.mark.slow
@pytest.mark.parametrize("dtype", SAME_FIELD)
@pytest.mark.parametrize("name", GRIDS)
def test_every_path_matches_the_plain_sum(name, dtype, monkeypatch):
    (grid, path), taken = GRIDS[name], []
    module = nufft if path == "transform" else wave_sums
    original = getattr(module, path)
    monkeypatch.setattr(module, path, lambda *a: taken.append(original(*a)))
    model = VonKarman((9, 5, 3)[: grid.ndim], hurst=0.1, angles=25 * (grid.ndim > 1))
    field = simulate(model, grid, seed=3, dtype=dtype, chunks=-1).values.ravel()
    assert taken
    some = np.r_[0, -1, np.random.default_rng(0).integers(field.size, size=150)]
    expected = plain_sum(model, nodes(grid)[some], 3)
    np.testing.assert_allclose(field[some], expected, rtol=0, atol=SAME_FIELD[dtype] / 4)


@pytest.mark.slow
def test_float32_round_off_does_not_pile_up_where_waves_crowd():
    arguments = {"seed": 1, "method": SRM(100_000), "chunks": -1}
    single, double = (
        simulate(Gaussian(100), Grid((256, 256, 8)), dtype=dtype, **arguments)
        for dtype in SAME_FIELD
    )
    assert abs(single - double).max() < SAME_FIELD["float32"] / 2


@pytest.mark.slow
@given(
    size=st.lists(st.integers(1, 40), min_size=1, max_size=3),
    chunks=st.integers(9, 40),
    hurst=st.sampled_from([0.05, 0.5, 2]),
    dtype=st.sampled_from(list(SAME_FIELD)),
)
def test_a_seed_names_one_field_on_any_chunks_window_spacing_or_points(size, chunks, hurst, dtype):
    model, ndim = VonKarman(6, hurst=hurst, variance=0.7) + Nugget(0.3), len(size)
    arguments = {"seed": 8, "method": SRM(1024), "dtype": dtype}
    grid = Grid(size, spacing=0.3, origin=-3)
    field = simulate(model, grid, chunks=chunks, **arguments).values
    finer = Grid([3 * n + 7 for n in size], spacing=0.1, origin=-3.5)
    window = tuple(slice(5, 5 + 3 * n, 3) for n in grid.shape)
    descending = Grid.from_coords(*(axis.coordinates[::-1] for axis in grid.axes))
    for other in (
        simulate(model, finer, **arguments).values[window],
        simulate(model, finer, **arguments)[window].values,
        simulate(model, descending, **arguments).values[(slice(None, None, -1),) * ndim],
        simulate(model, Points(nodes(grid)), **arguments).values.reshape(grid.shape),
    ):
        np.testing.assert_allclose(other, field, rtol=0, atol=SAME_FIELD[dtype])


@pytest.mark.slow
def test_chunks_do_not_matter_even_for_the_roughest_field_on_map_coordinates():
    model, grid = VonKarman(2, hurst=0.05), Grid((90, 70), 0.1, (612500, 5757030))
    whole, cut = (simulate(model, grid, seed=1, dtype="float64", chunks=c) for c in (-1, 31))
    assert abs(whole - cut).max() < SAME_FIELD["float64"]


def test_a_plane_of_a_huge_field_is_that_part_of_the_seed_s_field():
    model = Exponential(100)
    plane = simulate(model, Grid((16384,) * 3), seed=1)[9000, 700:764, -64:].values
    alone = simulate(model, Grid((64, 64, 1), origin=(16320, 700, 9000)), seed=1).values[0]
    np.testing.assert_allclose(plane, alone, atol=SAME_FIELD["float32"])


def variogram_errors(ndim, method):
    """The RMS relative error over seeds of single realisations' variograms, by lag."""
    lags, errors = np.array([0.001, 0.01, 0.1, 1]), []
    for seed in range(40):
        rates, amplitudes, _ = waves_of(Exponential(), ndim, seed, method)
        along = rates @ np.linalg.qr(np.random.default_rng(seed).normal(size=(ndim, 1)))[0]
        variogram = amplitudes**2 / 2 @ (1 - np.cos(2 * np.pi * along * lags))
        errors.append(variogram / -np.expm1(-lags) - 1)
    return np.sqrt(np.mean(np.square(errors), axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_one_realisation_has_the_model_s_variogram(ndim):
    assert variogram_errors(ndim, SRM()).max() < 0.01


@pytest.mark.slow
def test_the_paper_s_sampling_is_right_only_on_average():
    assert variogram_errors(3, SRM(sampling="random"))[0] > 0.1
    method = SRM(64, sampling="random")
    fields = simulate(
        Exponential(3), Grid((40, 40)), seed=1, method=method, realizations=200
    ).values
    assert_mean(products(fields, (0, 0)), 1)
    assert_mean(products(fields, (2, -1)), np.exp(-np.sqrt(5) / 3))


@pytest.mark.slow
@pytest.mark.parametrize("model", [Exponential((9, 4), angles=30), PowerLaw(-3, (1, 64))], ids=repr)
def test_a_coarse_field_is_the_low_passed_fine_one(model):
    rates, amplitudes, phases = waves_of(model, 2, seed=5)
    passed = np.linalg.norm(rates, axis=1) < 1 / 8
    grid = Grid((20, 20), spacing=4)
    expected = (
        np.cos(2 * np.pi * (nodes(grid) @ rates[passed].T + phases[passed])) @ amplitudes[passed]
    )
    coarse = simulate(model.band_limited(shortest=8), grid, seed=5)
    np.testing.assert_allclose(coarse.values.ravel(), expected, atol=SAME_FIELD["float32"])
    # So a refined patch is the coarse field plus detail, with no seam.
    patch = Grid((9, 9), origin=16)
    fine, detail = (simulate(model.band_limited(2, top), patch, seed=5) for top in (np.inf, 8))
    assert abs(fine - detail - coarse).max() < SAME_FIELD["float32"]
