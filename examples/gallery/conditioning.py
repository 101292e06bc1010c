"""Realisations that pass through 25 data, beside the kriging estimate and its uncertainty."""

import matplotlib.pyplot as plt
import numpy as np

import dgrf

model, grid = dgrf.Matern(10, nu=1), dgrf.Grid((120, 120))
points = np.random.default_rng(1).uniform(5, 115, (25, 2))
data = dgrf.Data(points, dgrf.simulate(model, dgrf.Points(points), seed=0).values)

fields = dgrf.simulate(model, grid, data=data, realizations=2, seed=1)
kriged = dgrf.krige(model, grid, data)

figure, plots = plt.subplots(1, 4, figsize=(9.6, 3.1), layout="constrained")
colours = {"cmap": "RdBu_r", "vmin": -2.5, "vmax": 2.5}
maps = {"realisation 0": fields[0], "realisation 1": fields[1], "estimate": kriged.estimate}
for plot, (title, values) in zip(plots, maps.items(), strict=False):
    image = plot.imshow(values, origin="lower", **colours)
    plot.scatter(*points.T, c=data.values, edgecolors="black", s=25, **colours)
    plot.set(title=title, xticks=[], yticks=[])
figure.colorbar(image, ax=plots[:3], location="bottom", shrink=0.33)
figure.colorbar(plots[3].imshow(np.sqrt(kriged.variance), origin="lower"), location="bottom")
plots[3].set(title="standard deviation", xticks=[], yticks=[])
figure.savefig("conditioning.png", dpi=90)
