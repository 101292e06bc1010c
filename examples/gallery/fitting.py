"""Scattered data, their variograms along and across the grain, and the model fitted to them."""

import matplotlib.pyplot as plt
import numpy as np

import dgrf

truth = dgrf.Exponential((18, 6), angles=30, variance=0.9) + dgrf.Nugget(0.1)
points = np.random.default_rng(0).uniform(0, [180, 120], (600, 2))
data = dgrf.Data(points, dgrf.simulate(truth, dgrf.Points(points), seed=1).values)
model = dgrf.fit("exponential", data, angles="fit")

figure, (left, right) = plt.subplots(1, 2, figsize=(9.6, 3.3), layout="constrained")
left.scatter(*points.T, c=data.values, s=25, cmap="RdBu_r", vmin=-2.5, vmax=2.5)
left.set(title="600 data", aspect=1, xlabel="x", ylabel="y")
lags = np.linspace(0.1, 45, 100)
for angle in (30, 120):
    measured = dgrf.variogram(data, bins=np.arange(0, 46, 3), direction=angle)
    dots = right.plot(measured.distance, measured.gamma, "o", label=f"data, towards {angle}°")
    direction = [np.cos(np.radians(angle)), np.sin(np.radians(angle))]
    right.plot(lags, model.variogram(np.outer(lags, direction)), color=dots[0].get_color())
right.set(title="variograms, and the fitted model", xlabel="lag", ylabel="γ", ylim=0)
right.legend(loc="lower right")
figure.savefig("fitting.png", dpi=90)
