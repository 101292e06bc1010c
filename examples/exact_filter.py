"""FFT-MA's exact filter against the ordinary one, after de Figueiredo et al., figure 1.

`--full` uses a longer line, on which the ordinary filter comes closer.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import dgrf

size = 4096 if "--full" in sys.argv else 256
model, lags = dgrf.Gaussian(10), np.arange(60)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for name, exact in ("ordinary", False), ("exact", True):
    method = dgrf.FFTMA(periodic=True, exact=exact)
    field = dgrf.simulate(model, dgrf.Grid(size), seed=1, method=method, dtype="float64").values
    covariance = np.array([np.mean(field * np.roll(field, lag)) for lag in lags])
    left.plot(field, label=name)
    right.plot(lags, covariance)
    print(f"{name} filter: largest error {np.abs(covariance - model.covariance(lags)).max():.1e}")
right.plot(lags, model.covariance(lags), "k:")
left.set(xlabel="x", title="one noise, two filters")
right.set(xlabel="lag", title="circular covariance (model dotted)")
left.legend()
figure.savefig("exact_filter.png", dpi=90)
