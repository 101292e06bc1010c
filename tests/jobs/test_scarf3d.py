from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.transform import Rotation

from dgrf import DgrfError, DgrfWarning
from dgrf.jobs.legacy.scarf3d import our_angles
from dgrf.models.base import rotation

PLANE = {"dimension": 2, "npts": "40 30", "ds": 10, "acf": 0, "cl": "40 30"}
PLANE |= {"sigma": 0.05, "hurst": 0.3, "seed": 5}


def text(**changes):
    entries = (PLANE | changes).items()
    return "".join(f"# {key}\n{value}\n\n" for key, value in entries if value is not None)


@pytest.fixture
def scarf(job):
    return lambda content: job(content, "input.txt")


def correlation(field, lag):
    """At a lag in nodes, in (x, y, z) order."""
    ahead = tuple(slice(max(n, 0), min(n, 0) or None) for n in lag[::-1])
    behind = tuple(slice(max(-n, 0), min(-n, 0) or None) for n in lag[::-1])
    return (field[ahead] * field[behind]).mean() / (field**2).mean()


@pytest.mark.slow
@pytest.mark.parametrize(("method", "pad"), [(0, 0), (0, 1), (1, 0)])
def test_the_binary_file_holds_the_rotated_model_with_x_fastest(scarf, run, method, pad):
    angles = {"alpha": 30, "beta": -10, "gamma": 20}
    size = {"dimension": 3, "npts": "96 80 64", "cl": "50 30 20", "acf": 1, "hurst": None}
    stored = run(scarf(text(**size, **angles, method=method, pad=pad)))
    field = np.fromfile("random_field.bin", "<f4").reshape(64, 80, 96)
    np.testing.assert_array_equal(field, stored["field"])
    # The box holds V / ∫ρ² = 8,300 independent values, so the standard error is at most 0.016.
    assert field.std() == pytest.approx(0.05, rel=0.04)
    rows = Rotation.from_euler("ZYX", [30, -10, 20], degrees=True).as_matrix()
    for lag in (3, 0, 0), (0, 2, 0), (0, 0, 2), (3, 2, 0), (3, -2, 0), (0, 2, 1), (0, 2, -1):
        expected = np.exp(-((rows @ lag * 10 / [50, 30, 20]) ** 2).sum())
        assert correlation(field, lag) == pytest.approx(expected, abs=0.04)


def test_the_first_axis_is_that_of_the_program():
    first = rotation(*our_angles(30, -10, 20))[:, 0]
    np.testing.assert_allclose(first, [0.85287, -0.52128, 0.02970], atol=1e-5)


@given(*[st.sampled_from([-180, -90, -35, 0, 10, 90, 135, 400])] * 3)
def test_our_axes_are_the_rows_of_its_rotation(alpha, beta, gamma):
    ours = rotation(*our_angles(alpha, beta, gamma))
    np.testing.assert_allclose(ours, rotation(alpha, beta, gamma).T, atol=1e-9)


def test_a_positive_alpha_is_clockwise_in_a_plane(scarf):
    field = scarf(text(npts="128 128", cl="100 20", acf=1, alpha=45)).build().values
    assert correlation(field, (3, -3)) > 0.7 > 0.2 > correlation(field, (3, 3))


def test_its_srm_has_nothing_shorter_than_two_steps_and_the_rest_is_not_scaled_up(scarf):
    field = scarf(text(npts="256 256", cl="40 40", method=1)).build().values
    shortest, longest = ((1 + (k * 40) ** 2) ** -0.3 for k in (np.pi / 10, 2 * np.pi / 2560))
    assert field.var() == pytest.approx(0.05**2 * (longest - shortest), rel=0.05)


@pytest.mark.slow
def test_its_fim_keeps_the_corners_of_the_spectrum(scarf):
    # SCARF3D's own figures for 512³. With fixed amplitudes, short lags hardly depend on the size.
    size = {"dimension": 3, "npts": "192 96 64", "ds": 50, "cl": "1200 400 200", "hurst": 0.25}
    with pytest.warns(DgrfWarning, match="no waves under two steps"):
        field = scarf(text(**size, sigma=1)).build().values
    gammas = [np.mean(np.diff(field, axis=axis) ** 2) / 2 for axis in (2, 1, 0)]
    np.testing.assert_allclose(gammas, [0.023, 0.107, 0.217], atol=1.5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", [0, 1])
def test_rescaling_is_exact_and_muting_comes_after_it(scarf, run, method):
    run(scarf(text(method=method, rescale=1, filename="plain.bin")))
    plain = np.fromfile("plain.bin", "<f4").reshape(30, 40)
    assert (plain.mean(), plain.std()) == pytest.approx((0, 0.05), abs=1e-6)
    points = "# poi\n100 50\n# poi\n150, 80\n"
    run(scarf(text(method=method, rescale=1, mute=20, taper=50) + points))
    x, y = np.meshgrid(np.arange(40) * 10.0, np.arange(30) * 10.0)
    for px, py in (100, 50), (150, 80):
        plain *= (1 - np.cos(np.pi * np.clip((np.hypot(x - px, y - py) - 20) / 50, 0, 1))) / 2
    np.testing.assert_allclose(np.fromfile("random_field.bin", "<f4"), plain.ravel(), atol=2e-5)


@pytest.mark.slow
def test_the_printed_job_writes_the_same_file(scarf, job, run):
    original = scarf(text(alpha=20, rescale=1, poi="100 100", mute=30))
    run(original)
    run(job(original.as_toml(), "other/job.toml"))
    assert Path("other/random_field.bin").read_bytes() == Path("random_field.bin").read_bytes()


@pytest.mark.parametrize(
    "content",
    [
        text(npts="40,\n30", sigma="5d-2", ds="1.E1 metres", cl="40., 30 ! 2 lengths"),
        text(sigma=9) + "#SIGMA\n\n0.05\n",
        "A title\n# The seed is below\n" + text(nwriters=4).replace("\n", "\r\n"),
        text(hurst=None) + "# hurst exponent, from 0 to 1\n.3\n",
        text(npts="1*40 1*30"),
    ],
)
def test_fortran_spellings_and_repeats(scarf, content):
    assert scarf(content).as_toml() == scarf(text()).as_toml()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("# alhpa\n30\n", "Line 25.*Did you mean 'alpha'"),
        ("# filname\nout.bin\n", "Did you mean 'filename'"),
        ("# alpha 30\n", "no value"),
        ("# alpha\n# degrees\n30\n", "skipped"),
        ("# poi\n10 10\n", "Nothing is muted"),
        ("# beta\n10\n", "ignored in two dimensions"),
    ],
)
def test_what_is_skipped_is_said(scarf, extra, message):
    with pytest.warns(DgrfWarning, match=message):
        scarf(text() + extra)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sigma": "0,05"}, "Line 17.*decimals with a point"),
        ({"cl": "40 30 20"}, "cl takes 2 numbers, not 3"),
        ({"cl": "-40 30"}, "cl must be greater than 0"),
        ({"ds": "1O"}, "not a number"),
        ({"ds": "NaN"}, "ds takes 1 number, not 0"),
        ({"hurst": None}, "'# hurst' is missing"),
        ({"acf": 2}, "compiled into SCARF3D"),
        ({"method": 3}, "from 0 to 1"),
        ({"npts": "40.5 30"}, "whole number"),
        ({"npts": "2*2000000000"}, "beyond the limit"),
    ],
)
def test_faults_are_named(scarf, changes, message):
    with pytest.raises(DgrfError, match=message):
        scarf(text(**changes))
