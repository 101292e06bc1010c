"""Fields on a rotated and masked grid, in layers, at scattered points and on the globe."""

import matplotlib.pyplot as plt
import numpy as np

import dgrf

figure = plt.figure(figsize=(9.6, 6), layout="constrained")
colours = {"cmap": "RdBu_r", "vmin": -3, "vmax": 3}

row, column = np.indices((70, 120))
lake = np.hypot(row - 40, (column - 70) / 1.5) < 14
grid = dgrf.Grid((120, 70), spacing=50, angle=25)
field = dgrf.simulate(dgrf.Exponential(500), grid, mask=~lake, seed=1)
plot = figure.add_subplot(221, title="Grid(angle=25), with a mask", aspect=1)
plot.pcolormesh(field.x, field.y, field, **colours)

x = np.arange(150) * 40.0
top = 1500 + 60 * np.cos(x / 900) * np.ones((2, 1))
layers = dgrf.Layers(dgrf.Grid((150, 2), spacing=40), top, base=top / 2 + 950 + x / 60, count=60)
section = dgrf.simulate(dgrf.Spherical((3000, 3000, 20)), layers, seed=1).isel(y=0)
plot = figure.add_subplot(222, title="Layers between two surfaces", ylabel="depth")
plot.pcolormesh(np.broadcast_to(x, section.shape), section.z, section, shading="gouraud", **colours)
plot.invert_yaxis()

points = np.random.default_rng(0).normal(size=(4000, 2)) * [30, 15]
field = dgrf.simulate(dgrf.Gaussian(12), dgrf.Points(points), seed=1)
plot = figure.add_subplot(223, title="Points", aspect=1)
plot.scatter(*points.T, c=field, s=8, **colours)

globe = dgrf.Sphere(dgrf.Grid((144, 72), spacing=2.5, origin=(-178.75, -88.75)))
field = dgrf.simulate(dgrf.Matern(800, nu=1.5), globe, seed=1)
plot = figure.add_subplot(224, projection="mollweide")
plot.set(xticks=[], yticks=[])
plot.set_title("Sphere", y=1)
plot.pcolormesh(np.radians(field.x), np.radians(field.y), field, **colours)
figure.savefig("domains.png", dpi=90)
