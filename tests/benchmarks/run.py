"""The whole benchmark, as the tables of docs/performance.md. It needs a quiet machine.

    python -m tests.benchmarks.run [SECTION ...]

Sections are named by their first word. "Stores" and "Longest" need 40 GB of disk,
and "Solvers" needs MPI.
"""

import importlib.metadata
import platform
import re
import sys
import traceback
from pathlib import Path

import psutil

import dgrf
from dgrf.kernels import select
from tests.benchmarks import (
    domains,
    ensembles,
    kriging,
    members,
    native,
    peers,
    points,
    service,
    startup,
    tiled,
    workloads as ours,
)
from tests.benchmarks.harness import Row, measure

CUBE, HALF, PLANE, SMALL = (512,) * 3, (256,) * 3, (8192,) * 2, (64,) * 3
FFTMA, BANDS = {"method": "fftma"}, {"method": "turning_bands"}
DOUBLE, MANY = {"dtype": "float64"}, {"realizations": 1000}
SRM, WAVES = (ours.field, CUBE, 20), {"method": dgrf.SRM(10**5)}

ROWS = {
    "Large grids": {
        "floor": Row("the floor: `scipy.fft.irfftn`, 512³", (peers.floor, CUBE)),
        "srm": Row("**SRM, 512³**", (ours.beside, SRM, (peers.floor, CUBE)), "floor", 0.75),
        "waves": Row("with 10⁵ waves", (ours.field, CUBE, 20, WAVES), "srm", 2),
        "double": Row("in float64", (ours.field, CUBE, 20, DOUBLE), "srm", 2.5),
        "plane": Row("SRM, 8192²", (ours.field, PLANE, 20), "floor"),
        "slice": Row("SRM, a 512² plane of 16384³", (ours.corner, "srm", (1, 512, 512))),
        **tiled.ROWS,
        "bands": Row("turning bands, 256³", (ours.field, HALF, 20, BANDS), "floor"),
        "fftma": Row("FFT-MA, 256³, length 10", (ours.field, HALF, 10, FFTMA), "floor"),
        "scipy": Row("the same in plain SciPy", (peers.plain_fftma, HALF, 10), "fftma"),
        "fim": Row("FIM, 256³, length 10", (ours.field, HALF, 10, {"method": "fim"}), "floor"),
        **domains.ROWS,
    },
    "Other tools, like for like": {
        "like": Row("**dgrf, SRM, 256³**", (ours.field, HALF, 20, DOUBLE)),
        "like fftma": Row("dgrf, FFT-MA, 256³", (ours.field, HALF, 20, DOUBLE | FFTMA), "like"),
        "gaussianfft": Row("gaussianfft, 256³", (peers.gaussianfft, HALF, 20), "like"),
        "powerbox": Row("powerbox, 256³, periodic", (peers.powerbox, 256, 20), "like"),
        "like small": Row(
            "dgrf, SRM, 64³, length 10, in a loop", (ours.looping, SMALL, 10, DOUBLE)
        ),
        "first small": Row(
            "the first few, in NumPy", (ours.field, SMALL, 10, DOUBLE), "like small"
        ),
        "peer small": Row("gaussianfft, the same", (peers.gaussianfft, SMALL, 10), "like small"),
        "like many": Row(
            "dgrf, FFT-MA, 1,000 of 128², length 10",
            (ours.field, (128, 128), 10, DOUBLE | FFTMA | MANY),
        ),
        "peer many": Row(
            "gaussianfft, the same", (peers.gaussianfft, (128, 128), 10, 1000), "like many"
        ),
        "like waves": Row("dgrf, SRM, 24³, in a loop", (ours.looping, (24,) * 3, 20, DOUBLE)),
        "gstools": Row("GSTools, 24³, as many waves", (peers.gstools, 24, 20), "like waves"),
        "like bands": Row(
            "dgrf, turning bands, 48³, in a loop", (ours.looping, (48,) * 3, 20, DOUBLE | BANDS)
        ),
        "gstlearn": Row("gstlearn, 48³, as many lines", (peers.gstlearn, 48, 20), "like bands"),
        "like kriging": Row("dgrf, kriging 1,000 data onto 32³", (ours.kriging, 32, 20, 8)),
        "pykrige": Row("PyKrige, the same", (peers.pykrige, 32, 20, 8), "like kriging"),
    },
    "Points": {
        **points.ROWS,
        "random": Row(
            "turning bands, 10⁶ points in a cube 13 lengths wide",
            (ours.scattered, 10**6, "turning_bands"),
            "floor",
        ),
    },
    "Ensembles": ensembles.ROWS | members.ROWS,
    "Conditioning and kriging": {
        "data": Row("SRM, 512³, on 1,000 data", (ours.conditioned, CUBE, 20, 1000), "srm", 3),
        "wells": Row(
            "on 5,000 data in 20 wells, ν = 0.25",
            (ours.conditioned, CUBE, 20, 5000, 0.25, 20),
            "srm",
            5,
        ),
        "12k": Row(
            "2048², length 100, on 12,000 data", (ours.conditioned, (2048,) * 2, 100, 12_000)
        ),
        **kriging.ROWS,
    },
    "Three variables with different models": {
        "three": Row("SRM, 512³", (ours.three_variables, CUBE, "srm", 20), "srm", 3.5),
        "three bands": Row(
            "turning bands, 256³", (ours.three_variables, HALF, "turning_bands", 20), "bands", 3.5
        ),
        "three fftma": Row("FFT-MA, 256³", (ours.three_variables, HALF, "fftma", 10), "fftma", 3.5),
        "three fim": Row("FIM, 256³", (ours.three_variables, HALF, "fim", 10), "fim", 3.5),
    },
    "Starting a process": startup.ROWS,
    "Solvers in C, C++ and Fortran": native.ROWS,
    "Stores and workers": {
        **service.ROWS,
        "17 GB": Row(
            "`dgrf run` of 2048×2048×1024",
            (ours.to_store, (2048, 2048, 1024), 20),
            "start to finish",
            1.25,
        ),
    },
    "Longest runs": {
        "600k": Row("2048² on 600,000 data", (ours.conditioned, (2048,) * 2, 100, 600_000), "12k"),
        **tiled.STORES,
    },
    "GPU": {
        "gpu srm": Row("SRM, 512³", (ours.field, CUBE, 20, {"device": "cuda"}), "srm"),
        "gpu bands": Row(
            "turning bands, 256³", (ours.field, HALF, 20, BANDS | {"device": "cuda"}), "bands"
        ),
        "gpu fftma": Row(
            "FFT-MA, 256³", (ours.field, HALF, 10, FFTMA | {"device": "cuda"}), "fftma"
        ),
    },
}
BY_KEY = {key: row for rows in ROWS.values() for key, row in rows.items()}
NUMBERS = {key: number for number, key in enumerate(BY_KEY, 1)}
RESULTS = {}


def take(key):
    """Measure a row, and the one that it is compared with. A failure costs only those rows."""
    row = BY_KEY[key]
    if key not in RESULTS and (not row.against or take(row.against)):
        try:
            RESULTS[key] = measure(*row.work)
        except Exception:
            traceback.print_exc()
            RESULTS[key] = None
    return RESULTS.get(key)


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}" if value >= 0.01 else f"{value:.2g}"


def line(key):
    row, result, comparison, target = BY_KEY[key], take(key), "", ""
    if not result:
        return f"| {NUMBERS[key]} | {row.title} | **failed** | | | | |"
    if row.against:
        cost = result.paired or result.cost / RESULTS[row.against].cost
        ratio, kind = (1 / cost, "speed") if row.speed else (cost, "cost")
        unit = "floors" if row.against == "floor" else f"× the {kind} of {NUMBERS[row.against]}"
        comparison = f"{figure(ratio)} {unit}" + " †" * bool(result.paired)
        if row.cost or row.speed:
            met = ratio >= row.speed if row.speed else ratio <= row.cost
            target = f"≥ {row.speed}" if row.speed else f"≤ {row.cost}"
            target += "" if met else " **missed**"
    seconds, memory = figure(result.seconds), f"{result.memory / 1e9:.2f}"
    cells = str(NUMBERS[key]), row.title, seconds, comparison, target, result.accuracy, memory
    return "| " + " | ".join(cells) + " |"


def machine():
    cpus = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else []
    packages = (
        "numpy scipy numba dask zarr gstools gstools-core gaussianfft gstlearn powerbox pykrige"
    )
    packages += " geone" * ("geone" in BY_KEY)
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages.split())
    return (
        f"{(names or [platform.machine()])[0]}, {ours.THREADS} cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB; "
        f"Python {platform.python_version()}, dgrf {dgrf.__version__}, {versions}."
    )


def main(wanted):
    print(machine())
    sections = [s for s in ROWS if not wanted or re.match(r"\w+", s)[0].lower() in wanted]
    if "GPU" in sections:
        try:
            select("cuda")
        except dgrf.DgrfError as reason:
            print(f"GPU rows skipped: {reason}", file=sys.stderr)
            sections.remove("GPU")
    for section in sections:
        print(f"\n## {section}\n")
        print("| Row | Work | Seconds | Ratio | Target | Accuracy | Peak GB |")
        print("|--:|---|--:|---|---|---|--:|")
        for key in ROWS[section]:
            print(line(key), flush=True)
    sys.exit(None in RESULTS.values())


if __name__ == "__main__":
    main([word.lower() for word in sys.argv[1:]])
