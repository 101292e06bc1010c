"""Each domain's field can be stored, resumed from the store alone, verified and reported on."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf import Exponential, Grid
from dgrf.io.store import open_store, read_recipe
from dgrf.report import compare
from tests.domains.test_layers import BASE, FAULTED, MAP, TOP
from tests.stores import command, write_part

pytestmark = pytest.mark.slow
TURNED = Grid((24, 20), 10, (1000, 2000), angle=40)
TRIANGLE = {
    "type": "Polygon",
    "coordinates": [[[900, 2000], [1200, 2100], [950, 2300], [900, 2000]]],
}
CASES = {
    "rotated": (Exponential((60, 12), angles=70), TURNED, None),
    "polygon": (Exponential((60, 12), angles=70), TURNED, TRIANGLE),
    "sphere": (Exponential(3000), dgrf.Sphere(Grid((24, 13), 15, (0, -90))), np.arange(24) < 20),
    "layers": (Exponential((90, 90, 6)), dgrf.Layers(MAP, TOP, BASE, 6, "top"), None),
    "corner-point": (Exponential((90, 90, 6)), FAULTED, None),
}


@pytest.mark.parametrize("case", CASES)
def test_a_store_resumes_verifies_and_is_judged(case, tmp_path, monkeypatch):
    monkeypatch.setattr("dgrf.io.store.plan._LARGEST_PLAIN_COORDINATE", 20)  # as if it were large
    monkeypatch.setattr("dgrf.report.references.COUNT", 16)
    model, domain, mask = CASES[case]
    data = dgrf.Data(domain.block(domain.whole).points[[2, -5]], [1.0, -1.0])
    chunks = {domain.dims[-1]: domain.shape[-1] // 2}
    field = dgrf.simulate(model, domain, data=data, mask=mask, seed=1, chunks=chunks)
    write_part(field, store := tmp_path / "a.zarr", 1)
    assert not command("resume", store)
    assert not command("verify", store)
    xr.testing.assert_allclose(open_store(store).field, field, atol=2e-4, rtol=0)
    comparison = compare(open_store(store), read_recipe(store))
    assert comparison.judged
    assert comparison.faults == []


def test_a_new_process_knows_every_kind_of_domain():
    code = "import dgrf.io.store, dgrf.core.values as v; print(*v.kinds(v.Value))"
    known = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"rotated_grid", "masked", "cells", "polygons", "sphere", "layers", "corner_point"} <= {
        *known
    }


def test_a_report_knows_which_way_a_grid_is_turned():
    model, grid = Exponential((60, 8), angles=70), TURNED.replace(size=(64, 64), spacing=5)
    field = dgrf.simulate(model, grid, seed=1).compute().to_dataset()
    assert compare(field, None, model).faults == []
    assert compare(field, None, model.replace(angles=30)).faults


def test_a_curvilinear_template_is_reported_on(tmp_path):
    radius, angle = np.meshgrid(np.arange(50, 70), np.arange(15) / 50)
    places = {"xc": radius * np.cos(angle), "yc": radius * np.sin(angle)}
    template = xr.DataArray(angle, {k: (("j", "i"), v) for k, v in places.items()}, ("j", "i"))
    dgrf.write(dgrf.simulate(Exponential(3), template, seed=1), store := tmp_path / "a.zarr")
    assert not command("report", store, "--output", tmp_path / "a.html")
    assert compare(open_store(store), None, Exponential(3)).faults == []
