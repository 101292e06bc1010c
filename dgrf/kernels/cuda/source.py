"""The kernels' CUDA C, as one text for each precision."""

from importlib import resources

import numpy as np

from dgrf.kernels.cuda.plans import MOST_NODES
from dgrf.kernels.radial import SHIFT

THREADS = 256  # in a block
OPTIONS = ("--std=c++17",)

_FILES = ("common.cuh", "waves.cu", "bands.cu", "noise.cu", "mixing.cu", "radial.cu", "kriging.cu")
_TYPES = {"float32": "float", "float64": "double"}


def source(dtype: np.dtype) -> str:
    """Every kernel, for fields of `dtype`."""
    parts = [
        f"typedef {_TYPES[dtype.name]} real;",
        f"#define THREADS {THREADS}",
        f"#define SHIFT {SHIFT}",
        f"#define MOST_NODES {MOST_NODES}",
    ]
    for name in _FILES:
        text = resources.files(__package__).joinpath(name).read_text("ascii")
        parts += [f'#line 1 "{name}"', text]
    return "\n".join(parts)
