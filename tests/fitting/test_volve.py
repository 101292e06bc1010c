"""From real well logs to a conditioned ensemble. With -s it prints docs/validation.md's table."""

import itertools

import numpy as np
import pandas as pd
import pytest

import dgrf

STEP = 4 * 0.1524  # every fourth sample, which is about what the sonic tool resolves
NAMES = ("vp", "vs", "density")


def read_logs(folder):
    table = pd.read_csv(folder / "volve_15_9-19.csv", skiprows=[1], na_values=[-999])
    table = table.iloc[::4].dropna(subset=["DT", "DTS", "RHOB"])
    nodes = np.rint((table.DEPTH - table.DEPTH.iloc[0]) / STEP).astype(int).to_numpy()
    logs = {"vp": 304800 / table.DT, "vs": 304800 / table.DTS, "density": 1000 * table.RHOB}
    return table.DEPTH.iloc[0], nodes, {name: log.to_numpy() for name, log in logs.items()}


def statistics(residuals, nodes):
    """Of logs (..., sample) about their trends."""
    rows = {}
    for name, log in residuals.items():
        for share in (10, 50, 90):
            rows[f"{name} P{share}"] = np.percentile(log, share, axis=-1)
        for lag in (1, 4, 16, 64):
            _, upper, lower = np.intersect1d(nodes + lag, nodes, return_indices=True)
            gamma = ((log[..., upper] - log[..., lower]) ** 2).mean(axis=-1) / 2
            rows[f"{name} √γ({lag * STEP:.1f} m)"] = np.sqrt(gamma)
    centred = {name: log - log.mean(axis=-1, keepdims=True) for name, log in residuals.items()}
    for a, b in itertools.combinations(NAMES, 2):
        norms = np.linalg.norm(centred[a], axis=-1) * np.linalg.norm(centred[b], axis=-1)
        rows[f"correlation {a}, {b}"] = (centred[a] * centred[b]).sum(axis=-1) / norms
    return rows


@pytest.mark.slow
def test_volve_logs_become_a_conditioned_ensemble(public_data):
    top, nodes, logs = read_logs(public_data)
    depth = top + nodes * STEP
    data = dgrf.Data(np.c_[0 * depth, 0 * depth, depth], logs)
    steps = [dgrf.Trend(), dgrf.NormalScore()]
    # Samples this far apart cannot tell how smooth the short structure of density is.
    held = {"length": (200, 200, None), "hurst": {"density": 0.5}}
    model = dgrf.fit([dgrf.VonKarman] * 2, data, transform=steps, match="values", **held)
    grid = dgrf.Grid((3, 3, nodes[-1] + 1), spacing=(2000, 2000, STEP), origin=(0, 0, top))
    fields = (
        dgrf.simulate(model, grid, seed=1, realizations=12, mean=0, data=data, transform=steps)
        .isel(z=nodes)
        .compute()
    )

    measured, simulated = {}, {}
    for name, log in logs.items():
        columns = fields[name].transpose("y", "x", "realization", "z").values
        np.testing.assert_allclose(columns[0, 0], np.tile(log, (12, 1)), rtol=1e-6)
        trend = np.polyval(np.polyfit(depth, log, 1), depth)
        measured[name] = log - trend
        # The other columns are ten lengths from the well and from each other.
        simulated[name] = columns.reshape(9, 12, -1)[1:].reshape(96, -1) - trend

    print(f"\n{model}\n| Statistic | Logs | Ensemble | Spread of one log |")
    ensemble, departures = statistics(simulated, nodes), {}
    for label, value in statistics(measured, nodes).items():
        mean, spread = ensemble[label].mean(), ensemble[label].std(ddof=1)
        print(f"| {label} | {value:.3g} | {mean:.3g} | {spread:.3g} |")
        departures[label] = (value - mean) / spread
    # The real log is one sample of its length; it must be as near the mean as most simulated ones.
    assert max(map(abs, departures.values())) < 1, departures

    # All columns together have the logs' histogram far more closely than any one of them.
    for name in NAMES:
        for share in (0.1, 0.3, 0.5, 0.7, 0.9):
            below = (simulated[name] < np.quantile(measured[name], share)).mean(axis=1)
            assert abs(below.mean() - share) < 4 * below.std() / np.sqrt(len(below))
