"""Conditioning FFT-MA through its noise, and by kriging; after de Figueiredo et al., figure 2.

Both honour the data, but only kriging gives the conditional Gaussian field. `--full` draws more
realisations, for steadier figures.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import dgrf

count = 20_000 if "--full" in sys.argv else 500
model, grid = dgrf.Gaussian(10), dgrf.Grid(200)
data = dgrf.Data([20, 35, 70, 85, 130, 170], [1.2, 0.4, -1.5, -0.6, 1.8, -0.3])
kriged = dgrf.krige(model, grid, data, mean=0).compute()
band = [kriged.estimate + sign * 2 * np.sqrt(kriged.variance) for sign in (-1, 1)]

figure, axes = plt.subplots(2, figsize=(8, 5), sharex=True, sharey=True, layout="constrained")
for ax, way in zip(axes, ("noise", "kriging"), strict=True):
    method = dgrf.FFTMA(conditioning=way)
    fields = dgrf.simulate(
        model, grid, seed=1, method=method, data=data, mean=0, realizations=count
    )
    fields = fields.compute()
    ax.fill_between(fields.x, *band, color="0.85", label="kriging ± 2σ")
    ax.plot(fields.x, fields[:15].T, color="C0", linewidth=0.5)
    ax.plot(fields.x, fields.mean("realization"), color="C3", label="ensemble mean")
    ax.plot(data.points, data.values, "ko")
    ax.set_title(f'conditioning="{way}"')
    offset = abs(fields.mean("realization") - kriged.estimate).max()
    ratio = fields.var("realization").mean() / kriged.variance.mean()
    print(f"{way}: mean up to {offset:.2f} σ from kriging's, variance {ratio:.2f} times kriging's")
axes[0].legend(ncols=2)
figure.savefig("fftma_conditioning.png", dpi=90)
