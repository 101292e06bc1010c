"""SRM's quick ways on the CPU, against the plain sum of its waves in float64."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import dgrf
from dgrf import SRM, Exponential, Gaussian, Grid, Points, PowerLaw, VonKarman, simulate
from dgrf.core.parallel import SizedCache
from dgrf.kernels import select, shortcuts
from dgrf.methods.srm import lattice, nufft
from tests.law import cases
from tests.law.verdict import declare, faults
from tests.methods.test_srm import plain_sum, stretched
from tests.support import SAME_FIELD, nodes

pytestmark = pytest.mark.slow


@pytest.fixture
def lattices(monkeypatch):
    """The number of points, and of waves left to the direct sum, of each lattice that is used."""
    used, original = [], lattice._through_lattice

    def recorded(waves, cuts, cut, places, backend):
        used.append((places.shape[1], len(cuts.first) - cuts.held[cut]))
        return original(waves, cuts, cut, places, backend)

    monkeypatch.setattr(lattice, "_through_lattice", recorded)
    return used


def cloud(count, ndim, side=100.0, seed=0):
    return np.random.default_rng(seed).random((count, ndim)) * side


def assert_plain_sum(field, model, points, seed, method=None):
    """At the outermost points, and at some others."""
    picks = np.random.default_rng(0).integers(len(points), size=60)
    some = np.r_[0, -1, points.argmin(axis=0), points.argmax(axis=0), picks]
    expected, values = plain_sum(model, points[some], seed, method), field.values.ravel()
    tolerance = SAME_FIELD[values.dtype.name] / 4
    np.testing.assert_allclose(values[some], expected, rtol=0, atol=tolerance)


CLOUDS = {
    "rough": (Exponential(20), cloud(8000, 3)),
    "turned": (VonKarman((60, 20, 5), hurst=0.1, angles=(30, 10, -20)), cloud(8000, 3)),
    "all at the cut": (PowerLaw(0, (19, 20)), cloud(8000, 3)),
    "map": (Exponential(20), cloud(8000, 2) + np.array([612_500, 5_757_030])),
    "line": (Exponential(20), cloud(8000, 1, 5000)),
    "section": (Exponential(20), cloud(8000, 3) * (1, 0, 1) + 7),
    "flat in x": (Exponential(20), cloud(8000, 3) * (0, 1, 1) - 7),
    "well": (Exponential(20), cloud(8000, 3) * (0, 0, 1) + 7),
    "sliver": (Exponential(20), cloud(8000, 3) * (1, 1e-12, 1) + 7),
}


@pytest.mark.parametrize("dtype", SAME_FIELD)
@pytest.mark.parametrize("name", CLOUDS)
def test_a_lattice_gives_the_plain_sum(name, dtype, lattices):
    model, points = CLOUDS[name]
    field = simulate(model, Points(points), seed=3, dtype=dtype, chunks=-1).compute()
    assert sum(count for count, _ in lattices) == len(points)
    assert_plain_sum(field, model, points, 3)


@pytest.mark.parametrize(
    "points",
    [
        np.r_[cloud(20_000, 3), cloud(50, 3, 1e7)],
        cloud(20_000, 3) + np.arange(20_000)[:, None] % 2 * 1e5,
    ],
    ids=["outliers", "two clusters"],
)
def test_far_points_do_not_spoil_the_lattice_of_the_others(points, lattices):
    field = simulate(Gaussian(20), Points(points), seed=3, chunks=-1).compute()
    assert sum(count for count, left in lattices if left < 1000) >= 19_500
    assert_plain_sum(field, Gaussian(20), points, 3)


@pytest.mark.parametrize(
    "points",
    [cloud(100, 3), cloud(2000, 3, 1e7), np.ones((2000, 3))],
    ids=["few", "far apart", "one place"],
)
def test_points_that_would_gain_nothing_are_summed_directly(points, lattices):
    field = simulate(Gaussian(20), Points(points), seed=3, chunks=-1).compute()
    assert not lattices
    assert_plain_sum(field, Gaussian(20), points, 3)


def test_the_prior_at_data_takes_no_shortcut_for_kriging_to_magnify(monkeypatch):
    sizes, original = [], lattice.at_points
    monkeypatch.setattr(lattice, "at_points", lambda *a: (sizes.append(len(a[0])), original(*a)))
    data = dgrf.Data(cloud(9, 2, 300), np.linspace(-1, 1, 9))
    simulate(Gaussian(20), Points(cloud(5, 2, seed=1)), data=data, seed=1).compute()
    assert sizes == [5]


def test_a_field_through_lattices_has_the_model_s_law(lattices, monkeypatch):
    """Direct sums are made to seem dear, since the law's cases are too small for a lattice."""
    monkeypatch.setattr(lattice, "_LEAST_PAIRS", 1)
    monkeypatch.setitem(lattice._COSTS, 4, replace(lattice._COSTS[4], direct=500))
    random = np.random.default_rng(0)
    place = cases.wells(random, 3)
    made = cases.Case("lattice", cases.CHEAP["srm"], Exponential((9, 6, 3)), place)
    fields, said = declare(made.observe(random, cases.anywhere(random, place)), realizations=100)
    assert not said
    assert not faults(made, fields)
    assert len(lattices) >= 100


@pytest.mark.filterwarnings("ignore:.*too smooth at lags")
@settings(max_examples=10)
@given(
    ndim=st.integers(1, 3),
    lengths=st.lists(st.sampled_from([3, 20, 400]), min_size=3, max_size=3),
    hurst=st.sampled_from([0.05, 0.5, 5]),
    origin=st.sampled_from([0, -50, 4e5]),
    sampling=st.sampled_from(["stratified", "random"]),
    dtype=st.sampled_from(list(SAME_FIELD)),
)
def test_chunks_of_points_do_not_matter(ndim, lengths, hurst, origin, sampling, dtype):
    rough = VonKarman(lengths[:ndim], hurst=hurst, angles=25 * (ndim > 1), variance=0.8)
    model = dgrf.CoModel({"a": rough + dgrf.Nugget(0.2), "b": Gaussian(30)}, 0)
    points = Points(cloud(12_000, ndim) ** 2 / 100 + origin)
    options = {"seed": 5, "method": SRM(2048, sampling), "dtype": dtype, "realizations": 2}
    whole = simulate(model, points, chunks=-1, **options).compute().isel(point=slice(300))
    direct = simulate(model, points, chunks=300, **options).isel(point=slice(300)).compute()
    assert abs(whole - direct).to_dataarray().max() < SAME_FIELD[dtype] / 2


@pytest.mark.parametrize("dtype", SAME_FIELD)
@given(
    size=st.tuples(st.integers(24, 130), st.integers(24, 70), st.integers(1, 3)),
    order=st.permutations(range(3)),
    stride=st.sampled_from([1, -1, 2]),
    hurst=st.sampled_from([0.05, 2]),
)
def test_the_cpu_s_own_transform_is_the_portable_one(dtype, size, order, stride, hurst):
    model = VonKarman((9, 5, 3), hurst=hurst, angles=(25, 10, 0))
    grid = Grid([size[a] * abs(stride) for a in order], (1, -0.7, 2), 4e5)
    window, fields = (slice(None, None, stride),) * 3, []
    for available in True, False:
        with (
            mock.patch.object(shortcuts, "available", return_value=available),
            mock.patch.object(nufft, "_PREPARED", SizedCache(0)),
        ):
            options = {"seed": 3, "method": SRM(999), "dtype": dtype, "chunks": -1}
            fields.append(simulate(model, grid, **options)[window].values)
    np.testing.assert_allclose(*fields, rtol=0, atol=SAME_FIELD[dtype] / 4)


PLANES = {
    "odd box": (Grid((97, 51, 5), (1, -0.7, 2), 5), True),
    "short last tiles": (Grid((1031, 1025), 0.1), True),
    "thin in y": (Grid((60, 3, 50)), True),
    "uneven x": (Grid.from_coords(stretched(5), np.arange(60), np.arange(50)), False),
}


@pytest.mark.parametrize("dtype", SAME_FIELD)
@pytest.mark.parametrize("name", PLANES)
def test_the_cpu_s_own_transform_gives_the_plain_sum(name, dtype):
    grid, taken = PLANES[name]
    model = VonKarman((9, 5, 3)[: grid.ndim], hurst=0.1, angles=25)
    with mock.patch.object(shortcuts, "transform_planes", wraps=shortcuts.transform_planes) as spy:
        field = simulate(model, grid, seed=3, dtype=dtype, chunks=-1).compute()
    assert spy.called == taken
    assert_plain_sum(field, model, nodes(grid), 3)


@pytest.mark.parametrize("side", [1, 1e4, 2.4e8, 1e10])
@pytest.mark.parametrize("count", [64, 95])
def test_the_direct_sum_in_float32_holds_for_any_number_of_turns(count, side):
    random = np.random.default_rng(0)
    points, rates = cloud(count, 3, side) + 1e6, random.uniform(-1, 1, (3, 700))
    amplitudes, phases = np.full(700, (2 / 700) ** 0.5, np.float32), random.random(700)
    select("cpu").sum_waves(out := np.ones(count, np.float32), points, amplitudes, phases, rates)
    expected = 1 + np.cos(2 * np.pi * ((phases + points @ rates) % 1)) @ amplitudes
    np.testing.assert_allclose(out, expected, rtol=0, atol=SAME_FIELD["float32"] / 4)


@pytest.mark.parametrize("count", [40, 70])
def test_the_direct_sum_in_float32_has_no_bias_that_grows_with_the_waves(count):
    options = {"seed": 1, "method": SRM(2**18)}
    single, double = (
        simulate(Exponential(1), Points(cloud(count, 3)), dtype=dtype, **options).values
        for dtype in SAME_FIELD
    )
    errors = single - double
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(count) < 1e-5
