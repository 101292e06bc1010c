"""The command as a user runs it."""

import re
import shlex
import subprocess
import sys
import warnings

import numpy as np
import pytest
import typer
import xarray as xr
from scipy import stats

import dgrf
from dgrf import cli
from dgrf.cli import run

JOB = '[grid]\nsize = [24, 16]\n[model]\nkind = "gaussian"\nlength = 2\n'


def python(*arguments, folder=None):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)


@pytest.fixture
def main(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def main(*arguments):
        with pytest.raises(SystemExit) as stopped:
            cli.main(arguments)
        return stopped.value.code, *capsys.readouterr()

    return main


@pytest.mark.slow
def test_help_lists_the_commands_and_loads_no_large_library():
    result = python("-X", "importtime", "-m", "dgrf", "--help")
    assert {"run", "resume", "fit", "export", "report", "doctor"} <= set(result.stdout.split())
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "dask", "xarray", "numba", "matplotlib"}


COMMANDS = typer.main.get_command(cli._application()).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_names_no_python_type_and_has_examples_that_parse(main, name):
    code, text, _ = main(name, "--help")
    assert code == 0
    assert not re.search(r"<\w.*>|\b(TEXT|INTEGER|FLOAT)\b", text)
    examples = re.findall(rf"^    dgrf {name}\b([^>\n]*)", text.replace("\\\n", ""), re.MULTILINE)
    assert examples
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example))


@pytest.mark.slow
def test_the_list_of_commands_cuts_no_summary_short(main):
    assert "..." not in main("--help")[1].partition("Commands:")[2]


def test_version(main):
    assert main("--version") == (0, f"dgrf {dgrf.__version__}\n", "")


@pytest.mark.parametrize("length", ["length = -2", "length = nan", "lenght = 2", "length = [1]"])
def test_a_faulty_job_gives_one_line_and_writes_nothing(main, tmp_path, length):
    (tmp_path / "job.toml").write_text(JOB.replace("length = 2", length))
    code, _, error = main("run", "job.toml")
    assert (code, error.count("\n")) == (1, 1)
    assert error.startswith("Error: job.toml: model: ")
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


def test_a_printed_job_is_utf8_in_any_locale(main, tmp_path, monkeypatch):
    (tmp_path / "job.toml").write_text(f'units = "µs"\n{JOB}', encoding="utf-8")
    with open("printed.toml", "w", encoding="ascii") as file, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", file)
        assert main("run", "job.toml", "--print-job")[0] == 0
    assert 'units = "µs"' in (tmp_path / "printed.toml").read_text("utf-8")


def test_warnings_and_system_errors_are_plain_lines(main, monkeypatch):
    def failing():
        for _ in range(2):
            warnings.warn("[red]a\nb\x1b[2J", dgrf.DgrfWarning, stacklevel=1)
        raise PermissionError(13, "Permission denied", "a.zarr")

    failing.__name__ = "run"
    monkeypatch.setattr(run, "run", failing)
    assert main("run") == (1, "", "Warning: [red]a b\\x1b[2J\nError: a.zarr: Permission denied.\n")


@pytest.mark.slow
def test_scarf3d_input_runs_with_its_statistics_and_flags(tmp_path):
    keys = {"dimension": 2, "npts": "40 30", "ds": 10, "acf": 1, "cl": "90 15", "sigma": 0.25}
    keys |= {"seed": 1, "rescale": 1, "alhpa": 30}
    (tmp_path / "input.txt").write_text("".join(f"# {k}\n{v}\n" for k, v in keys.items()))
    result = python("-m", "dgrf", "run", "input.txt", folder=tmp_path)
    assert result.returncode == 0, result.stderr
    said = " ".join((result.stdout + result.stderr).split())
    for words in "Did you mean 'alpha'", "too small along x", "too large along y", "0.25":
        assert words in said
    assert np.fromfile(tmp_path / "random_field.bin", "<f4").std() == pytest.approx(0.25, rel=1e-4)


@pytest.mark.slow
def test_yellowstone_realisations_agree_with_kriging(tmp_path, public_data):
    samples = public_data / "yellowstone_samples.dat"
    data = dgrf.read_data(samples, coords=[0, 1], values=2)
    # Axes through every datum, so that passing through the data can be read off the store.
    x, y = (np.unique(column) for column in data.points.T)
    (tmp_path / "job.toml").write_text(f"""
        seed = 1
        realizations = 100
        [grid]
        x = {x.tolist()}
        y = {y.tolist()}
        [model]
        kind = "spherical"
        length = 12
        variance = 8943
        [data]
        path = '{samples}'
        coords = [0, 1]
        values = 2
    """)
    result = python("-m", "dgrf", "run", "job.toml", folder=tmp_path)
    assert result.returncode == 0, result.stderr
    fields = xr.open_zarr(tmp_path / "job.zarr")["field"].astype(float).load()
    at_data = fields.sel(x=xr.DataArray(data.points[:, 0]), y=xr.DataArray(data.points[:, 1]))
    assert np.abs(at_data - data.values).max() < 2e-4 * 8943**0.5

    model = dgrf.Spherical(length=12, variance=8943)
    kriged = dgrf.krige(model, dgrf.Grid.from_coords(x, y), data).compute()
    kriged = kriged.where(kriged["variance"] > 100)
    scores = (fields.mean("realization") - kriged["estimate"]) / np.sqrt(kriged["variance"] / 100)
    ratios = fields.var("realization", ddof=1) / kriged["variance"]
    # Each node is held to its exact sampling distribution, with 0.1% of chance over all of them.
    chance = 1e-3 / 2 / int(scores.count())
    assert np.abs(scores).max() < stats.norm.isf(chance)
    assert stats.chi2.ppf(chance, 99) / 99 < ratios.min()
    assert ratios.max() < stats.chi2.isf(chance, 99) / 99
    # There are at least as many independent gaps as data, so these are three standard errors.
    assert float(ratios.mean()) == pytest.approx(1, abs=3 * (2 / 99 / 100) ** 0.5)
    assert float((scores**2).mean()) == pytest.approx(1, abs=3 * (2 / 100) ** 0.5)
