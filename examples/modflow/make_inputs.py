"""Make the synthetic inputs: a MODFLOW 6 model of uniform conductivity, and pumping tests."""

import flopy
import numpy as np
import pandas as pd

import dgrf

# An oval aquifer on a rotated grid, with heads held at its two ends.
row, column = np.indices((40, 60))
active = np.hypot((row - 19.5) / 20, (column - 29.5) / 34) < 1
held = [((0, i, j), head) for j, head in [(0, 30), (59, 24)] for i in np.flatnonzero(active[:, j])]

simulation = flopy.mf6.MFSimulation(sim_ws="model", write_headers=False)
flopy.mf6.ModflowTdis(simulation, time_units="days")
flopy.mf6.ModflowIms(simulation)
aquifer = flopy.mf6.ModflowGwf(simulation, modelname="aquifer")
cells = {"nrow": 40, "ncol": 60, "delr": 50, "delc": 50, "top": 20, "botm": 0}
place = {"xorigin": 500_000, "yorigin": 5_700_000, "angrot": 30, "length_units": "meters"}
flopy.mf6.ModflowGwfdis(aquifer, idomain=active[None].astype(int), **cells, **place)
flopy.mf6.ModflowGwfnpf(aquifer, k=10)
flopy.mf6.ModflowGwfic(aquifer, strt=27)
flopy.mf6.ModflowGwfchd(aquifer, stress_period_data=held)
flopy.mf6.ModflowGwfoc(aquifer, head_filerecord="aquifer.hds", saverecord=[("HEAD", "LAST")])
simulation.write_simulation(silent=True)

random = np.random.default_rng(1)
centres = np.c_[aquifer.modelgrid.xcellcenters[active], aquifer.modelgrid.ycellcenters[active]]
places = (random.choice(centres, 60, replace=False) + random.uniform(-24, 24, (60, 2))).round()
k = dgrf.simulate(
    dgrf.Exponential(length=300),
    dgrf.Points(places),
    transform=dgrf.LogNormal(mean=15, sigma=18),
    seed=1,
    dtype="float64",
)
tests = pd.DataFrame(places.astype(int), columns=["easting", "northing"])
tests.assign(k=k.values.round(2)).to_csv("pumping_tests.csv", index=False)
