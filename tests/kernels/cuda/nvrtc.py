"""Compile the kernels with NVRTC, which needs no GPU.

`python -m tests.kernels.cuda.nvrtc` prints the table of registers and spills in docs/gpus.md.
"""

import re
from functools import cache

import numpy as np
from cupy.cuda import nvrtc

from dgrf.kernels.cuda.source import OPTIONS, source

ARCHITECTURES, DTYPES = ("sm_75", "sm_90"), ("float32", "float64")
# What CuPy adds to a RawModule's own options.
_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@cache
def compiled(dtype, architecture):
    """The PTX, the machine code, and the compiler's log."""
    program = nvrtc.createProgram(source(np.dtype(dtype)), "dgrf.cu", (), ())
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


def usage(dtype, architecture):
    """By kernel: registers, and bytes of shared memory, of stack and of spills."""
    result = {}
    for part in compiled(dtype, architecture)[2].split("Compiling entry function '")[1:]:
        shared = re.search(r"(\d+) bytes smem", part)
        result[part.partition("'")[0]] = {
            "registers": int(re.search(r"Used (\d+) registers", part)[1]),
            "shared": int(shared[1]) if shared else 0,
            "stack": int(re.search(r"(\d+) bytes stack frame", part)[1]),
            "spills": sum(map(int, re.findall(r"(\d+) bytes spill stores", part))),
        }
    return result


def table():
    """Each cell is for float32, then float64."""
    columns = [(f"Registers, {a}", a, "registers") for a in ARCHITECTURES]
    columns += [(f"Spilt bytes, {a}", a, "spills") for a in ARCHITECTURES]
    columns += [(f"{key.title()} bytes", ARCHITECTURES[0], key) for key in ("shared", "stack")]
    rows = [["Kernel", *(title for title, _, _ in columns)], ["---"] * (1 + len(columns))]
    for name in sorted(usage(DTYPES[0], ARCHITECTURES[0])):
        cells = [" / ".join(str(usage(d, a)[name][key]) for d in DTYPES) for _, a, key in columns]
        rows.append([f"`{name}`", *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    print("NVRTC {}.{}\n".format(*nvrtc.getVersion()))
    print(table())
