"""Turning-bands fields with power-law spectra, after Hunger et al. (2014). `--full` is 256³."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import dgrf

side = 256 if "--full" in sys.argv else 64
taper, index = np.hanning(side).astype(np.float32), np.fft.fftfreq(side, 1 / side)
radius = np.sqrt(index[:, None, None] ** 2 + index[:, None] ** 2 + index[: side // 2 + 1] ** 2)
rings, resolved = np.rint(radius).astype(int).ravel(), np.arange(8, side // 2 - 2)

figure, axes = plt.subplots(2, 4, figsize=(11, 5.4), layout="constrained")
for power, (top, bottom) in zip((-4, -3.9, -2, 1), axes.T, strict=True):
    model = dgrf.PowerLaw(power, band=(2, side))
    field = dgrf.simulate(model, dgrf.Grid((side,) * 3), seed=1, method="turning_bands").values
    # The field is not periodic, so its faces would leak into the spectrum without a taper.
    tapered = field * taper * taper[:, None] * taper[:, None, None]
    spectrum = np.bincount(rings, np.abs(np.fft.rfftn(tapered).ravel()) ** 2) / np.bincount(rings)
    slope, level = np.polyfit(np.log(resolved), np.log(spectrum[resolved]), 1)
    top.imshow(field[side // 2], cmap="magma", origin="lower")
    top.set_title(f"index {power}")
    bottom.loglog(np.arange(2, side // 2), spectrum[2 : side // 2], ".")
    bottom.loglog(resolved, np.exp(level) * resolved**slope, "k")
    bottom.set(title=f"measured {slope:.2f}", xlabel="waves per side")
    bottom.minorticks_off()
    print(f"index {power}: measured slope {slope:.2f}")
figure.savefig("power_law_slices.png", dpi=90)
