"""What a user is told when an optional dependency is missing."""

import sys

import pytest

import dgrf


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("a.nc", "netCDF4", "netcdf"), ("a.tif", "rasterio", "raster")]
)
def test_the_error_names_the_extra(tmp_path, monkeypatch, name, module, extra):
    field = dgrf.simulate(dgrf.Gaussian(2), dgrf.Grid((4, 3)), seed=1)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(dgrf.DgrfError, match=rf"needs {module}: pip install 'dgrf\[{extra}\]'"):
        dgrf.export(field, tmp_path / name)
    assert not list(tmp_path.iterdir())
