"""Fit, krige and simulate on real terrain, and judge the result at nodes that dgrf never saw.

Both maps come with Matplotlib, as its sample data, so these tests run wherever dgrf is installed:
`jacksboro_fault_dem.npz`, elevations at the Jacksboro fault in Tennessee, and `topobathy.npz`,
land and sea floor around southern Vancouver Island. `pytest -s` prints the figures.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from matplotlib.cbook import get_sample_data
from scipy.interpolate import RBFInterpolator
from scipy.ndimage import uniform_filter
from scipy.spatial import KDTree

import dgrf

pytestmark = pytest.mark.slow

SAMPLES = 600
METRES_PER_DEGREE = 111_195
# Errors between the same samples are alike, so a map holds about as many independent errors as
# samples. A 90% coverage then has a standard error of 0.012, and the fitted variance, good to
# sqrt(2 / 600), adds 0.010. This is three times their sum in quadrature.
COVERAGE_TOLERANCE = 0.05


@dataclass(frozen=True)
class Survey:
    truth: np.ndarray
    domain: object
    kind: str
    places: np.ndarray  # of every node, in the domain's coordinates
    flat_places: np.ndarray  # the same on a plane, for the baselines
    sampled: np.ndarray  # true at the nodes that are data

    @property
    def data(self):
        return dgrf.Data(self.places[self.sampled], self.truth[self.sampled])

    @property
    def held_out(self):
        return self.truth[~self.sampled]

    def error_of(self, estimate):
        return np.sqrt(np.mean((estimate - self.held_out) ** 2))


@cache
def survey(name):
    if name == "ridges":  # an even grid in metres, whose rows run south
        source = get_sample_data("jacksboro_fault_dem.npz")
        truth, kind = source["elevation"][:128, :128], "matern"
        step = METRES_PER_DEGREE * source["dx"]
        x, y = np.outer([step * np.cos(np.radians(source["ymin"])), -step], np.arange(128))
        domain, stretch = dgrf.Grid.from_coords(x, y), 1
    else:  # degrees on the globe, with uneven latitudes
        source = get_sample_data("topobathy.npz")
        truth, kind = source["topo"], "exponential"
        x, y = source["longitude"].astype(float), source["latitude"].astype(float)
        domain, stretch = dgrf.Sphere(dgrf.Grid.from_coords(x, y)), [np.cos(np.radians(49)), 1]
    places = np.stack(np.meshgrid(x, y), axis=-1)
    sampled = np.random.default_rng(0).permutation(truth.size).reshape(truth.shape) < SAMPLES
    return Survey(truth.astype(float), domain, kind, places, places * stretch, sampled)


@cache
def kriged(name, method):
    land = survey(name)
    model = dgrf.fit(land.kind, land.data, method=method, domain=land.domain)
    return model, dgrf.krige(model, land.domain, land.data).compute()


def baselines(land, values):
    """What simpler interpolators make of the same samples, at the held-out nodes."""
    known, wanted = land.flat_places[land.sampled], land.flat_places[~land.sampled]
    distances, nearest = KDTree(known).query(wanted, k=8)
    return {
        "mean": values.mean(),
        "nearest": values[nearest[:, 0]],
        "inverse distance": np.average(values[nearest], weights=distances**-2, axis=1),
        "spline": RBFInterpolator(known, values)(wanted),
    }


@pytest.mark.parametrize("method", ["variogram", "likelihood"])
@pytest.mark.parametrize("name", ["ridges", "coast"])
def test_kriging_keeps_up_with_the_best_baseline_and_knows_its_error(name, method):
    land, (_, result) = survey(name), kriged(name, method)
    estimate, variance = (result[key].values[~land.sampled] for key in ("estimate", "variance"))
    error = land.error_of(estimate)
    others = {key: land.error_of(each) for key, each in baselines(land, land.data.values).items()}
    coverage = np.mean(abs(estimate - land.held_out) < 1.645 * np.sqrt(variance))
    listed = ", ".join(f"{key} {value:.1f}" for key, value in others.items())
    print(f"\n{name}, {method}: RMS error {error:.1f} m ({listed}); coverage {coverage:.3f}")

    # Splines suit the smooth ridges and inverse distances the rough coast; a fit must suit both.
    assert error < 1.05 * min(others.values())
    assert error < 0.9 * others["nearest"]
    assert coverage == pytest.approx(0.9, abs=COVERAGE_TOLERANCE)


def test_cross_validation_foretells_the_held_out_error():
    land, (model, result) = survey("ridges"), kriged("ridges", "likelihood")
    squares = dgrf.cross_validate(model, land.data).residual.values ** 2
    actual = land.error_of(result.estimate.values[~land.sampled]) ** 2
    standard_error = squares.std() / np.sqrt(SAMPLES / 2)  # near samples share their errors
    assert abs(squares.mean() - actual) < 3 * standard_error < 0.5 * actual


@pytest.mark.parametrize("method", ["srm", "fftma", "tiled"])
def test_realisations_honour_the_samples_cover_the_truth_and_are_as_rough(method):
    land, (model, result) = survey("ridges"), kriged("ridges", "likelihood")
    fields = dgrf.simulate(
        model, land.domain, data=land.data, method=method, realizations=19, seed=1
    ).values
    assert abs(fields - land.truth)[:, land.sampled].max() < 1e-3 * land.truth.std()

    # A twentieth draw from the same law lies between the least and the largest 18 times in 20.
    inside = (fields.min(axis=0) < land.truth) & (land.truth < fields.max(axis=0))
    coverage = inside[~land.sampled].mean()

    def relief(z):
        """RMS difference over three cells, about the distance from a sample to the next."""
        down, across = z[..., 3:, 3:] - z[..., :-3, 3:], z[..., 3:, 3:] - z[..., 3:, :-3]
        return np.sqrt(np.mean(down**2 + across**2) / 2)

    real, simulated, smooth = map(relief, (land.truth, fields, result.estimate.values))
    print(f"\n{method}: coverage {coverage:.3f}; relief {simulated:.1f} m, really {real:.1f} m")
    assert coverage == pytest.approx(0.9, abs=COVERAGE_TOLERANCE)
    assert simulated == pytest.approx(real, rel=3 * np.sqrt(1 / SAMPLES))
    assert smooth < 0.85 * real


def test_a_blurred_map_as_drift_beats_both_the_map_and_the_samples_alone():
    land, (_, plain) = survey("ridges"), kriged("ridges", "likelihood")
    blurred = uniform_filter(land.truth, 11)
    mean = dgrf.ExternalDrift({"blurred": blurred})
    model = dgrf.fit("matern", land.data, mean=mean, domain=land.domain, method="likelihood")
    result = dgrf.krige(model, land.domain, land.data, mean=mean).estimate.values
    both, *alone = (
        land.error_of(z[~land.sampled]) for z in (result, blurred, plain.estimate.values)
    )
    print(f"\nRMS error {both:.1f} m; the map alone {alone[0]:.1f}, the samples {alone[1]:.1f}")
    assert both < 0.9 * min(alone)


# No one model follows this coast's variogram at every lag, and `fit` says so.
@pytest.mark.filterwarnings("ignore:The model misses the variogram")
def test_land_or_sea_at_the_samples_gives_useful_probabilities_elsewhere():
    coast = survey("coast")
    dry, classes = (coast.truth > 0).astype(float), dgrf.Facies()
    data = dgrf.Data(coast.data.points, dry[coast.sampled])
    model = dgrf.fit("exponential", data, transform=classes, domain=coast.domain)
    chance = dgrf.krige(model, coast.domain, data, transform=classes, mean=0).estimate.values
    np.testing.assert_allclose(chance[coast.sampled], data.values, atol=1e-6)

    def brier_score(probability):
        return np.mean((np.clip(probability, 0, 1) - dry[~coast.sampled]) ** 2)

    score = brier_score(chance[~coast.sampled])
    others = {key: brier_score(each) for key, each in baselines(coast, data.values).items()}
    print(f"\nBrier score {score:.3f};", ", ".join(f"{k} {v:.3f}" for k, v in others.items()))
    assert score < 1.05 * min(others.values())
    assert score < 0.8 * others["nearest"]
