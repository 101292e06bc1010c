"""A rotated von Kármán crust across a mesh refinement, muted at a source, as SCARF3D makes it.

The upper mesh is four times finer than the lower. Each holds the wavelengths that it resolves, so
with one seed the lower field is the low-passed upper one. `--full` is four times finer again.
"""

import sys

import matplotlib.pyplot as plt

import dgrf

fine = 6.25 if "--full" in sys.argv else 25.0
coarse = 4 * fine
crust = dgrf.VonKarman((2000, 1000, 250), hurst=0.2, sigma=0.05, angles=(30, -15, 0))
mute = dgrf.Mute([[6000, 4000, -3500]], radius=300, taper=700)


def layer(step, bottom, top, resolves):
    size = round(12_000 / step) + 1, round(8000 / step) + 1, round((top - bottom) / step) + 1
    model = crust.band_limited(shortest=2 * resolves)
    return dgrf.simulate(model, dgrf.Grid(size, step, (0, 0, bottom)), seed=1, transform=mute)


upper, lower = layer(fine, -2000, 0, fine), layer(coarse, -6000, -2000, coarse)
low_passed = layer(fine, -2000, 0, coarse)
seam = abs(low_passed.sel(z=-2000) - lower.sel(z=-2000)).max() / crust.sigma
print(f"where the meshes meet, their shared wavelengths differ by at most {float(seam):.0e} σ")
print(f"at the source: {abs(float(lower.sel(x=6000, y=4000, z=-3500)))}")

figure, ax = plt.subplots(figsize=(9, 4.2), layout="constrained")
for part in lower, upper:
    image = part.sel(y=4000).plot.imshow(
        ax=ax, vmin=-0.12, vmax=0.12, cmap="RdBu", add_colorbar=False
    )
ax.axhline(-2000, color="k", linewidth=0.5, linestyle=":")
ax.plot(6000, -3500, "k*")
ax.set(xlim=(0, 12_000), ylim=(-6000, 0), aspect="equal", title="", xlabel="x, m", ylabel="z, m")
figure.colorbar(image, shrink=0.8, label="relative velocity perturbation")
figure.savefig("refined_crust.png", dpi=90)
