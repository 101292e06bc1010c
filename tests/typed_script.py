"""A user's script, for mypy. A needless `ignore` is an error, so each one marks a refusal."""

from typing import assert_type

import xarray as xr

import dgrf
from dgrf.models import Model


def script(model: dgrf.Exponential, several: dgrf.CoModel, grid: dgrf.Grid) -> None:
    assert_type(dgrf.simulate(model, grid, realizations=3), xr.DataArray)
    assert_type(dgrf.simulate(several, grid), xr.Dataset)
    dgrf.simulate(model, grid, realisations=3)  # type: ignore[call-overload]

    data = dgrf.Data([[0, 0], [1, 2]], [1.0, 2.0])
    assert_type(dgrf.fit("exponential", data), Model)
    dgrf.fit("exponential", data, nuget=0.1)  # type: ignore[call-overload]
