"""Covariates, intervals and transformed kriging, from job files."""

from pathlib import Path

import numpy as np
import pytest

import dgrf

HEIGHT = np.sin(np.arange(48.0)).reshape(6, 8)
JOB = """
    model = {kind = "exponential", length = 3}
    grid = {size = [8, 6]}
    output = "out.zarr"
    data = {path = "wells.csv", coords = ["x", "y"], values = "v", covariates = "h"}
    transform = {kind = "log_normal", mean = 1, sigma = 1}
    mean = {kind = "external_drift", maps.h = {path = "h.npy"}}
"""


@pytest.fixture
def options():
    Path("wells.csv").write_text("x,y,v,h\n1,1,<0.5,0.4\n6,2,2,\n3,4,0.9,-0.4\n7,5,1.4,0.1\n")
    np.save("h.npy", HEIGHT)
    return {
        "model": dgrf.Exponential(3),
        "domain": dgrf.Grid((8, 6)),
        "data": dgrf.read_data("wells.csv", ["x", "y"], "v", covariates="h"),
        "mean": dgrf.ExternalDrift({"h": HEIGHT}),
        "transform": dgrf.LogNormal(1, 1),
    }


@pytest.mark.slow
def test_a_job_simulates_as_python_does(job, run, options):
    stored = run(job("seed = 1\n" + JOB))
    np.testing.assert_allclose(stored["field"], dgrf.simulate(seed=1, **options), rtol=1e-4)
    assert stored["field"][1, 1] < 0.5


@pytest.mark.slow
def test_a_job_kriges_as_python_does(job, run, options):
    stored, expected = run(job('task = "krige"\n' + JOB)), dgrf.krige(**options)
    np.testing.assert_allclose(stored.to_dataarray(), expected.to_dataarray(), rtol=1e-6)


def test_a_map_needs_its_name(job, options):
    with pytest.raises(dgrf.DgrfError, match="maps must name each file"):
        job(JOB.replace("maps.h", "maps"))
