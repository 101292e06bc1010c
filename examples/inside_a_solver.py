"""Each rank of a simulation code fills its own part of a field: no cluster, no communication.

The ranks run in turn here. Under MPI, each would run `Rank` with its own number. A time step is a
realisation, so the field is declared once and each step only evaluates. `--full` is 256³.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import dgrf

side = 256 if "--full" in sys.argv else 48
RANKS, STEPS, SEED = 4, 1000, 7
model, grid = dgrf.VonKarman(side / 8, hurst=0.7), dgrf.Grid((side,) * 3)


class Rank:
    def __init__(self, number):
        self.rows = slice(number * side // RANKS, (number + 1) * side // RANKS)
        # A structured code takes its box of the whole grid. Nothing outside it is computed.
        self.box = dgrf.simulate(model, grid, seed=SEED, realizations=STEPS).isel(y=self.rows)
        # An unstructured one passes its own nodes; with SRM they see the very same field.
        self.nodes = np.c_[np.arange(side), np.full((side, 2), self.rows.start)]
        self.scattered = dgrf.simulate(
            model, dgrf.Points(self.nodes), seed=SEED, realizations=STEPS
        )

    def forcing(self, step):
        # The synchronous scheduler stays on this rank's own core.
        return [part[step].compute(scheduler="sync").values for part in (self.box, self.scattered)]


ranks = [Rank(number) for number in range(RANKS)]
figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
for step, ax in enumerate(axes):
    boxes, scattered = zip(*(rank.forcing(step) for rank in ranks), strict=True)
    joined = np.concatenate(boxes, axis=1)

    whole = dgrf.simulate(model, grid, seed=SEED, realizations=STEPS)[step].values
    starts = [rank.rows.start for rank in ranks]
    error = max(np.abs(joined - whole).max(), np.abs(scattered - whole[starts, starts]).max())
    print(f"step {step}: the ranks' parts are within {error:.0e} of the whole field")
    assert error < 2e-4

    ax.imshow(joined[0], cmap="RdBu_r", origin="lower")
    ax.hlines(np.array(starts[1:]) - 0.5, -0.5, side - 0.5, color="k", linewidth=0.5)
    ax.set_title(f"step {step}")
figure.savefig("inside_a_solver.png", dpi=90)
