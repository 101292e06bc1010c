"""The kernels' CUDA C. Each file is a module of its own, so a job compiles only what it uses."""

import re
from functools import cache
from importlib import resources

import numpy as np

from dgrf.kernels.radial import SHIFT

THREADS = 256  # in a block
MOST_NODES = 12  # along one side of a box of the kriging sum
OPTIONS = ("--std=c++17",)

# Each module, and the headers that it needs after common.cuh.
MODULES = {
    "waves": (),
    "bands": (),
    "noise": (),
    "mixing": (),
    "radial": ("radial.cuh",),
    "kriging": ("radial.cuh", "polynomials.cuh"),
}
_TYPES = {"float32": "float", "float64": "double"}


def source(module: str, dtype: np.dtype) -> str:
    """A module's kernels, for fields of `dtype`."""
    parts = [
        f"typedef {_TYPES[dtype.name]} real;",
        f"#define THREADS {THREADS}",
        f"#define SHIFT {SHIFT}",
        f"#define MOST_NODES {MOST_NODES}",
    ]
    for name in ("common.cuh", *MODULES[module], f"{module}.cu"):
        parts += [f'#line 1 "{name}"', _text(name)]
    return "\n".join(parts)


@cache
def modules_by_kernel() -> dict[str, str]:
    return {
        kernel: module
        for module in MODULES
        for kernel in re.findall(r"^\w*KERNEL (\w+)", _text(f"{module}.cu"), re.MULTILINE)
    }


def _text(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("ascii")
