import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client
from hypothesis import given, strategies as st

import dgrf.lazy.fft
from dgrf import (
    FFTMA,
    FIM,
    CoModel,
    Data,
    DgrfError,
    DgrfWarning,
    Exponential,
    Gaussian,
    Grid,
    Matern,
    Nugget,
    Points,
    PowerLaw,
    Spectrum,
    Spherical,
    simulate,
    white_noise,
)
from dgrf.lazy import Resources
from dgrf.methods.fft import covariance_filter
from dgrf.methods.fft.torus import fast_size
from tests.support import SAME_FIELD, assert_mean, nodes, products


def circular_model(model, shape):
    """The model at a torus's shortest lags."""
    index = nodes(Grid(shape[::-1]))
    period = np.array(shape[::-1])
    # Half a period is as short either way, so keep the model even by mirroring its far half.
    index = np.where(2 * index[:, -1:] > period[-1], -index % period, index)
    return model.covariance(np.where(2 * index > period, index - period, index)).reshape(shape)


def circular_covariance(field):
    return np.fft.ifftn(np.abs(np.fft.fftn(field)) ** 2).real / field.size


@pytest.mark.slow
@given(
    size=st.lists(st.integers(1, 23), min_size=1, max_size=3),
    chunks=st.sampled_from(["auto", 5, 8]),
    dtype=st.sampled_from(list(SAME_FIELD)),
    angle=st.sampled_from([0, 30, 90]),
)
def test_fftma_is_the_plain_convolution_of_its_noise(size, chunks, dtype, angle):
    grid = Grid(size)
    model = Spherical((5, 3, 2)[: grid.ndim], angles=angle * (grid.ndim > 1)) + Nugget(0.2)
    noise = white_noise(model, grid, seed=1, dtype="float64").values
    eigenvalues = np.fft.fftn(circular_model(model, noise.shape)).real
    plain = np.fft.ifftn(np.sqrt(eigenvalues.clip(0)) * np.fft.fftn(noise)).real
    field = simulate(model, grid, seed=1, method="fftma", chunks=chunks, dtype=dtype)
    np.testing.assert_allclose(
        field, plain[tuple(map(slice, grid.shape))], atol=SAME_FIELD[dtype] / 10
    )


@pytest.mark.slow
@pytest.mark.parametrize("size", [(45,), (24, 21), (16, 15, 14), (15, 16, 15)], ids=str)
@pytest.mark.parametrize(("angle", "chunks"), [(0, "auto"), (0, 4), (30, "auto"), (30, 4)])
def test_several_variables_are_the_plain_factor_times_their_noises(size, angle, chunks):
    grid = Grid(size)
    turned = Spherical((6, 3, 2)[: grid.ndim], angles=angle * (grid.ndim > 1))
    sills = np.array([[1, 0.5, 0.2], [0.5, 2, -0.4], [0.2, -0.4, 1]])
    model = CoModel.linear(
        "abc", [(turned, sills), (Spherical(4), 1 + np.eye(3)), (Nugget(1), sills / 9)]
    )
    method, index = FFTMA(periodic=True), nodes(grid)
    lags = np.where(2 * index > size, index - size, index)
    axes = tuple(range(grid.ndim))
    spectra = np.fft.fftn(model.covariance(lags).reshape(*grid.shape, 3, 3), axes=axes).real
    noise = white_noise(model, grid, seed=1, method=method, dtype="float64").to_dataarray().values
    sources = np.fft.fftn(np.moveaxis(noise, 0, -1), axes=axes)[..., None]
    plain = np.fft.ifftn(np.linalg.cholesky(spectra) @ sources, axes=axes).real[..., 0]
    fields = simulate(model, grid, seed=1, method=method, chunks=chunks, dtype="float64")
    np.testing.assert_allclose(fields.to_dataarray(), np.moveaxis(plain, -1, 0), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "length"), [((128, 128), 20), ((4000,), 30)], ids=str)
def test_the_round_off_of_a_smooth_variable_does_not_reach_a_rough_one(size, length, monkeypatch):
    model = CoModel({"a": Gaussian(length), "b": Exponential(length)}, correlation=0.5)

    def rough():
        return simulate(model, Grid(size), seed=1, method="fftma", dtype="float64").b.values

    def another_library(values, period, axis, backend):
        return (
            np.fft.irfft(values, period, axis, "forward").take(range(period // 2 + 1), axis)
            if period > 1
            else values
        )

    expected = rough()
    monkeypatch.setattr(covariance_filter, "_even_fft", another_library)
    assert 0 < np.abs(rough() - expected).max() < SAME_FIELD["float64"]


@pytest.mark.parametrize("size", [(64,), (33, 40), (20, 21, 15)], ids=str)
@pytest.mark.parametrize("coloured", [False, True])
def test_the_exact_filter_gives_each_realisation_the_model_s_covariance(size, coloured):
    model, grid = Spherical(7), Grid(size)
    noise = simulate(Exponential(2), grid, seed=1, dtype="float64") if coloured else None
    method = FFTMA(periodic=True, exact=True, noise=noise)
    field = simulate(model, grid, seed=1, method=method, dtype="float64", chunks=16).values
    np.testing.assert_allclose(
        circular_covariance(field), circular_model(model, grid.shape), atol=1e-10
    )


@pytest.mark.parametrize("size", [(64,), (33,), (32, 30), (15, 16, 17), (16, 15, 12)], ids=str)
def test_fim_has_fixed_amplitudes_and_holds_the_variance_that_it_reports(size):
    model = Exponential(2)
    field = simulate(
        model, Grid(size), seed=1, method=FIM(periodic=True), dtype="float64", chunks=8
    )
    ndim, cells = len(size), np.prod(size)
    k = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in field.shape), indexing="ij")
    peak = {1: 4, 2: 8 * np.pi, 3: 64 * np.pi}[ndim]
    expected = peak / (1 + 4 * np.square(k).sum(axis=0)) ** ((ndim + 1) / 2)
    expected.flat[0] = 0
    power = np.abs(np.fft.fftn(field.values)) ** 2 / cells
    np.testing.assert_allclose(power, expected, rtol=1e-3, atol=1e-20)
    assert float(field.var()) == pytest.approx(1 - field.attrs["unresolved_variance"])


@pytest.mark.slow
def test_fim_reports_the_variance_of_a_grid_too_large_to_sum():
    field = simulate(Exponential((3, 2), angles=20), Grid((900, 800)), seed=1, method=FIM(True))
    assert float(field.var()) == pytest.approx(1 - field.attrs["unresolved_variance"], abs=5e-4)


@pytest.mark.parametrize("kind", [FFTMA, FIM])
def test_opposite_faces_correlate_only_if_periodic(kind):
    for periodic, expected in (True, 0.905), (False, 0.0):
        field = simulate(
            Exponential(10), Grid(128), seed=1, method=kind(periodic), realizations=4000
        )
        values, missing = field.values, field.attrs.get("unresolved_variance", 0)
        assert_mean(values[:, 0] * values[:, -1], expected, bias=missing)


def impulse_covariance(model, grid, **settings):
    """The ensemble covariance between the first node and all others, with no sampling error."""
    shape = white_noise(model, grid, method=FFTMA(**settings)).shape
    spike = np.zeros(shape)
    spike.flat[0] = 1
    torus, periodic = Grid(shape[::-1], grid.spacing), FFTMA(True, noise=spike, tolerance=0.9)
    response = simulate(model, torus, method=periodic, dtype="float64").values
    return (circular_covariance(response) * response.size)[tuple(map(slice, grid.shape))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "grid"),
    [
        (Gaussian(0.5), Grid((256, 256), 1 / 256)),
        (Exponential((30, 3), angles=35), Grid((60, 50), (1, -1))),
        (Exponential((9, 4, 2), angles=(40, 30, 10)), Grid((24, 20, 16))),
        (Exponential(40), Grid((32, 32))),
    ],
    ids=["smooth and long", "rotated", "box", "longer than the grid"],
)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
@pytest.mark.filterwarnings("ignore:With this method.*Use (periodic=False|a smaller tolerance)")
def test_the_padding_holds_the_covariance_to_the_tolerance(model, grid, tolerance):
    error = impulse_covariance(model, grid, tolerance=tolerance).ravel() - model.covariance(
        nodes(grid)
    )
    assert np.abs(error).max() < tolerance
    reported = simulate(model, grid, method=FFTMA(tolerance=tolerance)).attrs["clipped_variance"]
    assert reported == pytest.approx(error[0], abs=1e-9)


def test_clipping_on_a_periodic_grid_is_reported():
    with (
        pytest.warns(DgrfWarning, match="variogram at lag"),
        pytest.warns(DgrfWarning, match="negative eigenvalues"),
    ):
        field = simulate(Gaussian(0.5), Grid((512, 512), 1 / 256), method=FFTMA(periodic=True))
    assert field.attrs["clipped_variance"] == pytest.approx(0.0083, abs=1e-4)


def test_a_spectrum_that_the_grid_cannot_resolve_is_reported():
    with pytest.warns(DgrfWarning, match="has only 50% of the model's variance"):
        simulate(PowerLaw(0, (1, None)), Grid(500), method=FFTMA(periodic=True))


def test_a_periodic_band_is_not_blamed_on_the_period_or_the_step():
    with pytest.warns(DgrfWarning, match="few of the band's longest waves"):
        simulate(PowerLaw(-11 / 3, (2, 16)), Grid((32,) * 3), method=FFTMA(periodic=True))


@pytest.mark.slow
def test_correlated_noises_give_correlated_fields():
    model, grid = Gaussian(3), Grid((96, 96))
    first, other = (white_noise(model, grid, seed=seed, realizations=30) for seed in (1, 2))
    second = 0.75 * first + np.sqrt(1 - 0.75**2) * other
    # The exact filter keeps only phases, whose correlation is (π/4)·ρ·₂F₁(½, ½; 2; ρ²).
    for exact, expected in (False, 0.75), (True, 0.6432):
        a, b = (
            simulate(model, grid, method=FFTMA(exact=exact, noise=noise), realizations=30).values
            for noise in (first, second.values)
        )
        assert_mean(products(a, (0, 0), b), expected, power=0.012)


def test_changing_the_noise_in_one_place_changes_the_field_only_there():
    model, grid = Gaussian(2), Grid((60, 50))
    field = simulate(model, grid, seed=3, method="fftma").values
    noise = white_noise(model, grid, seed=3).values.copy()
    noise[20:25, 30:35] *= -1
    changed = simulate(model, grid, method=FFTMA(noise=da.from_array(noise, 17)), chunks=20).values
    assert np.abs(changed - field)[20:25, 30:35].max() > 0.3
    assert np.abs(changed - field)[:, :20].max() < 1e-3


@pytest.mark.slow
def test_the_noise_of_several_variables_goes_back_in():
    model, grid = CoModel({"a": Exponential(2), "b": Gaussian(3)}, 0.5), Grid((20, 16))
    given = simulate(model, grid, method=FFTMA(noise=white_noise(model, grid, seed=4)))
    assert given.equals(simulate(model, grid, seed=4, method="fftma"))


@pytest.mark.slow
@pytest.mark.parametrize("chunks", ["auto", 7])
def test_noise_conditioning_is_the_paper_s_matrix_formula(chunks):
    model, grid, where = Spherical(6), Grid((16, 15)), [17, 40, 41, 200]
    data, noise = (
        Data(nodes(grid)[where], [1, -1, 0.5, 2]),
        np.random.default_rng(0).normal(size=240),
    )
    root = np.fft.ifftn(np.sqrt(np.fft.fftn(circular_model(model, grid.shape)).real)).real
    matrix = np.array(
        [np.roll(root, tuple(p[::-1]), (0, 1)).ravel() for p in nodes(grid).astype(int)]
    )
    for start in noise, 0 * noise:  # a realisation, and the exact interpolator
        changed = start.copy()
        changed[where] += np.linalg.solve(
            matrix[where][:, where], data.values - matrix[where] @ start
        )
        own = start.reshape(grid.shape) if start.any() else 0
        method = FFTMA(periodic=True, noise=own, conditioning="noise")
        field = simulate(model, grid, data=data, mean=0, method=method, chunks=chunks, dtype="f8")
        np.testing.assert_allclose(field.values.ravel(), matrix @ changed, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("size", [97, 360, 1001])
@pytest.mark.parametrize(
    "method",
    [FFTMA(), FFTMA(True, exact=True), FFTMA(conditioning="noise"), FIM(), FIM(True)],
    ids=repr,
)
def test_a_line_in_several_chunks_is_folded_and_stays_the_same(method, size):
    data = None if method.periodic else Data([-4, 50], [1, 2])
    options = {"seed": 1, "method": method, "data": data, "realizations": 2, "dtype": "float64"}
    whole, cut = (
        simulate(Exponential(3) + Nugget(0.1), Grid(size), chunks=c, **options) for c in (-1, 80)
    )
    assert any(name.startswith("middle") for name in cut.data.dask.layers)
    assert abs(whole - cut).max() < SAME_FIELD["float64"]


@pytest.mark.slow
def test_a_cluster_that_rechunks_through_its_disks_gives_the_same_fields():
    model, grid = Exponential((5, 3, 2), angles=20), Grid((33, 30, 28))
    data = Data([[3, 4, 5], [10.5, 2.2, 20]], [1, -1])
    cases = [{"method": m, "data": d} for m in ("fftma", "fim") for d in (None, data)]
    cases += [{"method": "srm", "data": data}, {"method": "turning_bands"}]
    local = [simulate(model, grid, seed=1, realizations=2, **case).values for case in cases]
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        Client(dashboard_address=None, **cluster),
        dask.config.set({"array.rechunk.method": "p2p"}),
    ):
        for case, expected in zip(cases, local, strict=True):
            field = simulate(model, grid, seed=1, realizations=2, chunks=12, **case)
            np.testing.assert_allclose(field, expected, atol=SAME_FIELD["float32"])


def test_a_transform_that_cannot_fit_is_refused_with_numbers(monkeypatch):
    monkeypatch.setattr(dgrf.lazy.fft, "resources", lambda: Resources(False, 1, 2, 8 * 2**30))
    with pytest.raises(DgrfError, match=r"needs about \d+.* GiB.*8\.00 GiB.*distributed\.Client"):
        simulate(Exponential(5), Grid((2048,) * 3), method="fftma")

    class FullDisks:
        def run(self, function):
            return {"worker": 2**30}

    monkeypatch.setattr(dgrf.lazy.fft, "resources", lambda: Resources(True, 2, 1, 8 * 2**30))
    monkeypatch.setattr(dgrf.lazy.fft, "current_client", FullDisks)
    with pytest.raises(DgrfError, match=r"GiB of scratch disk per worker, and there is 1\.00 GiB"):
        simulate(Exponential(5), Grid((2048,) * 3), method="fim")


@pytest.mark.parametrize(
    ("domain", "method", "more", "message"),
    [
        (Points([0, 1]), "fftma", {}, "not points. Use method='srm' or 'turning_bands'"),
        (Grid.from_coords([0, 1, 3]), "fim", {}, "unevenly spaced"),
        (Grid((64,) * 3, 1e-3), "fftma", {}, "would pad 64×64×64 nodes.*method='srm'"),
        (Grid(9), FFTMA(noise=np.ones(9)), {}, r"shape \(9,\), but the padded grid has \(\d+,\)"),
        (Grid(9), FFTMA(conditioning="noise"), {"data": Data([2.5], [1])}, r"nodes.*\[2\.5\]"),
    ],
)
def test_what_the_fft_cannot_serve_is_refused(domain, method, more, message):
    with pytest.raises(DgrfError, match=message):
        simulate(Exponential(3), domain, method=method, **more)


@given(st.integers(1, 5000))
def test_fast_sizes_are_the_next_with_small_factors(least):
    assert fast_size(least) == next(n for n in range(least, 2 * least + 1) if 210**13 % n == 0)


def test_a_spectrum_gives_the_same_filter_as_its_covariance():
    spectrum = Spectrum(lambda k: np.exp(-25 * k**2), sigma=1)
    a, b = (
        simulate(m, Grid((96, 96)), seed=1, method=FFTMA(True)) for m in (spectrum, Gaussian(10))
    )
    assert abs(a - b).max() < 1e-3


@pytest.mark.slow
def test_an_axis_of_one_node_and_coordinates_of_few_digits():
    shares = []
    for unit in 1e-3, 1e3:
        x = (np.arange(24) * 0.147 * unit).astype(np.float32)
        field = simulate(Exponential(unit), Grid.from_coords(x, x, [0]), method="fim")
        shares.append(field.attrs["unresolved_variance"])
    assert shares[0] == pytest.approx(shares[1], abs=1e-4)
    assert shares[0] < 0.1


@pytest.mark.slow
def test_fim_delivers_the_correlation_although_it_leaves_out_the_finest_scales():
    model = CoModel({"a": Matern(5, nu=0.15), "b": Exponential(5)}, 0.7)
    fields = simulate(model, Grid((128, 128)), seed=1, method="fim", realizations=30).compute()
    scale = np.sqrt(float((fields.a**2).mean() * (fields.b**2).mean()))
    assert_mean(products(fields.a, (0, 0), fields.b) / scale, 0.7, power=0.015)


def test_a_periodic_section_is_not_periodic_across_itself():
    field = simulate(Exponential(5), Grid((64, 64, 1)), method=FIM(periodic=True))
    assert 0 < field.attrs["unresolved_variance"] < 0.1
