"""Make wells.csv: synthetic porosities at 80 wells, drawn from a known model."""

import numpy as np
import pandas as pd

import dgrf

places = np.random.default_rng(3).uniform([50, 50], [2950, 1950], (80, 2)).round()
truth = dgrf.Spherical(length=800, sigma=0.03)
porosity = dgrf.simulate(truth, dgrf.Points(places), mean=0.18, seed=2, dtype="float64")

wells = pd.DataFrame(places.astype(int), columns=["x", "y"])
wells.assign(porosity=porosity.values.round(4)).to_csv("wells.csv", index=False)
