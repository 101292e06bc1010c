import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from dgrf import DgrfError, DgrfWarning
from dgrf.jobs.job import load_job
from dgrf.jobs.legacy.hydrate import hydrate_share

# The parameters of table A1 of Huang, Bellefleur and Milkereit.
TABLE_A1 = "11.5116 0.24998 0\n9.1185 0.20667 0\n7.2964 0.27265 0\n0 0 0\n0 0 0\n4.5868 1 0.70352"
ENTRIES = {
    "box": "40.0 24.0 850.0 928.0 2.0",
    "logs": "logs.txt",
    "variables": 1,
    "conditioned": 1,
    "origin": "513185\t7705619 0",
    "ax": "6 6 6",
    "ay": "4 50 4",
    "realizations": 1,
    "rows": "5 0.25 0",
    "prefix": "test",
    "rock": 0,
}
DEPTHS = np.arange(850, 930, 2.0)
TRENDS = {"Vp": 1500 + DEPTHS, "Vs": 200 + 0.8 * DEPTHS, "Rho": 2000 + 0.1 * DEPTHS}


@pytest.fixture(autouse=True)
def logs(_in_an_empty_folder):
    """A well at the node (10, 5), with skewed residuals."""
    noise = signal.lfilter([0.8], [1, -0.6], np.random.default_rng(1).normal(size=(3, 40)))
    noise[1] = 0.9 * noise[0] + 0.44 * noise[1]
    residuals = np.exp(0.5 * noise) * [[200], [150], [30]]
    values = {name: TRENDS[name] + part for name, part in zip(TRENDS, residuals, strict=True)}
    columns = [column for name in TRENDS for column in (values[name], TRENDS[name])]
    np.savetxt("logs.txt", np.c_[np.full((40, 2), [513205, 7705629]), DEPTHS, *columns], "%.6f")
    return values


@pytest.fixture
def csim(job):
    def load(**changes):
        return job("".join(f"#{k}\n{v}\n" for k, v in (ENTRIES | changes).items()), "model.inp")

    return load


@pytest.mark.slow
def test_one_variable_passes_through_its_log(csim, run, logs):
    run(csim())
    field = np.fromfile("test3DVp_cond_ax6_ay4.bin", "<f8").reshape(40, 12, 20)
    np.testing.assert_allclose(field[:, 5, 10], logs["Vp"], atol=0.01)
    assert np.abs(field[:, 0, 0] - logs["Vp"]).mean() > 30


@pytest.mark.slow
def test_without_conditioning_the_logs_give_only_trend_and_histogram(csim, run, logs):
    run(csim(conditioned=0, realizations=8))
    fields = np.fromfile("test3DVp_uncond_ax6_ay4.bin", "<f8").reshape(8, 40, 12, 20)
    assert np.abs(fields[:, :, 5, 10] - logs["Vp"]).mean() > 30
    residuals = fields - TRENDS["Vp"][:, None, None]
    # Eight boxes hold 450 independent values, so a share has a standard error of 0.024 at most.
    for share in 0.1, 0.5, 0.9:
        level = np.quantile(logs["Vp"] - TRENDS["Vp"], share)
        assert (residuals < level).mean() == pytest.approx(share, abs=0.07)


@pytest.mark.slow
def test_table_a1_runs_with_the_nearest_valid_cross_model(csim, run, logs):
    with pytest.warns(DgrfWarning, match=r"Vp and Vs is not valid.*results is 0\.9[5-9]"):
        loaded = csim(variables=3, rows=TABLE_A1)
    run(loaded)
    residuals = []
    for name, log in logs.items():
        field = np.fromfile(f"test3D{name}_cond_ax6_ay4.bin", "<f8").reshape(40, 12, 20)
        np.testing.assert_allclose(field[:, 5, 10], log, atol=0.01)
        residuals.append((field - TRENDS[name][:, None, None]).ravel())
    correlation = np.corrcoef(residuals)
    assert correlation[0, 1] > 0.8  # skewing lowers that of the Gaussian fields
    assert np.abs(correlation[2, :2]).max() < 0.2


@pytest.mark.slow
def test_a_valid_cross_model_is_kept(csim):
    loaded = csim(variables=2, rows="5 0.25 0\n5 0.3 0.4\n5 0.35 0")
    model = tomllib.loads(loaded.as_toml())["model"]
    assert model["correlation"] == {"Vp": {"Vs": 0.6}}
    assert model["cross"]["Vp"]["Vs"]["hurst"] == 0.3


@pytest.mark.slow
def test_pairs_that_cannot_hold_together_give_way_in_proportion(csim):
    with pytest.warns(DgrfWarning, match=r"results is 0\.70[67]"):
        csim(variables=3, rows="\n".join(["5 0.5 0"] * 4 + ["0 0 0", "5 0.5 0"]))


@pytest.mark.slow
def test_every_pair_of_lengths_has_its_file_and_the_printed_job_agrees(csim, job, run):
    loaded = csim(ax="4 26 30", ay="4.5 4 8.5", conditioned=0)
    stored = run(loaded)
    files = {path.name: path.read_bytes() for path in Path().glob("*.bin")}
    assert len(files) == 4
    assert files["test3DVp_uncond_ax30_ay4.bin"] == stored.Vp.sel(ax=30, ay=4.5).values.tobytes()
    roughness = stored.Vp.diff("x").std(["x", "y", "z"])
    assert (roughness.sel(ax=30) < 0.8 * roughness.sel(ax=4)).all()
    assert job(loaded.as_toml()).identity == loaded.identity


@pytest.mark.slow
def test_the_hydrate_estimate_has_a_line_for_each_realisation(csim, run):
    rows = "5 0.5 0\n0 0 0\n5 0.5 0\n0 0 0\n0 0 0\n5 0.5 0"
    stored = run(csim(variables=3, rows=rows, rock=1, conditioned=0, realizations=2))
    shares = hydrate_share(stored.Vp.values, stored.Vs.values, stored.Rho.values)
    written = np.loadtxt("GHVol_uncond_np1_x40_y24_ax6_ay4_ds2.00.txt")
    np.testing.assert_allclose(written, shares.mean(axis=(1, 2, 3)), atol=1e-9)
    assert written.min() > 0


def test_hydrate_is_recovered_from_the_rock_that_holds_it():
    # A porosity of 0.3, half of it hydrate: the volumes of sand, clay and hydrate in the solid.
    solid = np.array([0.49, 0.21, 0.15]) / 0.85
    moduli = np.array([[36, 20.9, 6.41], [45, 6.85, 2.54]])
    bulk, shear = (moduli @ solid + 1 / (1 / moduli @ solid)) / 2
    ratios = np.array([0.85 / np.sqrt(bulk / shear + 4 / 3), 0.1, 0.9])
    density = 0.49 * 2650 + 0.21 * 2580 + 0.15 * 910 + 0.15 * 1000
    full = (2629 - density) / (2629 - 910)
    np.testing.assert_allclose(hydrate_share(1.0, ratios, density), [0.15, 0, full], atol=1e-5)


def test_stray_bytes_in_comments_are_harmless(csim):

    clean = csim().as_toml()
    Path("model.inp").write_bytes(
        b"#v1, v2, \xa1\xad \x81\x85 x\n" + Path("model.inp").read_bytes()
    )
    assert load_job("model.inp").as_toml() == clean


def test_a_trend_that_is_not_straight_is_reported(csim):
    table = np.loadtxt("logs.txt")
    table[20:, 4] += 100
    np.savetxt("logs.txt", table)
    with pytest.warns(DgrfWarning, match="off a straight line"):
        csim()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"box": "40 24 850 928"}, "Line 2.*takes 5 numbers, not 4"),
        ({"box": "40 24 928 850 2"}, "bottom not above the top"),
        ({"logs": "absent.txt"}, "neither here nor beside"),
        ({"variables": 4}, "from 1 to 3"),
        ({"variables": 2}, "takes 3 numbers, not 0"),
        ({"rows": "5 0.25 0\n5 0.25 0"}, "should be here"),
        ({"rows": "5 0 0"}, "hurst must be above 0"),
        ({"ax": "50 0 100"}, "reach its end"),
        ({"ax": "1 1 900", "ay": "1 1 900"}, "more than 1000 cases"),
        ({"ax": "4.1 0.1 4.2"}, "another output"),
        ({"rock": 1}, "needs Vp, Vs and density"),
        ({"prefix": "", "rock": ""}, "ends before"),
    ],
)
def test_faults_are_named(csim, changes, message):
    with pytest.raises(DgrfError, match=message), warnings.catch_warnings(action="ignore"):
        csim(**changes)
