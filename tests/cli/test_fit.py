from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import dgrf
from dgrf.cli import main
from dgrf.jobs.job import load_job
from dgrf.simulation import provenance_of

WELL = ["logs.csv", "--coords", "depth", "--position", "10,20"]


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, b = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2, 500)))
    depth = np.arange(500.0)
    table = pd.DataFrame({"depth": depth, "vp": 3000 + depth + 50 * a, "$v_{s$": 0.6 * a + 0.8 * b})
    table.to_csv("logs.csv", index=False)
    return table


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as exit:
        main(["fit", *arguments])
    return exit.value.code, *capsys.readouterr()


def test_the_printed_model_is_that_of_fit_and_runs_in_a_job(capsys, logs):
    options = ["--kind=exponential", "--length=50,50,fit", "--nugget=0", "--trend=z"]
    options.append("--normal-score")
    code, text, notes = run(capsys, *WELL, "--values", "vp,$v_{s$", *options)
    assert code == 0, notes
    assert matplotlib.image.imread("logs-fit.png").std() > 0

    names, steps = ["vp", "$v_{s$"], [dgrf.Trend(axes="z"), dgrf.NormalScore()]
    points = np.c_[0 * logs.depth, 0 * logs.depth, logs.depth]
    data = dgrf.Data(points, {name: logs[name] for name in names})
    model = dgrf.fit("exponential", data, length=(50, 50, None), nugget=0, transform=steps)
    Path("job.toml").write_text(
        f'output = "out.zarr"\nseed = 1\n[grid]\nsize = [2, 2, 9]\n[data]\npath = "logs.csv"\n'
        f'coords = ["depth"]\nposition = [10, 20]\nvalues = {names}\n{text}'
    )
    recipe = provenance_of(load_job("job.toml").build().vp).recipe
    assert (recipe.model, recipe.transform) == (model, tuple(steps))


def test_no_earlier_picture_is_lost(capsys):
    Path("logs-fit.png").write_text("mine")
    one = ["logs.csv", "--coords", "0", "--values", "2", "--kind", "exponential"]
    code, _, notes = run(capsys, *one)
    assert (code, "logs-fit-2.png" in notes) == (0, True)
    code, _, notes = run(capsys, *one, "--plot", "logs-fit.png")
    assert (code, "--overwrite" in notes) == (1, True)
    assert Path("logs-fit.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "one vertical well"),
        (["--length", "5,5,long"], "--length takes numbers or fit"),
        (["--kind", "sferical"], "Did you mean 'spherical'"),
        (["--plot", "fit.doc"], "picture format"),
    ],
)
def test_a_mistake_is_one_line(capsys, arguments, words):
    code, text, notes = run(capsys, *WELL, "--values", "vp", *arguments)
    assert (code, text, notes.count("\n")) == (1, "", 1)
    assert words in notes
