"""A job gives what the same arguments give in Python."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf import DgrfError, DgrfWarning
from dgrf.io.store import read_recipe
from dgrf.jobs.job import load_job
from dgrf.simulation import provenance_of

GRID = "[grid]\nsize = [24, 16]\n"
MODEL = '[model]\nkind = "exponential"\nlength = 2\n'
PLAIN = GRID + MODEL
DATA = "[data]\npoints = [[3, 4], [15, 9], [20, 2]]\nvalues = [5, 7, 6.5]\n"

grid, model = dgrf.Grid((24, 16)), dgrf.Exponential(2)
data = dgrf.Data([[3, 4], [15, 9], [20, 2]], [5, 7, 6.5])


def same(built, expected):
    assert provenance_of(built).recipe == provenance_of(expected).recipe


@pytest.mark.parametrize(
    ("keys", "arguments"),
    [
        ("", {}),
        ('method = "fftma"\nrealizations = 3', {"method": "fftma", "realizations": 3}),
        ('method = {kind = "TurningBands", lines = 64}', {"method": dgrf.TurningBands(64)}),
        ('mean = 3\ndtype = "float64"', {"mean": 3, "dtype": "float64"}),
        ('mean = "linear"\n' + DATA, {"mean": "linear", "data": data}),
        ('transform = "normal_score"\n' + DATA, {"transform": dgrf.NormalScore(), "data": data}),
        (
            '[[transform]]\nkind = "mute"\npoints = [[1, 1]]\nradius = 2\n'
            '[[transform]]\nkind = "distribution"\nname = "beta"\nparameters = [1.8, 5]',
            {"transform": [dgrf.Mute([[1, 1]], radius=2), dgrf.Distribution("beta", [1.8, 5])]},
        ),
    ],
)
def test_keys_are_the_arguments_of_simulate(job, keys, arguments):
    loaded = job(f"seed = 1\n{keys}\n{PLAIN}")
    same(loaded.build(), dgrf.simulate(model, grid, seed=1, **arguments))
    assert loaded.identity is None
    same(job(loaded.as_toml()).build(), loaded.build())


def test_paths_start_from_the_job_file_but_a_given_output_does_not(job):
    Path("site").mkdir()
    Path("site/wells.csv").write_text("X;Y;Head\n3;4;5\n15;9;7\n20;2;6,5\n", encoding="utf-16")
    text = f"seed = 1\n{PLAIN}[data]\npath = '.\\wells.csv'\ncoords = ['x', 'y']\nvalues = 'head'"
    loaded = job(text, "site/a.toml")
    same(loaded.build(), dgrf.simulate(model, grid, seed=1, data=data))
    assert Path(loaded.output) == Path("site/a.zarr")
    assert job(text, "site/a.toml", output="b.zarr").output == "b.zarr"


def test_a_drawn_seed_is_kept_and_printed(job):
    loaded = job(PLAIN)
    assert loaded.seed_is_drawn
    same(job(loaded.as_toml()).build(), loaded.build())
    assert job(PLAIN).build().seed != loaded.build().seed
    assert job(PLAIN, default_seed=9).build().seed == 9
    assert job(f"seed = 1\n{PLAIN}", default_seed=9).build().seed == 1


def test_storage_options_are_not_printed(job):
    loaded = job(f'output = "s3://bucket/a.zarr"\nstorage_options.secret = "hush"\n{PLAIN}')
    assert (loaded.output, loaded.storage_options) == ("s3://bucket/a.zarr", {"secret": "hush"})
    assert "hush" not in loaded.as_toml()


def test_the_files_chunks_come_before_the_callers(job):
    assert job(PLAIN).build(8).data.chunksize == (8, 8)
    assert job(f"chunks = {{x = 12, y = 4}}\n{PLAIN}").build(8).data.chunksize == (4, 12)


def test_stretched_axes_from_lists_steps_and_files(job):
    Path("z.txt").write_text("depth\n9\n7\n2\n")
    axes = '[grid]\nx = [0, 1, 3]\ny = {size = 2, spacing = 5}\nz = {path = "z.txt"}\n'
    domain = dgrf.Grid.from_coords([0, 1, 3], [0, 5], [9, 7, 2])
    same(job(f"seed = 1\n{axes}{MODEL}").build(), dgrf.simulate(model, domain, seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mean.npy", "mean.txt", "mean.zarr"])
def test_a_mean_from_a_file_has_x_fastest(job, name):
    field = dgrf.simulate(model, grid, seed=1)
    mean = field.copy(data=np.arange(16 * 24.0).reshape(16, 24))
    np.save("mean.npy", mean)
    np.savetxt("mean.txt", mean.values.ravel())
    dgrf.write(mean, "mean.zarr")
    built = job(f'seed = 1\nmean.path = "{name}"\n{PLAIN}').build()
    np.testing.assert_allclose(built, field + mean, atol=1e-4)


@pytest.mark.slow
def test_kriging(job, run):
    stored = run(job(f'task = "krige"\nunits = "m/s"\n{PLAIN}{DATA}'))
    xr.testing.assert_allclose(stored, dgrf.krige(model, grid, data).compute())
    assert (stored.estimate.units, stored.variance.units) == ("m/s", "(m/s)^2")


def test_data_that_do_not_condition_still_give_the_mean(job):
    built = job(f"seed = 1\n{PLAIN}{DATA}condition = false").build()
    same(built, dgrf.simulate(model, grid, seed=1, mean=data.values.mean()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("keys", "values", "transform"),
    [
        ('"normal_score"', [5, 7, 6.5], dgrf.NormalScore([5, 7, 6.5])),
        (
            '"normal_score", weights = [8, 1, 1]',
            [5, 7, 6.5],
            dgrf.NormalScore([5, 7, 6.5], weights=[8, 1, 1]),
        ),
        ('"facies", proportions = [0.8, 0.2]', [0, 1, 1], dgrf.Facies([0.8, 0.2])),
    ],
)
def test_data_that_do_not_condition_leave_a_histogram_as_it_is(job, keys, values, transform):
    table = DATA.replace("[5, 7, 6.5]", str(values))
    built = job(f"seed = 1\ntransform = {{kind = {keys}}}\n{PLAIN}{table}condition = false").build()
    expected = dgrf.simulate(model, grid, seed=1, transform=transform)
    np.testing.assert_allclose(built, expected, atol=1e-4)


@pytest.mark.slow
def test_rescaling_is_exact_and_its_store_holds_a_recipe(job, run):
    loaded = job(f"realizations = 2\nrescale = {{mean = 3, sigma = 2}}\n{PLAIN}")
    field = run(loaded).field
    np.testing.assert_allclose(field.mean(["x", "y"]), 3, atol=1e-5)
    np.testing.assert_allclose(field.std(["x", "y"]), 2, atol=1e-5)
    assert read_recipe(loaded.output) is not None


def test_a_preview_of_a_huge_rescaled_field_computes_nothing(job):
    loaded = job(f"rescale = true\n[grid]\nsize = [8192, 8192, 8192]\n{MODEL}")
    assert loaded.build(preview=True).shape == (8192,) * 3


@pytest.mark.slow
def test_a_summary_replaces_the_ensemble_unless_it_is_kept(job, run):
    text = f'seed = 1\nrealizations = 9\nunits = "m"\n{PLAIN}[summary]\nquantiles = [0.5]\n'
    ensemble = dgrf.simulate(model, grid, seed=1, realizations=9).values
    stored = run(job(text + "thresholds = 1"))
    assert set(stored) == {"mean", "variance", "quantiles", "exceedance"}
    np.testing.assert_allclose(stored["quantiles"][0], np.median(ensemble, axis=0), atol=4e-4)
    assert [stored[name].units for name in ("mean", "variance", "exceedance")] == ["m", "m^2", "1"]
    kept = run(job(text + "keep_realizations = true", "kept.toml"))
    np.testing.assert_allclose(kept["mean"], kept["field"].mean("realization"), atol=1e-5)


SWEEP = f"""
seed = 1
method = "{{way}}"
{GRID}
[sweep]
across = [2, 3.5]
way = ["srm", "fftma"]
[model]
kind = "exponential"
length = ["{{across}}", 2]
"""


@pytest.mark.slow
def test_a_sweep_labels_each_case(job, run):
    stored = run(job(SWEEP)).field
    assert stored.dims == ("across", "way", "y", "x")
    assert stored.seed == 1
    for across, way in (2, "fftma"), (3.5, "srm"):
        expected = dgrf.simulate(dgrf.Exponential((across, 2)), grid, seed=1, method=way)
        np.testing.assert_allclose(stored.sel(across=across, way=way), expected, atol=2e-4)


@pytest.mark.parametrize("name", ["layer", "row", "column"])
def test_a_sweep_may_take_a_name_that_only_other_domains_use(job, name):
    text = SWEEP.replace("across", name)
    assert job(text).build().dims == (name, "way", "y", "x")
    with pytest.raises(DgrfError, match="cannot name a dimension"):
        job(text.replace(GRID, f"{GRID}angle = 30\n"))


@pytest.mark.slow
def test_a_sweep_resumes_its_own_store_and_no_other(job, run):
    first = run(job(SWEEP))
    next(path for path in Path("job.zarr/field/c").rglob("*") if path.is_file()).unlink()
    xr.testing.assert_equal(run(job(f"# the same job\n{SWEEP}")), first)
    with pytest.raises(DgrfError, match="overwrite"):
        run(job(SWEEP.replace('", 2]', '", 2.5]')))


@pytest.mark.slow
def test_units_and_crs_reach_the_store(job, run):
    pyproj = pytest.importorskip("pyproj")
    run(job(f'units = "K"\ncrs = "EPSG:32631"\ncoordinate_units.y = "m"\n{PLAIN}'))
    stored = xr.open_zarr("job.zarr")
    assert (stored.field.units, stored.field.grid_mapping, stored.y.units) == ("K", "crs", "m")
    assert stored.x.standard_name == "projection_x_coordinate"
    assert pyproj.CRS.from_cf(stored.crs.attrs).to_epsg() == 32631
    assert read_recipe("job.zarr") is not None
    with pytest.raises(DgrfError, match="not a known CRS"):
        job(f'crs = "UTM north"\n{PLAIN}').build()


@pytest.mark.parametrize(
    ("length", "flags"),
    [("2", []), ("[1.9, 2]", ["step is too large along x ("]), ("2.5", ["too small along y ("])],
)
def test_notes_name_the_badly_resolved_axes(job, length, flags):
    notes = job(PLAIN.replace("length = 2", f"length = {length}")).notes()
    assert len(notes) == len(flags)
    assert all(flag in note for flag, note in zip(flags, notes, strict=True))


def test_an_export_of_several_variables_asks_for_the_key_of_a_job(job):
    text = f'realizations = 2\nsummary = true\nexport = "a.bin"\n{PLAIN}'
    with pytest.raises(DgrfError, match=r'export: .* Choose one with variable = "name"'):
        job(text).build()


def test_a_small_domain_gets_a_note_only_without_data(job):
    text = '[grid]\nsize = 120\nspacing = 500\n[model]\nkind = "gaussian"\nlength = 10221\n'
    (note,) = job(text).notes()
    assert "too small along x (extent 59,500, length 10,220)" in note
    for task in "simulate", "krige":
        assert not job(f'task = "{task}"\n{text}[data]\npoints = [0]\nvalues = [1]\n').notes()


@pytest.mark.slow
def test_units_of_time_leave_numbers_as_numbers(job, run):
    units = 'units = "days since 2000-01-01"\ncoordinate_units.y = "days since 2000-01-01"'
    stored = run(job(f"seed = 1\n{units}\n{PLAIN}"))
    xr.testing.assert_allclose(stored.field, dgrf.simulate(model, grid, seed=1), atol=2e-4)


def test_a_power_law_has_no_length_to_resolve(job):
    assert not job(f'{GRID}[model]\nkind = "power_law"\nindex = -3\nband = [2, 10]').notes()


class TestOtherFiles:
    TEXT = f'seed = 1\nexport = "out/field.npy"\n{PLAIN}'

    def test_a_second_run_accepts_its_own_files(self, job, run):
        run(job(self.TEXT))
        stored = run(job(self.TEXT))
        np.testing.assert_array_equal(np.load("out/field.npy"), stored.field)
        assert [path.name for path in Path("out").iterdir()] == ["field.npy"]

    @pytest.mark.parametrize("stored_before", [False, True])
    def test_anything_else_is_kept_unless_overwritten(self, job, run, stored_before):
        if stored_before:
            run(job(self.TEXT))
        Path("out").mkdir(exist_ok=True)
        Path("out/field.npy").write_text("precious")
        with pytest.raises(DgrfError, match="holds something else"):
            run(job(self.TEXT))
        assert Path("out/field.npy").read_text() == "precious"
        assert Path("job.zarr").exists() == stored_before
        run(job(self.TEXT), overwrite=True)
        assert np.load("out/field.npy").shape == (16, 24)

    def test_an_input_is_never_an_output(self, job):
        np.save("mean.npy", np.zeros((16, 24)))
        with pytest.raises(DgrfError, match="an input of this job"):
            job(f'mean.path = "mean.npy"\nexport = "mean.npy"\n{PLAIN}')

    @pytest.mark.parametrize("spelling", ["file://{}/mean.zarr", "~/mean.zarr"])
    def test_an_input_is_never_the_store(self, job, tmp_path, monkeypatch, spelling):
        monkeypatch.setenv("HOME", str(tmp_path))
        dgrf.write(dgrf.simulate(model, grid, seed=1), "mean.zarr")
        with pytest.raises(DgrfError, match="an input of this job"):
            job(f'mean.path = "mean.zarr"\n{PLAIN}', output=spelling.format(tmp_path))

    @pytest.mark.parametrize("name", ["a.pdf", "a.svg"])
    def test_a_second_run_accepts_its_own_picture(self, job, run, monkeypatch, name):
        for seconds in "0", "100000":
            monkeypatch.setenv("SOURCE_DATE_EPOCH", seconds)  # Matplotlib's clock
            run(job(f'seed = 1\npicture = "{name}"\n{PLAIN}'))

    def test_an_impossible_export_is_refused_before_the_run(self, job):
        with pytest.raises(DgrfError, match="export: This format holds one variable"):
            job(f'task = "krige"\nexport = "a.bin"\n{PLAIN}{DATA}').build()


@pytest.mark.slow
def test_from_real_logs_to_an_ensemble_in_one_job(job, run, public_data):
    logs = public_data / "volve_15_9-19.csv"
    text = """
        seed = 1
        realizations = 4
        transform = [{kind = "trend", axes = "z"}, {kind = "normal_score"}]
        summary.keep_realizations = true
        [grid]
        x = [-400, 0, 400]
        y = [0]
        z = {path = "logs.csv", columns = "depth"}
        [data]
        path = "logs.csv"
        position = [0, 0]
        coords = "depth"
        values = {p = "DT", density = "RHOB"}
        [fit]
        kind = "von_karman"
        length = [100, 100, "fit"]
    """
    lines = logs.read_text().splitlines()
    Path("logs.csv").write_text("\n".join(lines[:2] + lines[2:3600:18]))
    with warnings.catch_warnings(action="ignore", category=DgrfWarning):
        loaded = job(text)
        stored = run(loaded)
        observed = dgrf.read_data("logs.csv", "depth", {"p": "DT", "density": "RHOB"})
    assert loaded.notes()[0].startswith("Fitted model: CoModel")
    for name, log in observed.values.items():
        known = np.isfinite(log)
        well, away = (stored.sel(x=x, y=0, z=observed.points[known, 0]) for x in (0, 400))
        assert np.abs(well[name] - log[known]).max() < 1e-3 * log[known].std()
        assert away[f"{name}_variance"].mean() > 0.1 * log[known].var()


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "examples").glob("*.toml")), ids=lambda p: p.name
)
def test_examples(run, path):
    Path(path.name).write_text(path.read_text().replace("[256, 256, 256]", "[48, 48, 48]"))
    assert not load_job(path).notes() or path.stem != "crust"
    stored = run(load_job(path.name))
    assert all(np.isfinite(array).all() and array.std() > 0 for array in stored.values())
    assert Path(f"{path.stem}.png").read_bytes().startswith(b"\x89PNG")


def test_a_fit_takes_kinds_and_pairs_as_a_model_does(job):
    points, (a, b) = np.arange(30.0), np.random.default_rng(0).normal(size=(2, 30))
    loaded = job(f"""
        grid.size = 30
        data = {{points = {points.tolist()}, values = {{a = {a.tolist()}, b = {b.tolist()}}}}}
        [fit]
        kind = {{a = "Exponential", b = ["Exponential"]}}
        length = 1
        nugget = 0
        correlation.a.b = 0.3
    """)
    both = dgrf.Data(points, {"a": a, "b": b})
    expected = dgrf.fit("exponential", both, length=1, nugget=0, correlation=0.3)
    assert loaded.notes()[0] == f"Fitted model: {expected!r}"


def test_a_summary_does_not_replace_a_variable_that_is_kept(job):
    models = "".join(f'models.{n} = {{kind = "gaussian", length = 2}}\n' for n in ("a", "a_mean"))
    loaded = job(f"realizations = 3\nsummary.keep_realizations = true\n{GRID}[model]\n{models}")
    with pytest.raises(DgrfError, match="'a_mean' names both"):
        loaded.build()
