"""Make the synthetic inputs: a mountain landscape, and air temperatures at 70 stations in it."""

import numpy as np
import pandas as pd
import rasterio

import dgrf

WEST, NORTH, CELL = 600_000, 5_200_000, 500
LAPSE_RATE = -0.0065  # °C per metre

grid = dgrf.Grid((120, 90), spacing=(CELL, -CELL), origin=(WEST + CELL / 2, NORTH - CELL / 2))
hills, heights = dgrf.Matern(length=3500, nu=1.5), dgrf.LogNormal(mean=1100, sigma=420)
terrain = dgrf.simulate(hills, grid, transform=heights, seed=1).compute()
place = {"crs": "EPSG:32632", "transform": rasterio.Affine(CELL, 0, WEST, 0, -CELL, NORTH)}
with rasterio.open(
    "dem.tif", "w", width=120, height=90, count=1, dtype="int16", compress="deflate", **place
) as raster:
    raster.write(terrain.values.round().astype("int16"), 1)

random = np.random.default_rng(1)
x = random.uniform(WEST + CELL, WEST + 119 * CELL, 70).round()
y = random.uniform(NORTH - 89 * CELL, NORTH - CELL, 70).round()
elevation = terrain.interp(x=("station", x), y=("station", y)).values.round()
weather = dgrf.simulate(dgrf.Exponential(12_000, sigma=0.8), dgrf.Points(np.c_[x, y]), seed=2)

stations = pd.DataFrame({"easting": x, "northing": y, "elevation": elevation}).astype(int)
stations["temperature"] = (16 + LAPSE_RATE * elevation + weather.values).round(1)
stations.to_csv("stations.csv", index=False)
