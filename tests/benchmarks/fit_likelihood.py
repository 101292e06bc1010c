"""How well `fit(method="likelihood")` predicts, whether its intervals hold, and how it scales.

    python tests/benchmarks/fit_likelihood.py [--sets 100] [--method variogram] [--scaling]

It prints docs/validation.md's tables. gstlearn's automatic fit joins in if that is installed.
"""

import argparse
import importlib.util
import time
import warnings

import numpy as np

import dgrf

DATA, HELD_OUT, SIDE = 300, 500, 100


def truth(number):
    """A structure and a nugget of variance 1 together, and places with their exact values."""
    random = np.random.default_rng(number)
    kind, (least, most) = [(dgrf.Exponential, (10, 25)), (dgrf.Spherical, (25, 60))][number % 2]
    nugget, ratio, length = random.uniform([0, 1, least], [0.7, 5, most])
    angle = random.uniform(-90, 90)
    structure = kind((length, length / ratio), angles=angle, variance=1 - nugget)
    points = random.uniform(0, SIDE, (DATA + HELD_OUT, 2))
    factor = np.linalg.cholesky(matrix(structure + dgrf.Nugget(nugget), points))
    return structure, nugget, points, 5 + factor @ random.standard_normal(len(points))


def matrix(model, points):
    return model.covariance((points[:, None] - points).reshape(-1, 2)).reshape(len(points), -1)


def held_out_error(covariances, values):
    """Of ordinary kriging, by a plain solve."""
    system = np.pad(covariances[:DATA, :DATA], (0, 1), constant_values=1.0)
    system[-1, -1] = 0
    weights = np.linalg.solve(system, np.r_[values[:DATA], 0])
    estimates = covariances[DATA:, :DATA] @ weights[:-1] + weights[-1]
    return np.sqrt(np.mean((estimates - values[DATA:]) ** 2))


def gstlearn_covariances(kind, points, values):
    """From its automatic fit of a nugget and the true kind to variograms in four directions."""
    import gstlearn as gl

    def table(rows):
        db = gl.Db()
        db["x"], db["y"], db["z"] = *points[rows].T, values[rows]
        db.setLocators(["x", "y"], gl.ELoc.X)
        db.setLocator("z", gl.ELoc.Z)
        return db

    directions = gl.VarioParam.createMultiple(4, 12, SIDE / 24)
    variogram, model = gl.Vario.computeFromDb(directions, table(slice(DATA))), gl.Model()
    model.fit(variogram, [gl.ECov.NUGGET, getattr(gl.ECov, kind.upper())])
    return np.array(model.evalCovMatSym(table(slice(None))).toTL())


def covered(model, structure, nugget):
    """By parameter, whether its interval holds the true value."""
    found = getattr(model, "parts", [model])[0]
    angle = found.angles + (structure.angles - found.angles + 90) % 180 - 90
    true = {f"length[{axis}]": length for axis, length in enumerate(structure.length)}
    true |= {"angles": angle, "variance": structure.variance, "nugget": nugget}
    return {name: low <= true[name] <= high for name, (low, high) in model.intervals.items()}


def quality(first, sets, method):
    ratios, hits = {}, []
    for number in range(first, first + sets):
        structure, nugget, points, values = truth(number)
        data = dgrf.Data(points[:DATA], values[:DATA])
        model = dgrf.fit(structure.kind, data, method=method, angles="fit")
        hits += [covered(model, structure, nugget)] if model.intervals else []
        rivals = {f"dgrf, {method}": matrix(model, points)}
        if importlib.util.find_spec("gstlearn"):
            rivals["gstlearn"] = gstlearn_covariances(structure.kind, points, values)
        best = held_out_error(matrix(structure + dgrf.Nugget(nugget), points), values)
        for name, covariances in rivals.items():
            ratios.setdefault(name, []).append(held_out_error(covariances, values) / best)
    print(f"Held-out error over the true model's, in {sets} sets:")
    print("| Fit | Median | 90% point | Worst |\n|---|--:|--:|--:|")
    for name, own in ratios.items():
        print(f"| {name} |", *(f"{r:.3f} |" for r in np.quantile(own, [0.5, 0.9, 1])))
    if not hits:
        return
    print("90% intervals that hold the true value:")
    for name in hits[0]:
        print(f"  {name}: {np.mean([hit[name] for hit in hits]):.0%}")
    print(f"  all: {np.mean([list(hit.values()) for hit in hits]):.0%}")


def scaling():
    model, seconds = dgrf.Exponential(5, variance=0.8) + dgrf.Nugget(0.2), []
    for count in 1000, 10**4, 10**5:  # the first only warms up
        points = np.random.default_rng(0).uniform(0, SIDE, (count, 2))
        data = dgrf.Data(points, dgrf.simulate(model, dgrf.Points(points), seed=1).values)
        start = time.process_time()
        found = dgrf.fit("exponential", data, method="likelihood")
        seconds.append(time.process_time() - start)
        print(f"{count:>7,} data: {seconds[-1]:.1f} s of CPU, {found}")
    print(f"Ten times the data cost {seconds[2] / seconds[1]:.1f} times as much.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the number of the first set")
    parser.add_argument("--method", default="likelihood")
    parser.add_argument("--scaling", action="store_true", help="time 10⁴ and 10⁵ data instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dgrf.DgrfWarning)  # a doubtful fit counts like any other
    scaling() if arguments.scaling else quality(arguments.first, arguments.sets, arguments.method)
