"""The periodograms of one model by three methods. Only the tiled field is truly Gaussian.

SRM has spikes, one for each wave, and turning bands has spokes, one for each line. `--full` uses a
larger grid, which resolves them better.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import fft

import dgrf

side = 2048 if "--full" in sys.argv else 512
shown = side // 7
taper = np.outer(*[np.hanning(side).astype(np.float32)] * 2)

figure, plots = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained", sharey=True)
for plot, method in zip(plots, ["srm", "turning_bands", "tiled"], strict=True):
    field = dgrf.simulate(dgrf.Exponential(20), dgrf.Grid((side, side)), seed=1, method=method)
    power = np.abs(fft.rfft2(field.values * taper)[:shown, :shown]) ** 2 / np.sum(taper**2)
    edge = 2 * np.pi * shown / side
    plot.imshow(np.log10(power), origin="lower", extent=(0, edge, 0, edge), vmin=-1.5, vmax=3)
    plot.set(title=method, xlabel="kx, radians per step")
plots[0].set_ylabel("ky")
figure.savefig("three_spectra.png", dpi=85, bbox_inches="tight")
