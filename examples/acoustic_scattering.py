"""A plane wave scattered by three random media, after Räss et al. (2019), figure 12.

The coda is the wavefield less that of the uniform medium. It is recorded on the source plane and
1,100 m ahead of it. The sides are periodic, where the paper's absorb. `--full` uses the paper's
10 Hz on 192³ nodes (the paper has 512³) and 5 realisations.
"""

import sys

import matplotlib.pyplot as plt
import numba
import numpy as np

import dgrf

nodes, frequency, realizations = (192, 10.0, 5) if "--full" in sys.argv else (48, 2.5, 2)
SIDE, SPONGE, SPEED = 3000.0, 400.0, 3200.0
step = SIDE / nodes
dt = 0.4 * step / 4000
times = np.arange(0, 0.9 + 2 / frequency, dt)
source, ahead = round(600 / step), round(1700 / step)


@numba.njit(parallel=True, fastmath=True)
def advance(before, now, courant, damping):
    """One leapfrog step of p_tt = c²∇²p, of fourth order in space. `before` becomes the next."""
    n = len(now)
    for i in numba.prange(2, n - 2):
        for j in range(n):
            j1, j2 = (j + 1) % n, (j + 2) % n
            for k in range(n):
                k1, k2 = k + 1 - n, k + 2 - n  # negative indices wrap
                near = now[i - 1, j, k] + now[i + 1, j, k] + now[i, j - 1, k] + now[i, j1, k]
                far = now[i - 2, j, k] + now[i + 2, j, k] + now[i, j - 2, k] + now[i, j2, k]
                near += now[i, j, k - 1] + now[i, j, k1]
                far += now[i, j, k - 2] + now[i, j, k2]
                change = courant[i, j, k] * ((16 * near - far) / 12 - 7.5 * now[i, j, k])
                past = (1 - damping[i]) * before[i, j, k]
                before[i, j, k] = (2 * now[i, j, k] - past + change) / (1 + damping[i])


def record(speed):
    """Pressure (time, plane, receiver) along x, on the source plane and ahead of it."""
    depth = np.maximum(0, SPONGE - step * np.minimum(np.arange(nodes), np.arange(nodes)[::-1]))
    damping = 14 * SPEED / SPONGE * dt / 2 * (depth / SPONGE) ** 2
    courant = (speed * dt / step).astype(np.float32) ** 2
    before, now = np.zeros((2, nodes, nodes, nodes), np.float32)
    traces = []
    for time in times:
        advance(before, now, courant, damping)
        before, now = now, before
        phase = np.pi * frequency * (time - 1.2 / frequency)
        # Radiate a Gaussian's derivative: the paper's Gaussian has a mean, which sponges reflect.
        now[source] += (1 - 2 * phase**2) * np.exp(-(phase**2))
        traces.append(now[[source, ahead], :: nodes // 4].reshape(2, -1))
    return np.array(traces)


direct = record(np.full((nodes,) * 3, SPEED))
media = {"tubes": (60, 60, 400), "isotropic": (100, 100, 100), "layers": (400, 400, 60)}
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for name, lengths in media.items():
    model, grid = dgrf.Exponential(lengths, sigma=160), dgrf.Grid((nodes,) * 3, step)
    speeds = dgrf.simulate(model, grid, seed=1, mean=SPEED, realizations=realizations)
    codas = [record(speed.clip(2500, 4000).values) - direct for speed in speeds]
    envelopes = np.sqrt(np.mean(np.square(codas), axis=(0, 3))).T / np.abs(direct).max()
    for ax, envelope in zip(axes, envelopes, strict=True):
        ax.semilogy(times, envelope, label=f"{name} {lengths}")
    late = np.sqrt(np.mean(envelopes[0, times > 2.5 / frequency] ** 2))
    print(f"{name}: the back-scattered coda's RMS is {late:.4f} of the direct wave's peak")
for ax, title in zip(axes, ("on the source plane", "1,100 m ahead"), strict=True):
    ax.set(title=title, xlabel="time, s", ylim=(1e-4, 1))
axes[0].set_ylabel("RMS coda / direct peak")
axes[0].legend()
figure.savefig("acoustic_scattering.png", dpi=90)
