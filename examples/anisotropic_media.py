"""Tubes, blobs and layers: the three media of Räss et al. (2019), figure 1. `--full` is 512³."""

import sys

import matplotlib.pyplot as plt

import dgrf

nodes = 512 if "--full" in sys.argv else 128
grid = dgrf.Grid((nodes,) * 3, spacing=100 / nodes)
media = {"tubes": (3, 3, 20), "isotropic": (5, 5, 5), "layers": (20, 20, 3)}

figure, axes = plt.subplots(2, 3, figsize=(10, 6.4), layout="constrained")
for (name, lengths), (top, bottom) in zip(media.items(), axes.T, strict=True):
    field = dgrf.simulate(dgrf.Exponential(lengths), grid, seed=1)
    # Only these two planes are ever computed.
    for plane, ax in (field.isel(z=nodes // 2), top), (field.isel(y=nodes // 2), bottom):
        image = plane.plot.imshow(ax=ax, vmin=-3, vmax=3, cmap="RdBu_r", add_colorbar=False)
        ax.set(title=f"{name} {lengths}" if ax is top else "", aspect="equal")
figure.colorbar(image, ax=axes, shrink=0.6, label="σ")
figure.savefig("anisotropic_media.png", dpi=90)
