"""`dgrf export`, `plot` and `report`."""

import numpy as np
import pytest

import dgrf
from tests.stores import command

GRID = dgrf.Grid((48, 40), (2, -2), (100, 50))
DATA = dgrf.Data([[110, 40], [150, 0]], [1, -1])
FIELD = dgrf.simulate(
    dgrf.Exponential((16, 6), angles=30), GRID, seed=1, method="fftma", realizations=2, data=DATA
)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "[red]field.zarr"
    dgrf.write(FIELD, path)
    return path


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_export_of_a_box(store, capsys):
    box = "--isel", "realization=1", "--isel", "x=2:10:3", "--sel", "y=40:44"
    assert command("export", store, "a.bin", *box) == 0
    expected = FIELD[1, 3:6, 2:10:3].values
    np.testing.assert_allclose(np.fromfile("a.bin", "<f4").reshape(3, 3), expected, atol=2e-4)
    assert "y: 3 from 44 to 40, step -2\n  x: 3 from 104 to 116, step 6" in capsys.readouterr().out
    assert command("export", store, "a.bin") == 1
    assert command("export", store, "a.bin", "--overwrite") == 0


@pytest.mark.parametrize(
    "selection",
    ["--isel x=48", "--isel x=100:150", "--isel x=5:5", "--isel z=0", "--sel x=10", "--sel y"],
)
def test_a_selection_beyond_the_field_is_refused(store, capsys, tmp_path, selection):
    assert command("export", store, "a.npy", *selection.split()) == 1
    assert capsys.readouterr().err.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_plot(store, tmp_path):
    assert command("plot", store) == 0
    assert (tmp_path / "[red]field.png").read_bytes().startswith(b"\x89PNG")
    assert command("plot", store) == 1


@pytest.mark.slow
def test_report_against_another_model(store, tmp_path, capsys):
    (tmp_path / "m.toml").write_text(
        '[model]\nkind = "exponential"\nlength = [16, 6]\nangles = -30'
    )
    assert command("report", store, "--model", "m.toml", "--realization", "1", "-o", "a.html") == 0
    assert "does not match the model. The variogram along +x" in capsys.readouterr().out
    assert "does not match" in (tmp_path / "a.html").read_text("utf-8")
    assert command("report", store, "--realization", "2") == 1


@pytest.mark.slow
def test_report_on_a_kriged_store(tmp_path, capsys):
    dgrf.write(dgrf.krige(dgrf.Exponential(5), dgrf.Grid(12), dgrf.Data([2, 7], [0, 1])), "k.zarr")
    assert command("report", "k.zarr") == 0
    assert "not compared" in capsys.readouterr().out
    assert "Exact, on a node" in (tmp_path / "k.html").read_text("utf-8")
