"""Every kernel, in both precisions, through NVIDIA's own compiler."""

import re

import numpy as np
import pytest

from dgrf.kernels.cuda.source import MODULES, source
from tests.kernels.cuda.emulator import kernels_in


@pytest.fixture(scope="module")
def nvrtc():
    cupy = pytest.importorskip("cupy")
    try:
        cupy.cuda.nvrtc.getVersion()
    except Exception as error:
        pytest.skip(f"NVRTC does not load: {error}")
    from tests.kernels.cuda import nvrtc

    return nvrtc


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["sm_75", "sm_90"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_every_kernel_compiles_without_warnings_or_spills(nvrtc, dtype, architecture):
    for module in MODULES:
        _, machine_code, log = nvrtc.compiled(module, dtype, architecture)
        assert machine_code.startswith(b"\x7fELF")
        assert "warning" not in log
        usage = nvrtc.usage(module, dtype, architecture)
        assert set(usage) == set(kernels_in(source(module, np.dtype(dtype))))
        for name, used in usage.items():
            assert used["spills"] == 0, name


@pytest.mark.slow
def test_the_index_of_a_sample_is_not_fused(nvrtc):
    ptx = nvrtc.compiled("bands", "float64", "sm_90")[0]
    [kernel] = [part for part in ptx.split(".entry ") if part.startswith("project_points(")]
    # The assembler may fuse a plain mul, but not one with a rounding mode.
    assert set(re.findall(r"\b(?:mul|fma|mad)\S*\.f64", kernel)) == {"mul.rn.f64"}
