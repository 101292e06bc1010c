import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf.cli import main

VALUES = np.arange(1, 7, dtype="f4").reshape(2, 3)


def command(*words):
    with pytest.raises(SystemExit) as end:
        main(words)
    return end.value.code or 0


@pytest.mark.slow
def test_the_options_of_formats_and_pictures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    dgrf.write(xr.DataArray(VALUES, {"y": [0, 5], "x": [0, 5, 10]}, name="field").chunk(), "a.zarr")
    assert command("export", "a.zarr", "a.bin", "--order", "x,y", "--byte-order", "big") == 0
    assert np.fromfile("a.bin", ">f4").tolist() == VALUES.T.ravel().tolist()
    assert "big-endian float32, slowest dimension first:\n  x: 3" in capsys.readouterr().out
    assert command("export", "a.zarr", "a.grdecl", "--keyword", "satnum") == 0
    assert (tmp_path / "a.grdecl").read_text().split()[-8:] == ["SATNUM", *"123456", "/"]
    assert command("plot", "a.zarr", "--scale", "log", "--down", "y") == 0
    assert command("plot", "a.zarr", "--scale", "lg", "--overwrite") == 1
    assert "Did you mean 'log'" in capsys.readouterr().err
