"""One model by all five methods: a field of each, and its variogram along x."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import dgrf

# FIM warns that its variogram is too low at short lags. The picture shows by how much.
warnings.filterwarnings("ignore", "With this method", dgrf.DgrfWarning)

model, grid = dgrf.Exponential(10), dgrf.Grid((256, 256))
lags = np.array([1, 2, 4, 8, 16, 32])

figure, plots = plt.subplots(2, 5, figsize=(9.6, 4.2), layout="constrained", sharey="row")
methods = ["srm", "tiled", "turning_bands", "fftma", "fim"]
for (above, below), method in zip(plots.T, methods, strict=True):
    field = dgrf.simulate(model, grid, seed=1, method=method).values
    above.imshow(field[:160, :160], origin="lower", cmap="RdBu_r", vmin=-3, vmax=3)
    above.set(title=method, xticks=[], yticks=[])
    gamma = [np.mean((field[:, lag:] - field[:, :-lag]) ** 2) / 2 for lag in lags]
    below.loglog(lags, model.variogram(lags), color="gray", label="model")
    below.loglog(lags, gamma, "o", label="this field")
    below.set_xlabel("lag, steps")
plots[1, 0].set_ylabel("variogram")
plots[1, 0].legend(loc="lower right")
figure.savefig("methods.png", dpi=90)
