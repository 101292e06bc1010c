"""Fields of eight models, on one grid."""

import matplotlib.pyplot as plt
import numpy as np

import dgrf

MODELS = {
    "Exponential(20)": dgrf.Exponential(20),
    "Gaussian(20)": dgrf.Gaussian(20),
    "Spherical(40)": dgrf.Spherical(40),
    "VonKarman(20, hurst=0.1)": dgrf.VonKarman(20, hurst=0.1),
    "Matern((30, 5), nu=1.5, angles=30)": dgrf.Matern((30, 5), nu=1.5, angles=30),
    "Gaussian(20) + Nugget(0.3)": dgrf.Gaussian(20) + dgrf.Nugget(0.3),
    "PowerLaw(-8/3, band=(2, 200))": dgrf.PowerLaw(-8 / 3, band=(2, 200)),
    "Spectrum with one peak": dgrf.Spectrum(lambda k: np.exp(-(((k - 0.3) / 0.04) ** 2)), sigma=1),
}

figure, plots = plt.subplots(2, 4, figsize=(9.6, 5.2), layout="constrained")
for plot, (title, model) in zip(plots.flat, MODELS.items(), strict=True):
    field = dgrf.simulate(model, dgrf.Grid((200, 200)), seed=1)
    plot.imshow(field, origin="lower", cmap="RdBu_r", vmin=-3, vmax=3)
    plot.set(xticks=[], yticks=[])
    plot.set_title(title, fontsize=9)
figure.savefig("models.png", dpi=90)
