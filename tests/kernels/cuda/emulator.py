"""Compile CUDA source with g++ on top of shim.hpp, and launch its kernels on NumPy arrays."""

import atexit
import ctypes
import math
import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

SANITIZERS = ("-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
# Fused products and sums, where this machine has them, as on a GPU.
OPTIMIZED = ("-O2", "-march=native", "-ffp-contract=fast")
# A GPU runs the blocks of a launch in any order.
ORDERS = {
    "rising": lambda blocks: blocks,
    "falling": lambda blocks: blocks[::-1],
    "shuffled": lambda blocks: np.random.default_rng(len(blocks)).permutation(blocks),
}


class LaunchError(Exception):
    """A launch that a GPU would refuse, hang on, or misread."""


@cache
def kernels_in(code):
    """Each kernel's parameters, as (dtype, is a pointer, is const)."""
    real = np.dtype(re.search(r"typedef (\w+) real;", code)[1].replace("float", "single"))
    types = {"real": real, "Complex": np.result_type(real, np.complex64)}
    types |= {
        "float": "f4",
        "double": "f8",
        "Cubic": "f8",
        "int": "i4",
        "whole": "i8",
        "code": "u8",
    }
    types |= {"Box": "i8", "Side": "f8"}
    if common := re.search(r"#define SUM_PARAMETERS(.*?)\n\n", code, re.DOTALL):
        code = code.replace("(SUM_PARAMETERS", "(" + common[1].replace("\\", ""))
    return {
        name: [
            (np.dtype(types[kind]), bool(star), bool(const))
            for const, kind, star in re.findall(r"(?:^|,)\s*(const )?(\w+)(\*?)", parameters)
        ]
        for name, parameters in re.findall(r"^\w*KERNEL (\w+)\(([^)]*)\)", code, re.MULTILINE)
    }


@cache
def build(code, flags):
    folder = Path(tempfile.mkdtemp(prefix="dgrf-shim-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    exports = "".join(f"\nEXPORT({name})" for name in kernels_in(code))
    (folder / "kernels.cpp").write_text(code + exports + "\n")
    command = ["g++", "-std=c++17", "-shared", "-fPIC", "-fno-gnu-unique", "-Wl,-Bsymbolic", *flags]
    command += ["-include", Path(__file__).with_name("shim.hpp"), "kernels.cpp", "-o", "kernels.so"]
    plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    subprocess.run(command, cwd=folder, env=plain, check=True)
    # PyDLL keeps the GIL, so launches from several threads take turns.
    return ctypes.PyDLL(str(folder / "kernels.so"))


def launch(library, name, parameters, grid, block, arguments, order, last_blocks=None):
    """Run a launch, or only its `last_blocks`. Returns how often it called `fma`."""
    block = (*block, 1, 1)[:3]
    if len(grid) != 1 or not 0 < grid[0] < 2**31:
        raise LaunchError(f"{name}: a grid of {grid}")
    if not 0 < math.prod(block) <= 256 or block[2] > 64:
        raise LaunchError(f"{name}: a block of {block}")
    if len(arguments) != len(parameters):
        raise LaunchError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}")
    slots = []
    for i, (given, (dtype, pointer, const)) in enumerate(zip(arguments, parameters, strict=True)):
        if not isinstance(given, np.ndarray if pointer else np.generic) or given.dtype != dtype:
            raise LaunchError(f"{name}: argument {i} must be {dtype}{'*' * pointer}, not {given!r}")
        if pointer and not (given.flags.c_contiguous and (const or given.flags.writeable)):
            raise LaunchError(f"{name}: argument {i} is strided or read-only")
        slots.append(np.array(given.ctypes.data, np.uintp) if pointer else np.array(given))
    addresses = (ctypes.c_void_p * len(slots))(*(slot.ctypes.data for slot in slots))
    function = getattr(library, f"launch_{name}")
    function.restype = ctypes.c_longlong
    first = max(0, grid[0] - last_blocks) if last_blocks else 0
    blocks = np.array(ORDERS[order](np.arange(first, grid[0])), np.uint32)
    sizes = map(ctypes.c_uint, (len(blocks), *block))
    if (count := function(ctypes.c_void_p(blocks.ctypes.data), *sizes, addresses)) < 0:
        raise LaunchError(f"{name}: the threads of a block did not meet at the same barrier")
    return count
