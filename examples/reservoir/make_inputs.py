"""Make the synthetic inputs: a faulted dome as a corner-point grid, and logs of eight wells."""

from pathlib import Path

import lasio
import numpy as np
import xtgeo

import dgrf

WEST, SOUTH, THICKNESS = 456_000, 5_926_000, 30
FAULT = 1800  # metres east of the grid's western edge


def top(x, y, east_of_fault):
    return 1600 + 2e-5 * ((x - 1500) ** 2 + 2 * (y - 1000) ** 2) + 18 * east_of_fault


# Eclipse's layout: each cell has its own eight corner depths, on pillars that it shares.
x, y, z = (
    np.repeat(np.linspace(0, extent, count + 1), 2)[1:-1]
    for extent, count in [(3000, 30), (2000, 20), (THICKNESS, 10)]
)
east_of_fault = np.repeat(x[::2] >= FAULT, 2)
depths = top(x, y[:, None], east_of_fault) + z[:, None, None]
pillars = [
    [WEST + i, SOUTH + j, depth] for j in np.unique(y) for i in np.unique(x) for depth in (0, 2000)
]
text = Path("grid.grdecl")
text.write_text(
    "SPECGRID\n30 20 10 1 F /\nGRIDUNIT\n'METRES' /\n"
    + "".join(
        f"{keyword}\n" + "\n".join(f"{value:.1f}" for value in np.ravel(values)) + "\n/\n"
        for keyword, values in [("COORD", pillars), ("ZCORN", depths)]
    )
)
xtgeo.grid_from_file(text).to_file("DOME.EGRID", fformat="egrid")
text.unlink()

rock = dgrf.Spherical(length=(1500, 800, 9), angles=30)
truth = dgrf.CoModel({"PHIE": rock, "PERM": rock}, correlation=0.8)
histograms = {
    "PHIE": dgrf.Distribution("beta", [12, 48]),
    "PERM": dgrf.LogNormal(mean=300, sigma=350),
}
below_top = np.arange(0.25, THICKNESS, 0.5)
wells = [(350, 450), (550, 1550), (950, 1050), (1450, 350)]
wells += [(1550, 1650), (2050, 1050), (2650, 550), (2550, 1550)]

Path("wells").mkdir(exist_ok=True)
for number, (x, y) in enumerate(wells, start=1):
    places = dgrf.Points([[x, y, depth] for depth in below_top])
    logs = dgrf.simulate(truth, places, transform=histograms, seed=1, dtype="float64")
    las = lasio.LASFile()
    las.well.WELL.value = f"W{number}"
    las.well["X"] = lasio.HeaderItem("X", "m", WEST + x, "Easting")
    las.well["Y"] = lasio.HeaderItem("Y", "m", SOUTH + y, "Northing")
    las.other = "Synthetic logs of a vertical well."
    las.append_curve("TVDSS", round(top(x, y, x >= FAULT), 1) + below_top, "m")
    las.append_curve("PHIE", logs.PHIE.values, "v/v")
    las.append_curve("PERM", logs.PERM.values, "mD")
    las.write(f"wells/W{number}.las", fmt="%.3f")
