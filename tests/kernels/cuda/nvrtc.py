"""Compile the kernels with NVRTC, which needs no GPU."""

import re
from functools import cache

import numpy as np
from cupy.cuda import nvrtc

from dgrf.kernels.cuda.source import OPTIONS, source

# What CuPy adds to a RawModule's own options.
_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@cache
def compiled(module, dtype, architecture):
    """The PTX, the machine code, and the compiler's log."""
    program = nvrtc.createProgram(source(module, np.dtype(dtype)), "dgrf.cu", (), ())
    try:
        options = *OPTIONS, *_CUPY, f"-arch={architecture}", "--ptxas-options=-v"
        try:
            nvrtc.compileProgram(program, options)
        except nvrtc.NVRTCError:
            raise RuntimeError(nvrtc.getProgramLog(program)) from None
        ptx, log = nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program)
        return ptx, nvrtc.getCUBIN(program), log
    finally:
        nvrtc.destroyProgram(program)


def usage(module, dtype, architecture):
    """By kernel: registers, and bytes of shared memory, of stack and of spills."""
    result = {}
    for part in compiled(module, dtype, architecture)[2].split("Compiling entry function '")[1:]:
        shared = re.search(r"(\d+) bytes smem", part)
        result[part.partition("'")[0]] = {
            "registers": int(re.search(r"Used (\d+) registers", part)[1]),
            "shared": int(shared[1]) if shared else 0,
            "stack": int(re.search(r"(\d+) bytes stack frame", part)[1]),
            "spills": sum(map(int, re.findall(r"(\d+) bytes spill stores", part))),
        }
    return result
