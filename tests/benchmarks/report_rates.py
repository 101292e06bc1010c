"""How often the report rejects right fields, and fields with half the length or the wrong angle.

python tests/benchmarks/report_rates.py [RIGHT_FIELDS [WRONG_FIELDS]]
"""

import sys

import numpy as np

import dgrf
from dgrf.report import compare
from dgrf.simulation.recipe import provenance_of

PLANE, BOX = dgrf.Grid((128, 128)), dgrf.Grid((32, 32, 32))
PLACES = np.random.default_rng(0).uniform(0, 128, (600, 2))
ROUGH = dgrf.Exponential((20, 6), angles=30)
DATA = dgrf.Data(PLACES[:40], dgrf.simulate(ROUGH, dgrf.Points(PLACES[:40]), seed=0).values)
CASES = {
    "exponential, SRM": (ROUGH, PLANE, {}),
    "exponential, turning bands": (ROUGH, dgrf.Grid((64, 64)), {"method": "turning_bands"}),
    "Gaussian, FFT-MA": (dgrf.Gaussian((20, 6), angles=30), PLANE, {"method": "fftma"}),
    "Gaussian, 3 lengths wide": (dgrf.Gaussian((40, 12), angles=30), PLANE, {"method": "fftma"}),
    "spherical, large FFT-MA": (
        dgrf.Spherical((60, 20), angles=30),
        dgrf.Grid((800, 800)),
        {"method": "fftma"},
    ),
    "Hurst 0.2, 3-D FIM": (
        dgrf.VonKarman((12, 4, 3), hurst=0.2, angles=30),
        BOX,
        {"method": "fim"},
    ),
    "Hurst 0.2, large FIM": (
        dgrf.VonKarman((60, 20), hurst=0.2, angles=30),
        dgrf.Grid((600, 600)),
        {"method": "fim"},
    ),
    "600 points": (ROUGH, dgrf.Points(PLACES), {}),
    "40 data, facies": (
        ROUGH,
        PLANE,
        {
            "data": dgrf.Data(DATA.points, DATA.values > 0),
            "transform": dgrf.Facies([0.5, 0.5]),
            "method": "fftma",
        },
    ),
    "1-D": (dgrf.Exponential(20), dgrf.Grid(2000), {"method": "fftma"}),
}


def rejected(claimed, actual, domain, options, count):
    total = 0
    for seed in range(count):
        recipe = provenance_of(dgrf.simulate(claimed, domain, seed=seed, **options)).recipe
        field = dgrf.simulate(actual, domain, seed=seed, **options)
        total += bool(compare(field.compute().to_dataset(), recipe).faults)
    return f"{total}/{count}"


def main(right=30, wrong=10):
    print("| Case | Right | Half the length | Angle −30° for 30° |")
    for name, (model, domain, options) in CASES.items():
        halved = model.replace(length=(np.array(model.length) / 2).tolist())
        turned = model.angles and model.replace(angles=-model.angles)
        trials = (model, right), (halved, wrong), (turned, wrong)
        cells = [rejected(model, m, domain, options, count) if m else "" for m, count in trials]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
