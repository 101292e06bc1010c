import numpy as np
import pytest

import dgrf
from dgrf import Sigma
from dgrf.jobs.job import load_job

GRID = dgrf.Grid((6, 5), spacing=10)
PROFILE = np.array([[0.1], [0.08], [0.06], [0.04], [0.02]])


@pytest.mark.slow
def test_it_scales_the_same_field_and_honours_data():
    model, chain = dgrf.Exponential(20), [dgrf.Perturbation(3000), Sigma(PROFILE)]
    plain = dgrf.simulate(model, GRID, seed=1, dtype="float64")
    scaled = dgrf.simulate(model, GRID, seed=1, dtype="float64", transform=chain, chunks=2)
    np.testing.assert_allclose(scaled, 3000 * (1 + PROFILE * plain.values), rtol=1e-9)
    data = dgrf.Data([[10, 0], [30, 40]], [3300, 2950])
    field = dgrf.simulate(model, GRID, seed=1, transform=chain, data=data)
    np.testing.assert_allclose(field.values[[0, 4], [1, 3]], [3300, 2950], rtol=1e-5)


def test_a_job_reads_it_as_a_profile(tmp_path):
    (tmp_path / "sigma.csv").write_text("y,sigma\n0,0.1\n40,0.02\n")
    (tmp_path / "job.toml").write_text("""
    seed = 1
    grid = { size = [6, 5], spacing = 10 }
    model = { kind = "exponential", length = 20 }
    transform = { kind = "sigma", background = { path = "sigma.csv" } }
    """)
    plain = dgrf.simulate(dgrf.Exponential(20), GRID, seed=1)
    np.testing.assert_allclose(
        load_job(tmp_path / "job.toml").build(), PROFILE * plain.values, 1e-5
    )


def test_a_mean_or_a_variance_that_it_would_scale_too_is_pointed_out():
    with pytest.warns(dgrf.DgrfWarning, match="has mean 3000"):
        dgrf.simulate(dgrf.Exponential(20), GRID, seed=1, mean=3000, transform=Sigma(PROFILE))
    with pytest.raises(dgrf.DgrfError, match=r"falls to -0\.1"):
        Sigma(-PROFILE)
