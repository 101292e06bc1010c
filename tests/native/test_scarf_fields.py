"""What SCARF3D's interface computes. The ranks are played in this process, which is quick."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import dgrf
from dgrf.jobs.job import read_job
from dgrf.methods.tiled.cutting import HaloTooLong
from dgrf.methods.tiled.resolved import ResolvedField
from dgrf.native import scarf_fields, scarf_rank
from tests.native.support import Ranks, whole

pytestmark = pytest.mark.slow
PLANE = {"ds": 10, "cl": [80, 50], "hurst": 0.3}
SAME = {"rtol": 0, "atol": 2e-4}  # what a seed promises in single precision, for a σ of 1


@pytest.fixture(autouse=True, scope="module")
def _design_each_model_once():
    designs = {}

    def designed(model, step):
        if (key := (model.digest, step)) not in designs:
            designs[key] = ResolvedField(model, step)
        return designs[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scarf_fields, "ResolvedField", designed)
        yield


def nodes(size, step):
    return dgrf.Grid(size, step).block([slice(None)] * len(size)).points


def fim_covariance(model, lags, count):
    """Of SCARF3D's FIM: the spectrum, summed over the wavenumbers of a grid of unit steps."""
    ndim = len(lags[0])
    k = nodes((count,) * ndim, math.tau / count) - math.pi + math.pi / count
    power = model.expand(ndim).density(k)[0, 0] * (math.tau / count) ** ndim
    return np.cos(np.array(lags) @ k.T) @ power


@pytest.mark.parametrize(
    "model",
    [
        dgrf.VonKarman(4, hurst=0.1),
        dgrf.Gaussian(1),
        dgrf.VonKarman((9, 3), hurst=0.2, angles=30),
        dgrf.VonKarman((5, 4, 3), hurst=0.3, angles=(30, 20, 10)),
    ],
    ids=repr,
)
def test_the_filters_have_the_covariance_of_the_fourier_integral_method(model):
    ndim = model.ndim or 2
    lags = np.vstack([np.outer([0, 1, 2, 5], [1, -1, 1][:ndim]), np.eye(ndim, dtype=int)])
    found = ResolvedField(model.expand(ndim), 1.0).levels.covariance(lags[:, ::-1])[:, 0, 0]
    expected = fim_covariance(model, lags, {2: 256, 3: 64}[ndim])
    np.testing.assert_allclose(found, expected, atol=1e-3)
    np.testing.assert_allclose(found[0] - found[1:], expected[0] - expected[1:], rtol=0.01)


@pytest.mark.parametrize(("acf", "alpha"), [(0, 30), (1, 0)])
def test_method_0_has_the_variogram_of_the_fourier_integral_method(acf, alpha):
    field = whole([700, 700], acf=acf, ds=10, cl=[60, 20], hurst=0.2, sigma=3, alpha=alpha)
    shape = {"length": (6, 2), "sigma": 3, "angles": -alpha}  # SCARF3D's angles are clockwise
    model = dgrf.Gaussian(**shape) if acf else dgrf.VonKarman(hurst=0.2, **shape)
    lags = [(0, 0), (1, 0), (0, 1), (2, 1), (2, -1)]
    variance, *covariances = fim_covariance(model, lags, 256)
    # Some 10⁴ independent patches leave about 1% of sampling error.
    assert field.var() == pytest.approx(variance, rel=0.04)
    for (x, y), covariance in zip(lags[1:], covariances, strict=True):
        steps = (field - np.roll(field, (y, x), (0, 1)))[2:-2, 2:-2]
        assert np.mean(steps**2) / 2 == pytest.approx(variance - covariance, rel=0.03)


def test_method_0_has_no_mean_unless_it_is_padded():
    padded = whole([40, 30], pad=1, **PLANE)
    assert abs(padded.mean()) > 0.01
    np.testing.assert_allclose(whole([40, 30], **PLANE), padded - padded.mean(), atol=1e-5)
    # On a large mesh the mean comes from the coarse levels alone.
    large = {"ds": 1, "cl": [100, 100], "hurst": 0.3}
    means = [[whole([1100, 1001], n, pad=pad, **large).mean() for n in (1, 2)] for pad in (0, 1)]
    assert np.abs(means[0]).max() < 1e-3 < 0.05 < np.abs(means[1]).max()


def test_method_1_gives_the_field_of_scarf3d_s_input_file(tmp_path):
    keys = {"ds": 0.1, "sigma": 0.05, "hurst": 0.3, "method": 1, "mute": 0.2, "taper": 0.3}
    keys |= {"alpha": 30, "beta": -10, "gamma": 20}
    text = "".join(f"# {key}\n{value}\n" for key, value in keys.items())
    text += (
        "# dimension\n3\n# npts\n20 16 12\n# acf\n0\n# cl\n.7 .4 .3\n# seed\n-5\n# poi\n1 .5 .4\n"
    )
    expected = read_job(text, tmp_path / "input.txt").build().values
    field = whole([20, 16, 12], -5, cl=[0.7, 0.4, 0.3], poi=[1, 0.5, 0.4], **keys)
    np.testing.assert_allclose(field, expected, rtol=0, atol=2e-4 * 0.05)


@settings(max_examples=12)
@given(
    cuts=st.tuples(st.integers(0, 40), st.integers(0, 30)),
    ghosts=st.integers(0, 2),
    options=st.sampled_from([{}, {"dh": 5}, {"dh": 25}, {"method": 1}]),
    rescale=st.integers(0, 1),
)
def test_the_field_and_its_stats_do_not_depend_on_the_split(cuts, ghosts, options, rescale):
    options = PLANE | options | {"acf": 1, "rescale": rescale, "poi": [200, 90], "taper": 60}
    (expected,), stats = Ranks([([1, 1], [40, 30])], **options).execute(7)
    x, y = ([(0, min(cut + ghosts, n)), (cut, n)] for cut, n in zip(cuts, (40, 30), strict=True))
    parts = [([a + 1, c + 1], [b, d]) for a, b in x for c, d in y]
    ranks = Ranks(parts, **options)
    fields, split_stats = ranks.execute(7)
    for ((a, c), (b, d)), field in zip(parts, fields, strict=True):
        np.testing.assert_allclose(field, expected[c - 1 : d, a - 1 : b], **SAME)
    np.testing.assert_allclose(split_stats, stats, atol=1e-5)
    np.testing.assert_allclose(stats[2:4], [expected.std(), expected.mean()], atol=1e-6)
    assert ranks.nodes == 1200


@pytest.mark.parametrize("dh", [10, 25])
def test_small_pieces_give_the_same_field(dh, monkeypatch):
    options = PLANE | {"dh": dh, "rescale": 1, "poi": [200, 90], "mute": 40}
    points = np.random.default_rng(1).uniform(-300, 300, (200, 2))
    parts = [([1, 1], [30, 30]), ([28, 1], [50, 30])]
    expected = [Ranks(each, **options).execute(1) for each in (parts, [points])]
    monkeypatch.setattr(scarf_fields, "_PIECE", {2: 800})
    monkeypatch.setattr(scarf_rank, "_RESCALED_AT_ONCE", 64)
    for each, (fields, stats) in zip((parts, [points]), expected, strict=True):
        in_pieces, found = Ranks(each, **options).execute(1)
        np.testing.assert_allclose(np.hstack(in_pieces), np.hstack(fields), **SAME)
        np.testing.assert_allclose(found, stats, atol=1e-5)


@pytest.mark.parametrize("method", [0, 1])
@pytest.mark.parametrize("size", [[30, 20], [12, 10, 8]], ids=len)
def test_scattered_nodes_see_the_cartesian_field_in_both_precisions(size, method):
    options = {"cl": [0.8, 0.6, 0.5][: len(size)], "hurst": 0.3, "method": method}
    options |= {"poi": [0.5] * len(size), "taper": 0.4, "rescale": 1}
    expected = whole(size, ds=0.1, **options).ravel()
    order = np.random.default_rng(1).permutation(expected.size)
    parts = np.split(nodes(size, 0.1)[order], [100, 100])
    fields, _ = Ranks(parts, dh=0.1, dtype=np.float64, **options).execute(1)
    np.testing.assert_allclose(np.concatenate(fields), expected[order], **SAME)


@pytest.mark.parametrize("method", [0, 1])
def test_a_finer_mesh_with_the_same_dh_shows_the_same_field(method):
    options = PLANE | {"method": method, "dh": 10}
    fine = whole([79, 59], **options | {"ds": 5})
    np.testing.assert_allclose(fine[::2, ::2], whole([40, 30], **options), **SAME)
    (scattered,), _ = Ranks([nodes([79, 59], 5)], **options | {"ds": 0}).execute(1)
    np.testing.assert_allclose(scattered, fine.ravel(), **SAME)


def test_the_variance_between_the_lattice_s_nodes_is_a_little_lower():
    fine = whole([800, 800], ds=5, dh=10, cl=[100, 100], hurst=0.3, dtype=np.float64)
    assert 0.005 < 1 - fine[1::2, 1::2].var() / fine[::2, ::2].var() < 0.03


@pytest.mark.parametrize("method", [0, 1])
def test_ds_above_dh_cuts_the_spectrum_and_keeps_the_longer_waves(method):
    options = {"dh": 10, "cl": [60, 60], "hurst": 0.2, "method": method}
    (cut,), _ = Ranks([nodes([64, 64], 10)], ds=30, **options).execute(1)
    cut, full = cut.reshape(64, 64), whole([64, 64], ds=10, **options)
    window = np.outer(*[np.hanning(64)] * 2)
    k = np.hypot(*np.ix_(*[np.fft.fftfreq(64, 10) * math.tau] * 2)) / (math.pi / 30)
    kept, there = (np.abs(np.fft.fft2(field * window)) ** 2 for field in (cut, full))
    assert kept[k > 1.3].sum() < 1e-3 * there[k > 1.3].sum()
    assert kept[k < 0.7].sum() == pytest.approx(there[k < 0.7].sum(), rel=0.05)
    # A coarse Cartesian mesh is every third node of it.
    corners = {"nc": [0, 0], "fc": [630, 630]}
    np.testing.assert_allclose(whole([22, 22], ds=30, **options, **corners), cut[::3, ::3], **SAME)


@pytest.mark.parametrize("method", [0, 1])
def test_corners_give_a_small_mesh_the_field_and_flags_of_a_large_one(method):
    (large,), stats = Ranks([([1, 1], [60, 40])], method=method, **PLANE).execute(1)
    small = Ranks([([11, 6], [20, 15])], method=method, nc=[0, 0], fc=[590, 390], **PLANE)
    (field,), small_stats = small.execute(1)
    np.testing.assert_allclose(field, large[5:15, 10:20], **SAME)
    assert stats[:2].tolist() == small_stats[:2].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("cl", "flags"), [([63, 20], [1, 0]), ([20, 19], [0, 1]), ([62, 20], [0, 0])]
)
def test_the_flags_are_scarf3d_s(cl, flags):
    stats = Ranks([([1, 1], [40, 30])], acf=1, ds=10, cl=cl).execute(1)[1]
    assert stats[[0, 1, 4, 5, 6, 7]].tolist() == [*flags, 0, 0, 0, 0]


def test_rescaling_is_exact_and_muting_comes_last():
    plain = whole([40, 30], sigma=2, **PLANE).astype(float)
    rescaled = 2 * (plain - plain.mean()) / plain.std()
    np.testing.assert_allclose(whole([40, 30], sigma=2, rescale=1, **PLANE), rescaled, **SAME)
    weights, poi = 1, np.array([[100, 200], [150, 180]])
    for point in poi:
        distances = np.linalg.norm(nodes([40, 30], 10) - point, axis=1).reshape(30, 40)
        weights *= (1 - np.cos(np.pi * np.clip((distances - 25) / 60, 0, 1))) / 2
    muted = whole([40, 30], sigma=2, rescale=1, poi=poi, mute=25, taper=60, **PLANE)
    np.testing.assert_allclose(muted, rescaled * weights, **SAME)


@pytest.mark.parametrize("method", [0, 1])
def test_a_table_of_the_gaussian_spectrum_gives_the_gaussian_variogram(
    method, tmp_path, monkeypatch
):
    k = np.geomspace(1e-3, 12, 400)
    np.savetxt(path := tmp_path / "my spectrum.txt", np.c_[k, 7 * np.exp(-(k**2) / 4)])
    monkeypatch.setenv("DGRF_SPECTRUM", str(path if method else "overridden"))
    options = {"ds": 10, "cl": [40, 30], "sigma": 2, "spectrum": "" if method else str(path)}
    field = whole([500, 500], acf=2, method=method, **options)
    for axis, length in (1, 4), (0, 3):
        expected = 4 * (1 - math.exp(-1 / length**2))
        assert np.mean(np.diff(field, axis=axis) ** 2) / 2 == pytest.approx(expected, rel=0.04)


def test_a_spectrum_with_a_third_column_is_refused(tmp_path):
    (path := tmp_path / "spectrum.txt").write_text("1 0.1 1\n2 1 0.5\n3 10 0.001\n")
    with pytest.raises(dgrf.DgrfError, match="has 3 columns"):
        whole([8, 8], acf=2, spectrum=str(path), ds=10, cl=[40, 30])


def test_a_model_beyond_the_tiled_method_gets_srm_and_one_warning(monkeypatch):
    def refuse(*_):
        raise HaloTooLong

    monkeypatch.setattr(scarf_fields, "ResolvedField", refuse)
    with pytest.warns(dgrf.DgrfWarning, match="uses SRM") as caught:
        ranks = Ranks([([1, 1], [0, 0]), ([1, 1], [9, 4]), ([1, 5], [9, 8])], **PLANE)
    assert len(caught) == 1
    model = dgrf.VonKarman((80, 50), hurst=0.3).band_limited(20)
    expected = dgrf.simulate(model, dgrf.Grid((9, 8), 10), seed=3)
    np.testing.assert_allclose(np.vstack(ranks.execute(3)[0][1:]), expected, **SAME)


def test_all_ranks_take_srm_if_only_a_coarse_one_needs_it(monkeypatch):
    def refuse_a_band(model, step):
        if model.terms[0].limited:
            raise HaloTooLong
        return resolved(model, step)

    resolved = scarf_fields.ResolvedField
    monkeypatch.setattr(scarf_fields, "ResolvedField", refuse_a_band)
    parts, each = [([1, 1], [99, 99]), ([1, 1], [50, 50])], [{"ds": 10}, {"ds": 20}]
    with pytest.warns(dgrf.DgrfWarning, match="uses SRM"):
        ranks = Ranks(parts, each=each, **PLANE | {"dh": 10})
    fine, coarse = ranks.execute(3)[0]
    assert np.corrcoef(fine[::2, ::2].ravel(), coarse.ravel())[0, 1] > 0.8  # about 0 if unrelated


BOX = ([1, 1], [8, 8])


@pytest.mark.parametrize(
    ("parts", "options", "message"),
    [
        ([([0, 1], [8, 8])], {}, "fs counts from 1, but is 0 along x"),
        ([([1, 5], [8, 3])], {}, "fe is 3 along y"),
        ([([1, 1], [0, 8])], {}, "No rank has any nodes"),
        ([np.array([[1, 2], [3, np.nan]])], {"dh": 1}, "y must be finite, but is nan at node 2"),
        ([np.ones((3, 2))], {}, "dh must be greater than 0"),
        ([np.full((3, 2), 1e30)], {"dh": 1}, "dh = 1 is too small"),
        ([BOX], {"ds": 0}, "ds must be greater than 0"),
        ([BOX], {"dh": -1}, "dh must be 0 or more"),
        ([BOX], {"dh": 1e-5}, "ds = 10 is more than 64 times dh"),
        ([BOX], {"acf": 3}, "acf must be"),
        ([BOX], {"acf": 2}, "DGRF_SPECTRUM"),
        ([BOX], {"acf": 2, "spectrum": "absent.txt"}, "absent.txt does not exist"),
        ([BOX], {"cl": [1, -1]}, "cl must be greater than 0"),
        ([BOX], {"sigma": np.nan}, "sigma must be"),
        ([BOX], {"hurst": 0}, "needs a hurst"),
        ([BOX], {"hurst": 1.5}, "at most 1, not 1.5"),
        ([BOX], {"method": 2}, "method must be"),
        ([BOX], {"pad": -1}, "pad must be"),
        ([BOX], {"alpha": np.inf}, "alpha must be"),
        ([BOX], {"taper": -1}, "taper must be 0 or more"),
        ([BOX], {"poi": [1, np.nan]}, "poi"),
        ([BOX], {"nc": [0, 99]}, "far corner"),
        ([([1, 1], [2, 2])], {"method": 1}, "holds no wave"),
        ([([1, 1], [1, 1])], {"rescale": 1}, "constant"),
        ([BOX, BOX], {"each": [{}, {"cl": [80, 51]}]}, "Ranks 0 and 1 differ in acf, cl"),
        ([BOX, BOX], {"each": [{}, {"method": 1}]}, "differ in method"),
        ([BOX, BOX], {"each": [{}, {"ds": 5}]}, "differ in dh"),
    ],
)
def test_a_bad_argument_is_named(parts, options, message, monkeypatch):
    monkeypatch.delenv("DGRF_SPECTRUM", raising=False)
    with pytest.raises(dgrf.DgrfError, match=message):
        Ranks(parts, **PLANE | options).execute(1)
