"""Make pk.txt: a synthetic matter power spectrum, of the right shape but from no real cosmology."""

import numpy as np

k = np.geomspace(1e-3, 10, 200)
power = 2.5e6 * k / (1 + (k / 0.024) ** 1.5) ** 2.1
np.savetxt("pk.txt", np.c_[k, power], fmt="%.5e", header="k [h/Mpc]  P [(Mpc/h)^3]")
