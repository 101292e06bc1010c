import warnings
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import dgrf
from dgrf.cli import main
from dgrf.fitting.fit import fit_in_full
from dgrf.jobs.job import load_job
from dgrf.plotting.fit_picture import draw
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_no_earlier_picture_is_lost(capsys):
    Path("logs-fit.png").write_text("mine")
    one = ["logs.csv", "--coords", "0", "--values", "2", "--kind", "exponential"]
    code, _, notes = run(capsys, *one)
    assert (code, "logs-fit-2.png" in notes) == (0, True)
    code, _, notes = run(capsys, *one, "--plot", "logs-fit.png")
    assert (code, "--overwrite" in notes) == (1, True)
    assert Path("logs-fit.png").read_text() == "mine"


@pytest.mark.slow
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


@pytest.mark.slow
def test_logarithms_are_fitted_by_likelihood_and_cross_validated(capsys):
    points = np.random.default_rng(0).uniform(0, 100, (150, 2))
    z = dgrf.simulate(dgrf.Exponential((30, 8), angles=50), dgrf.Points(points), seed=1).values
    pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "k": np.exp(z)}).to_csv("k.csv")
    options = ["--coords=x,y", "--values=k", "--kind=exponential", "--angles=fit"]
    code, text, notes = run(capsys, "k.csv", *options, "--log", "--method=likelihood")
    assert code == 0, notes

    job = (
        'output = "o.zarr"\nseed = 1\n[grid]\nsize = [9, 9]\nspacing = 11\n[data]\npath = "k.csv"\n'
    )
    job += 'coords = ["x", "y"]\nvalues = "k"\n'
    asked = '[fit]\nkind = "exponential"\nangles = "fit"\nmethod = "likelihood"\n'
    models = []
    for rest in text, asked + '[[transform]]\nkind = "log_normal"':
        Path("job.toml").write_text(job + rest)
        field = load_job("job.toml").build()
        models.append(provenance_of(field).recipe.model)
    assert models[0] == models[1]
    check = dgrf.cross_validate(models[0], dgrf.Data(points, z / z.std()))
    assert f"error {float(np.sqrt((check.residual**2).mean())):.3g}, against 1 for" in text
    assert "#   angles: standard error" in text


@pytest.mark.slow
def test_the_labels_of_logarithmic_axes_do_not_overlap(logs):
    for count, step in (12, 1), (40, 1000), (500, 0.001):
        data = dgrf.Data(logs.depth[:count] * step, np.sin(logs.depth[:count]))
        with warnings.catch_warnings(action="ignore"):
            figure = draw(fit_in_full("gaussian", data, nugget=0))
        figure.draw_without_rendering()
        axis, (low, high) = figure.axes[1].xaxis, figure.axes[1].get_xlim()
        shown = [t for t in axis.get_ticklabels(which="both") if low <= t.get_position()[0] <= high]
        boxes = [label.get_window_extent() for label in shown if label.get_text()]
        assert len(boxes) >= 2
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
