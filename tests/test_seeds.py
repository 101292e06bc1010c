"""A seed gives the same field in every release.

The values in seeds.json were drawn by the first release, and every other test says that they are
right. Add cases, with `python -m tests.test_seeds`; never change those that are there. The one
exception was "srm, covariance", which depended on the processor, and moved by 4e-5 in 0.2.0.
"""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy._core._multiarray_umath import __cpu_dispatch__, __cpu_features__

import dgrf
from tests.support import METHODS, SAME_FIELD

PINNED = Path(__file__).with_name("seeds.json")
SOLID = dgrf.VonKarman((6, 4, 3), hurst=0.3, angles=(30, 10, -20)) + dgrf.Nugget(0.1)
PLANE, BOX = dgrf.Grid((24, 20), (1, -0.8), 5), dgrf.Grid((12, 10, 8))
UNLIKE = dgrf.CoModel({"a": dgrf.Exponential(4), "b": dgrf.Matern((3, 2), nu=1)}, 0.6)
DATA = dgrf.Data([[7, 1], [12.5, -3.3], [2, 8]], [1, -0.5, 0.2], [0, 0, 0.1])
SETTINGS = {
    "solid": (SOLID, BOX, {}),
    "line": (dgrf.Spherical(9), dgrf.Grid(50), {}),
    "smooth": (dgrf.Gaussian((5, 3), angles=20), PLANE, {}),
    "power law": (dgrf.PowerLaw(-3, (3, 12)), PLANE, {}),
    "spectrum": (dgrf.Spectrum(lambda k: k**6 * np.exp(-8 * k), sigma=1), PLANE, {}),
    "covariance": (dgrf.Covariance(lambda t: (1 + t) * np.exp(-t), length=2), PLANE, {}),
    "band": (dgrf.Exponential(4).band_limited(3), PLANE, {}),
    "variables": (UNLIKE, PLANE, {}),
    "data": (dgrf.Exponential(5) + dgrf.Nugget(0.1), PLANE, {"data": DATA}),
}
CASES = {
    f"{method}, {name}": (model, domain, {"method": method} | options)
    for method in METHODS
    for name, (model, domain, options) in SETTINGS.items()
} | {
    "srm, random": (SOLID, BOX, {"method": dgrf.SRM(1000, "random")}),
    "turning_bands, points": (
        SOLID,
        dgrf.Points(np.arange(60).reshape(20, 3) % 7 * 1.3),
        {"method": "turning_bands"},
    ),
    "fftma, exact": (dgrf.Spherical(5), PLANE, {"method": dgrf.FFTMA(periodic=True, exact=True)}),
}


def some_values(case):
    model, domain, options = CASES[case]
    field = dgrf.simulate(model, domain, seed=2026, realizations=2, dtype="float64", **options)
    values = (field.to_dataarray() if isinstance(model, dgrf.CoModel) else field).values.ravel()
    return values[np.linspace(0, values.size - 1, 5).astype(int)]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_seed_still_gives_its_field(case):
    pinned = json.loads(PINNED.read_text())[case]
    np.testing.assert_allclose(some_values(case), pinned, rtol=0, atol=SAME_FIELD["float64"])


def rough_fields():
    """Fields whose shortest waves feel the last digits of a spectrum."""
    models = [
        dgrf.Covariance(lambda t: np.exp(-t), length=10),
        dgrf.Covariance(lambda t: np.exp(-(t**0.5)), length=10),
        dgrf.Spectrum(lambda k: (1 + k * k) ** -1.7, length=10, sigma=1),
        dgrf.PowerLaw(-3.5, (0, 50)),
    ]
    grids = dgrf.Grid((12, 12), 8), dgrf.Grid((6, 6, 4), 16)
    return [
        dgrf.simulate(model, grid, seed=1, dtype="float64").values.ravel().tolist()
        for model in models
        for grid in grids
    ]


@pytest.mark.slow
def test_seeds_give_the_same_fields_under_the_oldest_instruction_set():
    newer = " ".join(name for name in __cpu_dispatch__ if __cpu_features__[name])
    core = {"x86_64": "Nehalem", "aarch64": "ARMV8"}.get(platform.machine())
    settings = {"NPY_DISABLE_CPU_FEATURES": newer} | ({"OPENBLAS_CORETYPE": core} if core else {})
    script = (
        "from tests.test_seeds import *\n"
        "assert not any(np._core._multiarray_umath.__cpu_features__[n] for n in sys.argv[1:])\n"
        "print(json.dumps([{c: some_values(c).tolist() for c in CASES}, rough_fields()]))"
    )
    command = [sys.executable, "-c", script, *newer.split()]
    output = subprocess.check_output(command, env=os.environ | settings, cwd=PINNED.parents[1])
    (values, rough), pinned = json.loads(output), json.loads(PINNED.read_text())
    same = {"rtol": 0, "atol": SAME_FIELD["float64"]}
    for case in CASES:
        np.testing.assert_allclose(values[case], pinned[case], **same, err_msg=case)
    np.testing.assert_allclose(rough, rough_fields(), **same)


if __name__ == "__main__":
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    pinned |= {case: some_values(case).round(9).tolist() for case in CASES if case not in pinned}
    rows = (f" {json.dumps(case)}: {json.dumps(values)}" for case, values in pinned.items())
    PINNED.write_text("{\n" + ",\n".join(rows) + "\n}\n")
