"""One field's covariance against the number of waves and against the resolution.

After Räss et al. (2019), figures 3 and 4: an exponential model of length 5 in a cube of side 100.
`--full` uses their 512³ nodes.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import dgrf

full = "--full" in sys.argv
model = dgrf.Exponential(5)


def covariance(nodes, method):
    """Lags up to four lengths, and the covariance there, averaged over the cube and its axes."""
    field = dgrf.simulate(model, dgrf.Grid((nodes,) * 3, 100 / nodes), seed=1, method=method).values
    shifts = np.unique(np.linspace(0, nodes // 5, 14).astype(int))
    views = [field.swapaxes(0, axis) for axis in range(3)]
    values = [np.mean([(v[s:] * v[: nodes - s]).mean() for v in views]) for s in shifts]
    return shifts * 100 / nodes, np.array(values)


nodes = 512 if full else 64
counts = [10**power for power in range(2, 6 if full else 5)]
panels = {
    "waves drawn at random": {f"{n:,} waves": (nodes, dgrf.SRM(n, "random")) for n in counts},
    "stratified waves (the default)": {f"{n:,} waves": (nodes, dgrf.SRM(n)) for n in counts},
    "resolution": {f"{n}³ nodes": (n, dgrf.SRM()) for n in (nodes // 4, nodes // 2, nodes)},
}

figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), sharey=True, layout="constrained")
for ax, (title, cases) in zip(axes, panels.items(), strict=True):
    for label, case in cases.items():
        lags, values = covariance(*case)
        ax.plot(lags, values, ".-", linewidth=0.8, label=label)
        error = np.abs(values - model.covariance(lags)).max()
        print(f"{title}, {label}: largest error {error:.3f}")
    lags = np.linspace(0, 20)
    ax.plot(lags, model.covariance(lags), "k--", label="model")
    ax.set(title=title, xlabel="lag")
    ax.legend()
axes[0].set_ylabel("covariance")
figure.savefig("covariance_convergence.png", dpi=90)
