"""Gas hydrate in a reservoir, and how unsure its volume is, against the horizontal length.

After Huang, Bellefleur and Milkereit's study with CSimMDMV, with the lengths, Hurst numbers and
nugget of their table A1. As there, the uncertainty grows with the length, and one well lessens it.
The logs are synthetic, so the volumes are not Mallik's.
Run with --full for 100 realisations on a finer grid.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import dgrf

full = "--full" in sys.argv
realizations = 100 if full else 24
lengths = [100, 200, 300, 400, 500] if full else [100, 250, 500]
spacing = np.array([10.0, 10.0, 2.0] if full else [62.5, 62.5, 4.0])
size = np.array([500, 500, 224]) // spacing + 1
# The well is at x = y = 0, on the middle node.
grid = dgrf.Grid(size, spacing, origin=(*-(size[:2] // 2 * spacing[:2]), 890))
method = dgrf.SRM() if full else dgrf.SRM(harmonics=1024)


def reservoir(length):
    """Unit-variance models. Density is independent of the velocities, as in the paper."""
    models = {
        "vp": dgrf.VonKarman((length, length, 11.5116), hurst=0.24998),
        "vs": dgrf.VonKarman((length, length, 7.2964), hurst=0.27265),
        "density": dgrf.VonKarman((length, length, 4.5868), hurst=1.0, variance=1 - 0.70352)
        + dgrf.Nugget(0.70352),
    }
    # The table's cross model is not a valid covariance. It becomes one with the mean of the two
    # Hurst numbers, and a correlation of 0.95 in place of 1.
    cross = dgrf.VonKarman((length, length, 9.1185), hurst=(0.24998 + 0.27265) / 2)
    return dgrf.CoModel(models, {("vp", "vs"): 0.95}, cross={("vp", "vs"): cross})


def sediment(concentration, density):
    """Porosity and Vs/Vp with hydrate in the pores, by modified Biot-Gassmann theory (Lee 2002)."""
    minerals, filling = 0.7 * 2650 + 0.3 * 2580, 1000 - 90 * concentration
    porosity = np.clip((minerals - density) / (minerals - filling), 0, 1)
    # Sand, clay and hydrate make the solid, whose moduli are Hill averages.
    volumes = np.stack([0.7 * (1 - porosity), 0.3 * (1 - porosity), concentration * porosity], -1)
    solid = volumes.sum(axis=-1)
    bulk, shear = (
        (volumes @ moduli / solid + solid / (volumes @ (1 / moduli))) / 2
        for moduli in np.array([[36.0, 20.9, 6.41], [45.0, 6.85, 2.54]])
    )
    return porosity, solid / np.sqrt(bulk / shear + 4 / 3)


def hydrate_percent(block):
    """The share of the block's volume. Bisection finds the concentration that gives its Vs/Vp."""
    ratio, density = (block.vs / block.vp).values, block.density.values
    concentration = np.full(ratio.shape, 0.5)
    for halving in range(2, 16):
        concentration += np.sign(ratio - sediment(concentration, density)[1]) / 2**halving
    return 100 * np.mean(concentration * sediment(concentration, density)[0])


def skewed(sigma):
    return dgrf.Distribution("gamma", {"a": 4, "loc": -2 * sigma, "scale": sigma / 2})


def trend(at_top, gradient):
    return dgrf.Trend(axes="z", coefficients=[at_top, gradient], origin=890)


# Logs down one well: a trend with depth, and skewed variations about it, in m/s and kg/m³.
rock = {
    "vp": [trend(2350, 1.0), skewed(330)],
    "vs": [trend(930, 0.6), skewed(230)],
    "density": [trend(2080, 0.2), dgrf.Distribution("norm", {"scale": 60})],
}
depth = grid.axes[2].coordinates
well = np.c_[0 * depth, 0 * depth, depth]
logs = dgrf.simulate(reservoir(300), dgrf.Points(well), seed=2, transform=rock).compute()
data = dgrf.Data(well, {name: logs[name].values for name in rock})

# From here on only the logs are known. With and without conditioning, the fields take their trends
# and histograms from them.
transform = {}
for name, log in data.values.items():
    line = np.polyfit(depth - 890, log, 1)
    residuals = log - np.polyval(line, depth - 890)
    transform[name] = [trend(*line[::-1]), dgrf.NormalScore(residuals, tails="gaussian")]

figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for label, known, shift in [("unconditioned", None, -4), ("conditioned to the well", data, 4)]:
    means, spreads = [], []
    for length in lengths:
        options = {"seed": 1, "method": method, "realizations": realizations, "mean": 0}
        fields = dgrf.simulate(reservoir(length), grid, data=known, transform=transform, **options)
        volumes = dgrf.map_realizations(hydrate_percent, fields)
        means.append(volumes.mean().item())
        spreads.append(3 * volumes.std(ddof=1).item())
        print(f"{label}, {length} m: {means[-1]:.2f} ± {spreads[-1]:.2f} % of the rock")
    panels[0].errorbar(np.add(lengths, shift), means, spreads, fmt="o-", capsize=4)
    panels[1].plot(lengths, spreads, "o-", label=label)
panels[0].set(xlabel="horizontal length (m)", ylabel="hydrate (% of the rock), mean ± 3σ")
panels[1].set(xlabel="horizontal length (m)", ylabel="uncertainty, 3σ (% of the rock)", ylim=0)
panels[1].legend()
figure.savefig("gas_hydrate.png", dpi=130)
