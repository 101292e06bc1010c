import re
from html.parser import HTMLParser

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf import DgrfError, Exponential, Grid, simulate
from dgrf.io.store import open_store, read_recipe
from dgrf.report import compare, comparison, references, sample, write_report
from dgrf.report.bands import Judge
from dgrf.simulation.recipe import provenance_of

MODEL = Exponential((12, 4), angles=30)
GRID = Grid((64, 56))
QUICK = dgrf.SRM(harmonics=1024)
PLACES = np.random.default_rng(0).uniform(0, 55, (400, 2))
DATA = dgrf.Data([[5, 5], [20, 31], [40.3, 12.6], [900, 0]], [1.0, 2.5, 0.4, 1.5])


def made(model=MODEL, domain=GRID, method="fftma", **options):
    """A field as a store would give it: its Dataset and its recipe."""
    result = simulate(model, domain, seed=1, method=method, **options)
    dataset = result.to_dataset() if isinstance(result, xr.DataArray) else result
    return dataset.compute(), provenance_of(next(iter(dataset.values()))).recipe


CASES = {
    "SRM": {"method": QUICK},
    "turning bands": {"method": dgrf.TurningBands(lines=32)},
    "FFT-MA": {},
    "exact FFT-MA": {"method": dgrf.FFTMA(periodic=True, exact=True), "domain": Grid((128, 96))},
    "FIM": {"method": "fim"},
    "3-D": {"model": Exponential((6, 2, 2), angles=30), "domain": Grid((20, 18, 16))},
    "stretched": {"domain": Grid.from_coords(np.arange(50) ** 1.1, np.arange(50)), "method": QUICK},
    "points": {"domain": dgrf.Points(PLACES), "method": QUICK},
    "conditioned log-normal": {"data": DATA, "transform": dgrf.LogNormal(1.5, 1)},
    # Classes keep less of the field, so it takes more nodes to tell.
    "facies": {"transform": dgrf.Facies([0.3, 0.7]), "domain": Grid((224, 192))},
    "varying mean": {"mean": np.arange(64.0)},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_it_tells_a_right_field_from_half_the_length_and_the_wrong_angle(case):
    options = {"model": MODEL} | CASES[case]
    dataset, recipe = made(**options)
    assert compare(dataset, recipe).faults == []
    model = options["model"]
    for wrong in model.replace(length=np.array(model.length) / 2), model.replace(angles=-30):
        assert compare(made(**options | {"model": wrong})[0], recipe).faults


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        Exponential(9).band_limited(4, 40),
        dgrf.PowerLaw(-2, (3, 50)) + dgrf.Nugget(0.2),
        dgrf.Gaussian(10, sigma=1e-3),
        dgrf.Nugget(2),
    ],
    ids=repr,
)
def test_unusual_models_pass_in_one_dimension(model):
    assert compare(*made(model, Grid(500), QUICK, mean=100.0)).faults == []


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fftma", "fim"])
def test_a_large_fft_field_is_judged_on_a_part(monkeypatch, method):
    monkeypatch.setattr(references, "_LARGEST_TORUS", 0)
    monkeypatch.setattr(references, "SRM", lambda: dgrf.SRM(4096))
    monkeypatch.setitem(sample._NODES, 2, 2**12)
    rough = dgrf.VonKarman((24, 8), hurst=0.2, angles=30)
    dataset, recipe = made(rough, Grid((128, 128), (1, 0.5)), method)
    result = compare(dataset, recipe)
    assert result.faults == []
    assert result.sample.domain.size == (64, 64)
    assert any("leaves out" in note for note in result.notes) == (method == "fim")
    assert compare(dataset, recipe, rough.replace(length=(48, 16))).faults


@pytest.mark.slow
def test_diagonals_are_named_by_coordinates_on_a_descending_axis():
    variograms = compare(*made(domain=Grid((40, 40), (1, -1)))).variables[0].variograms
    first = {curve.name: curve.model[0] for curve in variograms}
    expected = MODEL.variogram([[1, 0], [0, 1], [1, 1], [1, -1]])
    np.testing.assert_allclose([first[n] for n in ("x", "y", "+x +y", "+x −y")], expected)


@pytest.mark.slow
def test_it_knows_one_fields_variance_and_spectrum():
    findings = compare(*made(Exponential(20), Grid((64, 64)))).variables[0]
    # From 4,000 random pairs, whose semivariances scatter by 0.18.
    assert findings.moments[1].model[0] == pytest.approx(0.748, abs=4 * 0.18 / 4000**0.5)
    for curve in findings.spectra:
        # The simulations' mean is known 7 times better than one field, whose band is ±4σ.
        assert (abs(curve.typical - curve.model) < (curve.high - curve.low) / 14).all()


@pytest.mark.slow
def test_a_comodels_correlation_is_judged():
    pair = dgrf.CoModel({"a": Exponential(4), "b": Exponential(4, sigma=5)}, 0.8)
    data = dgrf.Data([[3, 3], [9, 20]], {"a": [1, np.nan], "b": [2, -4]})
    dataset, recipe = made(pair, data=data)
    assert compare(dataset, recipe).faults == []
    (fault,) = compare(dataset, recipe, pair.replace(correlation=0.2)).faults
    assert fault.startswith("b: The correlation with a")
    with pytest.raises(DgrfError, match="one variable"):
        compare(dataset, recipe, MODEL)


@pytest.mark.slow
def test_it_says_in_which_space_it_compares():
    steps = [dgrf.Trend(axes="y", coefficients=[5, 2]), dgrf.Mute([[30, 30]], radius=3, taper=4)]
    whole = compare(*made(transform=steps[0])).variables[0]
    assert "Gaussian side, after undoing Trend" in whole.compared.text
    field = dgrf.rescale(
        simulate(MODEL, GRID, seed=1, method="fftma", transform=steps, realizations=2)
    )
    muted = compare(field.to_dataset(), provenance_of(field).recipe, realization=1)
    assert "Mute cannot be undone" in muted.variables[0].compared.text
    assert muted.variables[0].variograms[0].model is None
    assert muted.faults == []


@pytest.mark.slow
def test_a_rescaled_field_is_compared_with_the_formula():
    field = dgrf.rescale(simulate(MODEL, GRID, seed=1, method="fftma"), mean=40, sigma=3)
    found = compare(field.to_dataset(), provenance_of(field).recipe)
    assert found.variables[0].compared.gaussian
    assert found.faults == []


@pytest.mark.slow
def test_a_missed_datum_is_a_fault():
    dataset, recipe = made(data=DATA)
    (misfit,) = compare(dataset, recipe).misfits
    assert (misfit.total, misfit.exact.tolist(), misfit.fault) == (4, [True, True, False], None)
    dataset["field"][31, 20] += 0.1
    assert compare(dataset, recipe).faults == ["A datum on a node is missed by 0.1."]


@pytest.mark.slow
def test_a_bias_that_the_references_share_is_pointed_out(monkeypatch):
    dataset, recipe = made()
    assert compare(dataset, recipe).notes == []
    honest = references.realize
    monkeypatch.setattr(references, "realize", lambda *a, **k: 1.3 * honest(*a, **k))
    assert "depart from the model's formula" in compare(1.3 * dataset, recipe).notes[0]


@pytest.mark.slow
def test_without_a_recipe_it_judges_only_against_a_given_model():
    dataset, _ = made(Exponential(5), Grid(400))
    assert not compare(dataset, None).judged
    assert compare(dataset + 7, None, Exponential(5)).faults == []
    assert compare(dataset, None, Exponential(10)).faults


@pytest.mark.slow
def test_bands_hold_their_promise():
    random, judge, trials = np.random.default_rng(0), Judge(1), 5000
    for weights in [1], [1] * 30, 0.5 ** np.arange(12):
        values = random.chisquare(1, (49, trials, len(weights))) @ np.array(weights)
        outside = judge.power("", np.arange(trials), values, None, 0, 0).outside.mean()
        assert outside < 0.01 + 4 * (0.01 / trials) ** 0.5


@pytest.mark.slow
def test_a_huge_field_is_only_sampled(monkeypatch):
    read = []

    def block(block_id=None):
        read.append(block_id)
        return np.random.default_rng(block_id).normal(size=(16, 16, 16))

    array = da.map_blocks(block, chunks=((16,) * 24,) * 3, meta=np.empty((0, 0, 0)))
    dataset = xr.Dataset(
        {"field": (("z", "y", "x"), array)}, dict.fromkeys("xyz", np.arange(384.0))
    )
    monkeypatch.setattr(comparison, "BUDGET", 10 * 16**3)
    assert compare(dataset, None).variables[0].moments[1].measured == pytest.approx(1, abs=0.04)
    assert 0 < len(read) <= 10


@pytest.mark.slow
def test_the_page_is_self_contained_and_names_stay_text(tmp_path):
    name = "<script>$\\frac{$ & 孔"
    model = dgrf.CoModel({name: Exponential(4)})
    dataset, recipe = made(model, Grid(64), data=dgrf.Data([3], {name: [1]}))
    dataset.attrs["<b>"] = "</table>"
    write_report(dataset, recipe, tmp_path / "a.html", title=name)
    tags, links, texts = set(), [], []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attrs):
            tags.add(tag)
            links.extend(value for key, value in attrs if key in ("src", "href"))

        def handle_data(self, data):
            texts.append(data)

    Reader().feed((tmp_path / "a.html").read_text("utf-8"))
    assert not tags & {"script", "b", "link"}
    assert [bool(re.match("data:image/png", link)) for link in links] == [True] * 5
    assert {f"Report on {name}", f"Statistics of {name}", "</table>", "Provenance"} <= set(texts)


def test_a_rotated_template_may_have_its_columns_first(tmp_path):
    template = simulate(MODEL, Grid((9, 9), angle=35), seed=1).compute().transpose()
    data = dgrf.Data([[float(template.x[2, 6]), float(template.y[2, 6])]], [2.0])
    field = simulate(MODEL, template, data=data, mean=0, seed=1, method=QUICK)
    dgrf.write(field, store := tmp_path / "a.zarr")
    (misfit,) = compare(open_store(store), read_recipe(store)).misfits
    assert misfit.exact.all()
    assert misfit.fault is None
