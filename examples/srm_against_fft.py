"""Time and memory of SRM against FFT-MA, after Räss et al. (2019), figures 7 and 8.

Each field is reduced to its mean square, so the memory is what the method needs, and not what
keeping the result would take. `--full` goes up to 768³.
"""

import sys
import time
import tracemalloc

import matplotlib.pyplot as plt

import dgrf

sides = [64, 128, 256, 512, 768] if "--full" in sys.argv else [32, 64, 96]


def run(side, method):
    field = dgrf.simulate(dgrf.Exponential(side / 50), dgrf.Grid((side,) * 3), method=method)
    return float((field**2).mean())


def measure(side, method):
    """Seconds, and the peak of allocated memory in MB. Tracing is slow, so it has its own run."""
    tracemalloc.start()
    run(side, method)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    start = time.perf_counter()
    run(side, method)
    return time.perf_counter() - start, peak


figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
for method in "srm", "fftma":
    run(sides[0], method)  # load the kernels
    seconds, peaks = zip(*(measure(side, method) for side in sides), strict=True)
    left.loglog([side**3 for side in sides], seconds, "o-", label=method)
    right.loglog([side**3 for side in sides], peaks, "o-")
    print(f"{method} on {sides[-1]}³: {seconds[-1]:.2f} s, {peaks[-1]:.0f} MB")
left.set(xlabel="nodes", ylabel="seconds")
right.set(xlabel="nodes", ylabel="peak memory, MB")
left.legend()
figure.savefig("srm_against_fft.png", dpi=90)
