"""The whole benchmark, as the tables of docs/performance.md. It needs a quiet machine.

    python -m tests.benchmarks.run [SECTION ...]

Sections are named by their first word. "Stores" needs 40 GB of disk.
"""

import importlib.metadata
import platform
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import psutil

import dgrf
from dgrf.kernels import select
from tests.benchmarks import peers, workloads as ours
from tests.benchmarks.harness import measure


@dataclass(frozen=True)
class Row:
    """`against` names an earlier row, or several, of which the quickest counts.

    A target is the most `cost` or the least `speed`.
    """

    title: str
    work: tuple
    against: str | tuple = ()
    cost: float | None = None
    speed: float | None = None

    @property
    def others(self):
        return (self.against,) if isinstance(self.against, str) else self.against


CUBE, HALF, PLANE, SMALL = (512,) * 3, (256,) * 3, (8192,) * 2, (64,) * 3
FFTMA, BANDS = {"method": "fftma"}, {"method": "turning_bands"}
WORKERS = ("--workers", "2", "--memory-limit", "2GB")

ROWS = {
    "SRM on grids": {
        "floor": Row("`scipy.fft.irfftn`, 512³", (peers.floor, CUBE)),
        "srm": Row("**SRM, 512³**", (ours.field, CUBE, 20), "floor", cost=2.5),
        "waves": Row(
            "with 10⁵ waves", (ours.field, CUBE, 20, {"method": dgrf.SRM(10**5)}), "srm", 2
        ),
        "double": Row("in float64", (ours.field, CUBE, 20, {"dtype": "float64"}), "srm", 2.5),
        "plane floor": Row("`scipy.fft.irfftn`, 8192²", (peers.floor, PLANE)),
        "plane": Row("SRM, 8192²", (ours.field, PLANE, 20), "plane floor", 3),
        "powerbox": Row("powerbox, 256³, periodic", (peers.powerbox, 256, 20), "srm"),
        "gaussianfft": Row("gaussianfft, 256³", (peers.gaussianfft, HALF, 20), "srm"),
        "gstools": Row("GSTools, 24³, 16,384 modes", (peers.gstools, 24, 20), "srm"),
        "slice": Row(
            "a 512² plane of 16384³, declared and computed", (ours.corner, "srm", (1, 512, 512))
        ),
    },
    "Points and turning bands": {
        "points": Row(
            "SRM, 10⁵ random points", (ours.scattered, 100_000, "srm"), "gstools", speed=50
        ),
        "gstlearn": Row("gstlearn `simtub`, 48³, 1,024 bands", (peers.gstlearn, 48, 20)),
        "bands": Row("turning bands, 256³", (ours.field, HALF, 20, BANDS), "gstlearn", speed=50),
        "random": Row(
            "turning bands, 10⁶ random points",
            (ours.scattered, 10**6, "turning_bands"),
            "gstlearn",
            speed=15,
        ),
        "sorted": Row(
            "the same points, sorted", (ours.scattered, 10**6, "turning_bands", True), "random"
        ),
        "corner": Row("a 128³ corner of 16384³", (ours.corner, "turning_bands", (128,) * 3)),
    },
    "FFT methods (length 10)": {
        "peer": Row("gaussianfft, 256³", (peers.gaussianfft, HALF, 10)),
        "fftma": Row(
            "FFT-MA, 256³, filter included", (ours.field, HALF, 10, FFTMA), "peer", speed=5
        ),
        "scipy": Row("plain SciPy, same padding", (peers.plain_fftma, HALF, 10), "fftma"),
        "fim": Row("FIM, 256³", (ours.field, HALF, 10, {"method": "fim"}), "fftma"),
        "peer many": Row("gaussianfft, 1,000 of 128²", (peers.gaussianfft, (128, 128), 10, 1000)),
        "many": Row(
            "FFT-MA, 1,000 of 128²",
            (ours.field, (128, 128), 10, FFTMA | {"realizations": 1000}),
            "peer many",
            speed=1,
        ),
        "peer small": Row("gaussianfft, 64³", (peers.gaussianfft, SMALL, 10)),
        "small": Row("SRM, 64³", (ours.field, SMALL, 10), "peer small", speed=1),
        "small fftma": Row("FFT-MA, 64³", (ours.field, SMALL, 10, FFTMA), "peer small"),
    },
    "Conditioning": {
        "data": Row("512³ on 1,000 scattered data", (ours.conditioned, CUBE, 20, 1000), "srm", 3),
        "rough data": Row("the same, ν = 0.25", (ours.conditioned, CUBE, 20, 1000, 0.25), "srm", 3),
        "wells": Row(
            "512³ on 5,000 data in 20 wells", (ours.conditioned, CUBE, 20, 5000, 0.5, 20), "srm", 5
        ),
        "rough wells": Row(
            "the same, ν = 0.25", (ours.conditioned, CUBE, 20, 5000, 0.25, 20), "srm", 5
        ),
        "pykrige": Row("PyKrige, 1,000 data, 32³", (peers.pykrige, 32, 20, 8)),
        "gstools kriging": Row("GSTools kriging, the same", (peers.gstools_kriging, 32, 20, 8)),
        "same grid": Row(
            "`krige` estimate, the same",
            (ours.kriging, 32, 20, 8),
            ("pykrige", "gstools kriging"),
            speed=100,
        ),
        "krige": Row("`krige` estimate, 1,000 data, 256³", (ours.kriging, 256, 20, 1)),
    },
    "Many data (length 100)": {
        "12k": Row("2048² on 12,000 data", (ours.conditioned, (2048, 2048), 100, 12_000)),
        "120k": Row("on 120,000", (ours.conditioned, (2048, 2048), 100, 120_000), "12k"),
        "600k": Row("on 600,000", (ours.conditioned, (2048, 2048), 100, 600_000), "120k"),
    },
    "Variables": {
        "three": Row(
            "SRM, 512³, three unlike models", (ours.three_variables, CUBE, "srm", 20), "srm", 3.5
        ),
        "three bands": Row(
            "turning bands, 256³, the same",
            (ours.three_variables, HALF, "turning_bands", 20),
            "bands",
            3.5,
        ),
        "three fftma": Row(
            "FFT-MA, 256³, the same", (ours.three_variables, HALF, "fftma", 10), "fftma", 3.5
        ),
        "three fim": Row(
            "FIM, 256³, the same", (ours.three_variables, HALF, "fim", 10), "fim", 3.5
        ),
    },
    "Stores, by `dgrf run`": {
        "4 GB": Row("SRM, 1024³", (ours.to_store, (1024,) * 3, 20)),
        "17 GB": Row("SRM, 2048×2048×1024", (ours.to_store, (2048, 2048, 1024), 20), "4 GB", 1.25),
        "billion": Row(
            "SRM, 1000³ on 1,000 data", (ours.to_store, (1000,) * 3, 20, "srm", (), 1000), "4 GB"
        ),
        "tube": Row(
            "turning bands, 256×256×5000", (ours.to_store, (256, 256, 5000), 20, "turning_bands")
        ),
        "big fftma": Row(
            "FFT-MA, 1280³, two 2 GB workers",
            (ours.to_store, (1280,) * 3, 10, "fftma", WORKERS),
            "fftma",
        ),
        "big fim": Row(
            "FIM, 1280³, two 2 GB workers", (ours.to_store, (1280,) * 3, 10, "fim", WORKERS), "fim"
        ),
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
TWICE = ("srm", "waves", "double", "data", "rough data", "wells", "rough wells")
RESULTS = {}


def take(keys):
    """Measure rows, and those that they are compared with, keeping each one's best so far."""
    needed = {*keys, *(other for key in keys for other in BY_KEY[key].others)}
    for key in (key for key in BY_KEY if key in needed):
        result = measure(*BY_KEY[key].work)
        print(f"{key}: {result.seconds:.3f} s, {result.memory / 1e9:.2f} GB", file=sys.stderr)
        RESULTS[key] = min(result, RESULTS.get(key, result), key=lambda r: r.seconds)


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}" if value >= 0.01 else f"{value:.2g}"


def line(key):
    row, result, comparison, target = BY_KEY[key], RESULTS[key], "", ""
    if row.against:
        quickest = min(row.others, key=lambda other: RESULTS[other].cost)
        cost, other = result.cost / RESULTS[quickest].cost, BY_KEY[quickest].title.strip("*")
        cost = result.paired or cost
        ratio, kind = (1 / cost, "speed") if row.speed else (cost, "cost")
        comparison = f"{figure(ratio)} × the {kind} of {other}"
        if row.cost or row.speed:
            met = ratio >= row.speed if row.speed else ratio <= row.cost
            target = f"≥ {row.speed}" if row.speed else f"≤ {row.cost}"
            target += "" if met else " **missed**"
    rate, memory = figure(1e-6 / result.cost), f"{result.memory / 1e9:.2f}"
    cells = row.title, figure(result.seconds), rate, comparison, target, result.accuracy, memory
    return "| " + " | ".join(cells) + " |"


def machine():
    cpus = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else []
    packages = "dgrf numpy scipy numba dask zarr "
    packages += "gstools gstools-core gaussianfft gstlearn powerbox pykrige"
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages.split())
    return (
        f"{(names or [platform.machine()])[0]}, {ours.THREADS} cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB; "
        f"Python {platform.python_version()}, {versions}."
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
    take([key for section in sections for key in ROWS[section]])
    # A shared machine has slow minutes, so rows with close targets get a second round.
    take([key for key in TWICE if key in RESULTS])
    for section in sections:
        print(f"\n### {section}\n")
        print("| Work | Seconds | Million points/s | Per point | Target | Accuracy | Peak GB |")
        print("|---|--:|--:|---|---|---|--:|")
        print("\n".join(map(line, ROWS[section])))


if __name__ == "__main__":
    main([word.lower() for word in sys.argv[1:]])
