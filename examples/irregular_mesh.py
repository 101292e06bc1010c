"""A turning-bands field on a graded, irregular mesh, after Hunger et al. (2014).

`--full` has a million nodes.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.tri import Triangulation

import dgrf

count = 10**6 if "--full" in sys.argv else 20_000
random = np.random.default_rng(1)
radius, angle = 100 * random.random(count), 2 * np.pi * random.random(count)  # finest in the middle
points = np.c_[radius * np.cos(angle), radius * np.sin(angle)]

model = dgrf.VonKarman((30, 10), hurst=0.5, angles=30)
field = dgrf.simulate(model, dgrf.Points(points), seed=1, method="turning_bands").values

mesh = Triangulation(*points.T)
start, end = mesh.edges.T
expected = model.variogram(points[end] - points[start]).mean()
measured = np.mean((field[end] - field[start]) ** 2) / 2
print(f"variogram along the edges: {measured / expected:.3f} of the model's")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.3), layout="constrained")
for ax in left, right:
    ax.tripcolor(mesh, field, shading="gouraud", cmap="RdBu_r", vmin=-3, vmax=3)
    ax.set_aspect("equal")
right.triplot(mesh, color="k", linewidth=0.2)
half = 1500 / np.sqrt(count)
right.set(xlim=(40 - half, 40 + half), ylim=(-half, half))
figure.savefig("irregular_mesh.png", dpi=90)
