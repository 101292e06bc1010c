"""How `fit` errs on exact synthetic logs. Prints the table of docs/validation.md."""

import warnings

import numpy as np
from scipy import linalg

import dgrf

LOGS, SAMPLES = 200, 2000
# The log's length in correlation lengths, the Hurst number, the nugget, and whether to detrend.
CASES = [
    (100, 0.1, 0.0, False),
    (100, 0.25, 0.0, False),
    (100, 0.5, 0.0, False),
    (100, 1.0, 0.0, False),
    (30, 0.25, 0.0, False),
    (30, 0.25, 0.0, True),
    (10, 0.25, 0.0, True),
    (100, 0.5, 0.2, False),
]


def main():
    warnings.simplefilter("ignore", dgrf.DgrfWarning)
    print("| Log / length | ν | Nugget | Detrended | Length | ν | Sill | Nugget found |")
    for seed, (extent, hurst, nugget, detrended) in enumerate(CASES):
        depth = np.linspace(0, extent, SAMPLES)
        model = dgrf.VonKarman(1, hurst=hurst, variance=1 - nugget) + dgrf.Nugget(nugget)
        factor = linalg.cholesky(linalg.toeplitz(model.covariance(depth)))
        found = []
        for log in np.random.default_rng(seed).standard_normal((LOGS, SAMPLES)) @ factor:
            steps = dgrf.Trend() if detrended else None
            fitted = dgrf.fit(dgrf.VonKarman, dgrf.Data(depth, log), transform=steps)
            main, *noise = getattr(fitted, "parts", [fitted])
            found.append((main.length, main.hurst / hurst, fitted.variance, len(noise)))
        ranges = np.percentile(found, [50, 10, 90], axis=0).T[:3]
        cells = [f"{middle:.2f} ({low:.2f} to {high:.2f})" for middle, low, high in ranges]
        row = [extent, hurst, nugget, "yes" if detrended else "no", *cells]
        print("|", " | ".join(map(str, row)), f"| {np.mean(found, axis=0)[3]:.0%} |", flush=True)


if __name__ == "__main__":
    main()
