"""Two fields from noises correlated at 0.75, then made Beta(1.8, 5).

After de Figueiredo et al., figures 5 to 7. `--full` is 2048².
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import dgrf

side = 2048 if "--full" in sys.argv else 256
model, grid, beta = dgrf.Gaussian(8), dgrf.Grid((side, side)), stats.beta(1.8, 5)
first, other = (dgrf.white_noise(model, grid, seed=seed) for seed in (1, 2))
noises = first, 0.75 * first + np.sqrt(1 - 0.75**2) * other

figure, axes = plt.subplots(2, 3, figsize=(10, 6), layout="constrained")
transforms = {"Gaussian": None, "beta": dgrf.Distribution(beta)}
for row, (name, transform) in zip(axes, transforms.items(), strict=True):
    a, b = (
        dgrf.simulate(model, grid, method=dgrf.FFTMA(noise=noise), transform=transform).values
        for noise in noises
    )
    for ax, values in zip(row, (a, b), strict=False):
        ax.imshow(values[:256, :256], origin="lower")
    correlation = np.corrcoef(a.ravel(), b.ravel())[0, 1]
    row[0].set_title(f"{name}: correlation {correlation:.3f}")
    row[2].hist(a.ravel(), 50, density=True)
    values = np.linspace(a.min(), a.max(), 200)
    row[2].plot(values, (beta if transform else stats.norm).pdf(values))
    print(f"{name}: correlation {correlation:.3f}")
figure.savefig("correlated_beta.png", dpi=90)
