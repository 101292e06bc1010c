"""Small cases across method × model × domain × data × transform. A number names each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

import dgrf
from dgrf.methods import resolve
from tests.support import METHODS, nodes

# The law does not depend on the number of waves or lines, so a few will do.
CHEAP = {"srm": dgrf.SRM(512), "turning_bands": dgrf.TurningBands(24)}
UTM = np.array([612500.0, 5757030.0, -1800.0])


@dataclass
class Place:
    """A domain, its nodes in the world, and from there to where the model is stationary."""

    domain: object
    points: np.ndarray
    unit: float = 1.0  # the scale of lags
    to_space: Callable = np.asarray


def grid(random, ndim, spacing=1.0, origin=0.0, flat=False):
    size = np.array([[120], [16, 14], [7, 6, 5]][ndim - 1]) + random.integers(0, 2, ndim)
    if flat and ndim > 1:
        size = np.array([[90, 90], [14, 15, 13]][ndim - 2])
        size[random.integers(ndim)] = 1
    steps = spacing * random.choice([1, 1, 0.7, -1], ndim)
    made = dgrf.Grid(size.tolist(), steps.tolist(), (origin + np.zeros(3))[:ndim].tolist())
    return Place(made, nodes(made), spacing)


def stretched(random, ndim):
    counts = [[80], [11, 10], [5, 5, 4]][ndim - 1]
    made = dgrf.Grid.from_coords(*(np.cumsum(np.geomspace(0.3, 3, n)) for n in counts))
    return Place(made, nodes(made))


def wells(random, ndim):
    heads = np.repeat(random.uniform(0, 20, (5, ndim)), 24, axis=0)
    heads[:, -1] += np.tile(np.arange(24) * 0.2, 5)
    return Place(dgrf.Points(heads), heads)


def clusters(random, ndim, count=24, spread=0.4):
    points = random.uniform(0, 20, (5, 1, ndim)) + spread * random.normal(size=(5, count, ndim))
    return Place(dgrf.Points(points.reshape(-1, ndim)), points.reshape(-1, ndim))


def rotated_grid(random, ndim):
    upright, angle = grid(random, max(ndim, 2)), random.uniform(-180, 180)
    points, turn = upright.points.copy(), np.exp(1j * np.radians(angle))
    points[:, :2] = ((points[:, 0] + 1j * points[:, 1]) * turn)[:, None].view(float)
    return Place(dgrf.Grid(upright.domain.size, upright.domain.spacing, angle=angle), points)


def layers(random, ndim):
    """Five proportional layers, which dip along x and thicken along y."""

    def surfaces(x, y):
        top = 0.8 * np.clip(x, 0, 6)
        return top, top + 2 + 0.9 * np.clip(y, 0, 5)

    def flattened(points):
        top, base = surfaces(*points.T[:2])
        return np.c_[points[:, :2], (points[:, 2] - top) / (base - top) * mean_thickness]

    plan = dgrf.Grid((7, 6))
    top, base = surfaces(*nodes(plan).T)
    mean_thickness, depths = (base - top).mean(), top + np.c_[0.1:1:0.2] * (base - top)
    made = dgrf.Layers(plan, top.reshape(plan.shape), base.reshape(plan.shape), 5)
    return Place(made, np.c_[np.tile(nodes(plan), (5, 1)), depths.ravel()], to_space=flattened)


def globe(random, ndim):
    """Across the date line, on a sphere where a degree of latitude is 1 long."""

    def in_space(points):
        lon, lat = np.radians(points.T)
        return np.degrees(np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    patch = dgrf.Grid((12, 10), (2, 1), (170, 55))
    return Place(dgrf.Sphere(patch, np.degrees(1)), nodes(patch), to_space=in_space)


DOMAINS = {
    "grid": grid,
    "flat grid": lambda random, ndim: grid(random, ndim, flat=True),
    "map grid": lambda random, ndim: grid(random, ndim, 0.1, UTM),
    "rotated grid": rotated_grid,
    "layers": layers,
    "globe": globe,
    "stretched grid": stretched,
    "wells": wells,
    "clusters": clusters,
}
# Those that every method serves. The others are for methods that take any domain.
EVEN = {"grid", "flat grid", "map grid", "rotated grid", "layers"}


def turned(random, ndim, lengths):
    angles = [None, random.uniform(0, 180), tuple(random.uniform(-60, 60, 3))][ndim - 1]
    return {"length": tuple(lengths[:ndim]), "angles": angles}


# From a generator, the number of dimensions, and a length of a few steps.
MODELS = {
    "exponential": lambda r, d, a: dgrf.Exponential(a, sigma=3),
    "short": lambda r, d, a: dgrf.Exponential(a / 5),
    "long": lambda r, d, a: dgrf.Matern(3 * a, nu=1.5),
    "rough": lambda r, d, a: dgrf.VonKarman(a, hurst=r.choice([0.05, 0.2])),
    "gaussian": lambda r, d, a: dgrf.Gaussian(a, sigma=1e-3),
    "matern": lambda r, d, a: dgrf.Matern(a / 2, nu=r.choice([2.5, 5])),
    "spherical": lambda r, d, a: dgrf.Spherical(2 * a),
    "nested": lambda r, d, a: (
        dgrf.Gaussian(2 * a, variance=0.5)
        + dgrf.Spherical(a / 2, variance=0.3)
        + dgrf.Nugget(r.choice([0, 0.2]))
    ),
    "rotated": lambda r, d, a: dgrf.Exponential(**turned(r, d, [2 * a, a / 2, a / 4])),
    "rotated smooth": lambda r, d, a: dgrf.Gaussian(**turned(r, d, [2 * a, a / 2, a / 3])),
    "1000:1": lambda r, d, a: dgrf.Exponential(**turned(r, d, [25 * a, a / 40, a / 40])),
    "function": lambda r, d, a: dgrf.Covariance(two_scales, length=a),
    "function with a jump": lambda r, d, a: dgrf.Covariance(with_a_jump, length=a),
    "spectrum": lambda r, d, a: dgrf.Spectrum(peaked, length=a, sigma=1),
    "band": lambda r, d, a: dgrf.Exponential(a).band_limited(a),
    "two alike": lambda r, d, a: dgrf.CoModel(
        {"a": dgrf.Spherical(2 * a, variance=4), "b": dgrf.Spherical(2 * a)}, -0.7
    ),
    "two unlike": lambda r, d, a: dgrf.CoModel(
        {"a": dgrf.Exponential(a), "b": dgrf.Matern(a / 2, nu=1.5, sigma=20)}, 0.5
    ),
}


def two_scales(t):
    return 0.5 * np.exp(-t) + 0.5 * np.exp(-((6 * t) ** 2))


def with_a_jump(t):
    return np.where(t == 0, 1, 0.4 * np.exp(-t))


def peaked(k):
    return k**2 * np.exp(-(k**2) / 2)


def anywhere(random, place, count=20, margin=0.0):
    low, high = place.points.min(axis=0), place.points.max(axis=0)
    margin = margin * place.unit
    return random.uniform(low - margin, high + margin, (count, len(low)))


def on_nodes(random, place):
    return random.permutation(place.points)[:20]


def along_a_line(random, place):
    """A quarter of a step apart, between the nodes."""
    start = anywhere(random, place, 1)[0]
    return start + np.outer(np.arange(-20, 20) / 4 * place.unit, np.eye(len(start))[-1])


def in_clusters(random, place):
    centres = np.repeat(anywhere(random, place, 3), 8, axis=0)
    return centres + 0.3 * place.unit * random.normal(size=centres.shape)


DATA = {
    "none": None,
    "no more": None,
    "on nodes": on_nodes,
    "between": anywhere,
    "mixed": lambda r, p: np.vstack([on_nodes(r, p)[:8], anywhere(r, p, 8)]),
    "outside": lambda r, p: anywhere(r, p, margin=4),
    "line": along_a_line,
    "clusters": in_clusters,
}


def slope(points, place):
    return (points[:, 0] - place.points[0, 0]) / place.unit / 10


# From σ and a place: a transform, and the same by plain formulas of (values, points), from the
# Gaussian side and back to it.
TRANSFORMS = {
    "none": lambda sigma, place: (None, lambda z, p: z, lambda v, p: v),
    "trend": lambda sigma, place: (
        dgrf.Trend(background=sigma * slope(place.points, place).reshape(place.domain.shape)),
        lambda z, p: z + sigma * slope(p, place),
        lambda v, p: v - sigma * slope(p, place),
    ),
    "log-normal": lambda sigma, place: (
        dgrf.LogNormal(np.sqrt(np.e), np.sqrt(np.e**2 - np.e)),
        lambda z, p: np.exp(z),
        lambda v, p: np.log(v),
    ),
}


@dataclass
class Case:
    """`values` (datum, variable) are on the Gaussian side, and NaN where not observed."""

    label: str
    method: object
    model: object
    place: Place
    points: np.ndarray | None = None
    values: np.ndarray | None = None
    errors: float = 0.0  # as a share of each variable's variance
    mean: float | str | None = 0.0
    transform: tuple = TRANSFORMS["none"](1, None)
    options: dict = field(default_factory=dict)  # for `simulate`

    @property
    def names(self):
        return getattr(self.model, "names", None)

    @cached_property
    def prior(self):
        """The covariance among the nodes. Rounding finds a grid's equal lags."""
        return self.covariance(self.place.points, self.place.points, 1e-7 * self.place.unit)

    @cached_property
    def sigmas(self):
        return np.sqrt(self.covariance(self.place.points[:1], self.place.points[:1]).diagonal())

    def covariance(self, a, b, resolution=None):
        """The model's matrix, with all of the first variable's rows before the next one's."""
        a, b = self.place.to_space(a), self.place.to_space(b)
        lags = (a[:, None] - b).reshape(-1, a.shape[1])
        codes = np.rint(lags / resolution) if resolution else lags
        # One complex number a lag sorts far quicker than rows. Opposite lags count as one.
        keys = np.abs(codes @ [1, np.pi, np.e][: a.shape[1]]) + 1j * np.abs(codes[:, -1])
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        m = len(self.names or [0])
        blocks = self.model.covariance(lags[firsts])[which].reshape(len(a), len(b), m, m)
        return blocks.transpose(2, 0, 3, 1).reshape(m * len(a), -1)

    def observe(self, random, points):
        """Give the case data at `points`, drawn from its model."""
        powers, modes = np.linalg.eigh(self.covariance(points, points))
        values = modes @ (np.sqrt(np.maximum(powers, 0)) * random.normal(size=len(powers)))
        self.points, self.values = points, values.reshape(-1, len(points)).T
        self.values += np.sqrt(self.errors) * self.sigmas * random.normal(size=self.values.shape)
        if self.names:
            self.values[0::3, 0] = self.values[1::3, 1] = np.nan
        return self

    def data(self):
        if self.points is None:
            return None
        columns = [self.transform[1](column, self.points) for column in self.values.T]
        errors = self.errors * self.sigmas**2
        if not self.names:
            return dgrf.Data(self.points, columns[0], errors[0])
        by_name = (dict(zip(self.names, each, strict=True)) for each in (columns, errors))
        return dgrf.Data(self.points, *by_name)

    def simulate(self, realizations, seed=1):
        settings = {"mean": self.mean, "data": self.data(), "transform": self.transform[0]}
        settings |= {"method": self.method, "realizations": realizations, "seed": seed}
        return dgrf.simulate(self.model, self.place.domain, **settings | self.options)


def case(number):
    random = np.random.default_rng([2026, number])
    method = METHODS[number % len(METHODS)]
    served = DOMAINS if resolve(method).capabilities.any_domain else EVEN
    domain, model, data = (str(random.choice(sorted(names))) for names in (served, MODELS, DATA))
    if domain == "globe" and model in ("rotated", "rotated smooth", "1000:1"):
        model = "exponential"  # a sphere has no axes to turn
    place = DOMAINS[domain](random, int(random.choice([1, 2, 2, 3])))
    ndim = place.to_space(place.points[:1]).shape[1]
    length = float(random.uniform(2, 5)) * place.unit
    made = Case("", CHEAP.get(method, method), MODELS[model](random, ndim, length), place)
    made.options = {"dtype": random.choice(["float32", "float64"]).item()}
    if DATA[data]:
        made.errors = float(random.choice([0, 0, 0, 0.1]))
        made.mean = [0.0, 0.0, None, "linear" if data == "outside" else None][random.integers(4)]
        made.observe(random, DATA[data](random, place))
    # An array has values only on the domain, and exp(Z) fits float32 only for a modest σ.
    fitting = ["none"] + ["trend"] * (data in ("none", "on nodes") and made.sigmas.size == 1)
    transform = random.choice(fitting + ["log-normal"] * bool(made.sigmas.tolist() == [1.0]))
    made.transform = TRANSFORMS[transform](made.sigmas[0], place)
    made.label = (
        f"{number}: {method}, {model}, {ndim}-D {domain}, data {data}, errors {made.errors}, "
        f"mean {made.mean}, transform {transform}, {made.options['dtype']}"
    )
    return made
