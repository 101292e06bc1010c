"""One Gaussian field, and what five transforms make of it."""

import matplotlib.pyplot as plt

import dgrf

TRANSFORMS = {
    "the Gaussian field": None,
    "Trend": dgrf.Trend(axes="y", coefficients=[0, 0.05]),
    "LogNormal": dgrf.LogNormal(mean=1, sigma=0.8),
    "Distribution: beta(0.5, 0.5)": dgrf.Distribution("beta", [0.5, 0.5]),
    "Facies": dgrf.Facies([0.2, 0.5, 0.3]),
    "Mute": dgrf.Mute([[100, 75]], radius=20, taper=30),
}

model, grid = dgrf.Matern((12, 5), nu=1, angles=20), dgrf.Grid((200, 150))
figure, plots = plt.subplots(2, 3, figsize=(9.6, 4.6), layout="constrained")
for plot, (title, transform) in zip(plots.flat, TRANSFORMS.items(), strict=True):
    field = dgrf.simulate(model, grid, seed=1, transform=transform)
    figure.colorbar(plot.imshow(field, origin="lower"), shrink=0.85)
    plot.set(title=title, xticks=[], yticks=[])
figure.savefig("transforms.png", dpi=90)
