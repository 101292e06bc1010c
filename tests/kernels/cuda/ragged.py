"""Sizes at and around the edges of blocks and tiles. As a script, it runs them under sanitizers."""

import sys

from dgrf.kernels import self_check
from dgrf.kernels.cuda.backend import CudaBackend

CASES = [(name, {}) for name in self_check.TRIALS] + [
    ("spread", {"shape": (1, 1, 1), "waves": 1}),
    ("spread", {"shape": (5, 1, 40), "waves": 257, "flat": True}),
    ("spread", {"shape": (2, 30, 17), "waves": 9}),
    ("sum_waves", {"size": 1, "waves": 1}),
    ("sum_waves", {"size": 256, "waves": 512}),
    ("sum_waves", {"size": 257, "waves": 257}),
    ("project_box", {"shape": (1, 1, 1), "count": 1}),
    ("project_box", {"shape": (1, 1, 257), "count": 31}),
    ("project_box", {"shape": (300, 1, 1), "count": 63}),
    ("project_box", {"shape": (1, 33, 33), "count": 5}),
    ("project_box", {"shape": (4, 8, 32), "count": 340}),
    ("project_points", {"size": 1, "count": 1}),
    ("project_points", {"size": 256, "count": 512}),
    ("project_points", {"size": 257, "count": 257}),
    ("noise", {"shape": (1, 1)}),
    ("noise", {"shape": (257, 1)}),
    ("noise", {"shape": (2, 256)}),
    ("factor", {"shape": (1, 2)}),
    ("factor", {"shape": (2, 257)}),
    ("mix", {"shape": (1, 1, 1, 1, 1), "rows": 1}),
    ("mix", {"shape": (2, 1, 6, 1, 43), "rows": 6, "size": 0}),
    ("radial_box", {"shape": (1, 1, 1)}),
    ("radial_box", {"shape": (257, 1, 2)}),
    ("radial_sum_box", {"shape": (1, 1, 1, 1), "count": 1}),
    ("radial_sum_box", {"shape": (8, 2, 16, 8), "count": 256}),
    ("radial_sum_points", {"shape": (1, 1), "count": 129}),
    ("radial_sum_box", {"shape": (9, 21, 19, 23), "count": 200}),
    ("radial_sum_box", {"shape": (1, 16, 70, 2), "count": 200}),
    ("radial_sum_box", {"shape": (1, 1, 1, 2049), "count": 200}),
    ("radial_sum_points", {"shape": (2, 9000), "count": 200}),
    ("radial_sum_points", {"shape": (17, 257), "count": 3}),
]


def failures(backend, dtypes):
    outcomes = (self_check.run(backend, name, d, **sizes) for name, sizes in CASES for d in dtypes)
    return [str(outcome) for outcome in outcomes if not outcome.passed]


if __name__ == "__main__":
    from tests.kernels.cuda import emulator, stand_in

    dtypes, *change = sys.argv[1:]
    edit = (lambda code: code.replace(*change)) if change else str
    gpu = stand_in.Gpu(flags=emulator.SANITIZERS, edit=edit, order="falling")
    print(failures(CudaBackend(gpu.cupy, gpu.fft), dtypes.split(",")), sorted(gpu.launches))
