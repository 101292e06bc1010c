"""What dgrf's own interface computes, with an array in place of the socket."""

import threading
import time

import dask.array as da
import numpy as np
import pytest

import dgrf
from dgrf.jobs.job import load_job
from dgrf.native import channel
from dgrf.native.open_job import OpenJob
from dgrf.simulation.blocks import FieldSource
from tests.native.support import Memory

pytestmark = pytest.mark.slow
MODEL = 'model = {kind = "exponential", length = 30}\n'
GRID = "grid = {size = [12, 10], spacing = 10}\n"
DATA = "data = {points = [[20, 30], [73, 41], [50, 80]], values = [1.0, 2.0, 1.5]}\n"
PLAIN = "seed = 1\n" + GRID + MODEL
NUGGET = 'model = [{kind = "exponential", length = 30}, {kind = "nugget", variance = 0.2}]\n'
ANYWHERE = {
    "conditioned": PLAIN + DATA + 'realizations = 3\ntransform = {kind = "log_normal"}',
    "rescaled": PLAIN + "rescale.sigma = 2",
    "kriged": 'task = "krige"\n' + GRID + MODEL + DATA,
    "arrays": PLAIN + DATA + 'mean = {path = "map.npy"}\n'
    'transform = {kind = "perturbation", bounds = [0, 9], background = {path = "profile.csv"}}',
    "drift": PLAIN + DATA + 'mean = {kind = "external_drift", maps.m = {path = "map.npy"}}',
    "rotated": "seed = 1\ngrid = {size = [12, 10], spacing = 10, angle = 30}\n" + NUGGET + DATA,
    "layers": PLAIN + 'layers = {top = {path = "map.npy"}, base = 40, count = 4}',
    "sphere": "seed = 1\nsphere = true\ngrid = {size = [12, 10], spacing = 0.1}\n" + MODEL,
    "points": "seed = 1\npoints.coords = [[0, 1], [5, 2], [7, 30], [9, 9]]\n" + MODEL,
    "variables": "seed = 1\nrealizations = 2\n" + GRID + "[model]\ncorrelation = 0.5\n"
    'models.a = {kind = "gaussian", length = 30}\nmodels.b = {kind = "gaussian", length = 30}',
}
ONLY_ON_NODES = {
    "tiled": PLAIN + 'method = "tiled"',
    "fftma": PLAIN + 'method = "fftma"',
    "summary": PLAIN + "realizations = 3\nsummary = true",
}


class Solver:
    def __init__(self, text):
        self.memory = Memory()
        self.job = OpenJob(self.memory)
        self.job.open_text(text)

    def box(self, start, count, name="", realization=0):
        self.memory.values = np.full(count[::-1], np.nan)
        self.job.fill_box("d", name, np.array([realization]), np.array(start), np.array(count))
        return self.memory.values

    def at(self, points, name="", realization=0):
        points = np.array(points, float)
        self.memory.values = np.full(len(points), np.nan)
        self.job.fill_points(
            "d", name, np.array([realization]), np.array(points.shape[1:]), points.ravel()
        )
        return self.memory.values


@pytest.fixture(autouse=True)
def _among_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("map.npy", np.random.default_rng(1).random((10, 12)))
    (tmp_path / "profile.csv").write_text("y,value\n0,1\n90,2\n")


@pytest.mark.parametrize("case", [*ANYWHERE, *ONLY_ON_NODES])
def test_boxes_and_points_have_python_s_values(case, tmp_path):
    text = "chunks = 8\n" + (ANYWHERE | ONLY_ON_NODES)[case]
    (path := tmp_path / "job.toml").write_text(text)
    expected, solver = load_job(path).build(), Solver(text)
    *size, realizations, ndim, variables = solver.job.describe().tolist()
    name = solver.job.variable(np.array([variables - 1])).decode()
    expected = expected if name == "field" else expected[name]
    expected = expected.isel(realization=-1, missing_dims="ignore").compute()
    assert [*expected.shape[::-1], 1, 1][:3] == size

    part = expected[(slice(1, None),) * ndim]
    box = solver.box([1] * ndim, part.shape[::-1], name, realizations - 1)
    np.testing.assert_allclose(box, part, rtol=1e-4, atol=2e-4)
    columns = [
        part[axis].broadcast_like(part).values.ravel() for axis in "xyz" if axis in part.coords
    ]
    if case in ANYWHERE:
        found = solver.at(np.transpose(columns), name, realizations - 1)
        np.testing.assert_allclose(found, part.values.ravel(), rtol=2e-4, atol=2e-4)
    else:
        with pytest.raises(dgrf.DgrfError, match="the job's own nodes"):
            solver.at(np.transpose(columns), name)


def test_points_off_the_nodes_and_far_from_the_data_have_python_s_values():
    solver = Solver(PLAIN + DATA)
    data = dgrf.Data([[20, 30], [73, 41], [50, 80]], [1, 2, 1.5])
    points = [[73, 41], [-3.3, 5.5], [9000, 9000]]
    expected = dgrf.simulate(dgrf.Exponential(30), dgrf.Points(points), data=data, seed=1)
    found = [solver.at([point])[0] for point in points]
    np.testing.assert_allclose(found, expected, atol=2e-4)


def test_only_the_box_is_computed(monkeypatch):
    sizes, compute = [], FieldSource.compute

    def counted(*arguments):
        sizes.append((values := compute(*arguments)).size)
        return values

    monkeypatch.setattr(FieldSource, "compute", counted)
    solver = Solver("seed = 1\nrealizations = 9\nchunks = 500\ngrid.size = [9000, 9000]\n" + MODEL)
    assert np.isfinite(solver.box([498, 2990], [4, 20], realization=5)).all()
    assert sum(sizes) == 80


@pytest.mark.parametrize(
    ("text", "call", "message"),
    [
        (GRID + MODEL, None, "no seed"),
        (PLAIN + "colour = 1", None, "colour"),
        (PLAIN.replace("30", '"{a}"') + "sweep.a = [1, 2]", None, "dimension 'a'"),
        (PLAIN, lambda s: s.box([0, 8], [2, 3]), "from node 8 to 10 along y"),
        (PLAIN, lambda s: s.box([-1, 0], [2, 3]), "from node -1 to 0 along x"),
        (PLAIN, lambda s: s.box([0], [2]), "The box has 1 axes, but the job has 2"),
        (PLAIN, lambda s: s.box([0, 0], [1, 1], "vp"), "Unknown variable 'vp'"),
        (PLAIN, lambda s: s.box([0, 0], [1, 1], realization=1), "realization must be"),
        (ANYWHERE["variables"], lambda s: s.box([0, 0], [1, 1]), "variables a, b; name one"),
        (PLAIN, lambda s: s.at([[1, 2, 3]]), "3 coordinates, but the job has 2"),
        (PLAIN, lambda s: s.at([[1, np.nan]]), "nan"),
        (PLAIN, lambda s: s.job.variable(np.array([1])), "no such variable"),
    ],
)
def test_a_bad_job_or_argument_is_named(text, call, message):
    with pytest.raises(dgrf.DgrfError, match=message):
        call(Solver(text))


def test_realisations_that_are_kept_beside_a_summary_have_values_at_points():
    solver = Solver("\ufeff" + PLAIN + "realizations = 3\nsummary.keep_realizations = true")
    on_node = solver.box([2, 3], [1, 1], "field", 1)[0]
    np.testing.assert_allclose(solver.at([[20, 30]], "field", 1), on_node, atol=2e-4)


def test_no_chunk_is_handed_over_after_a_fault(monkeypatch):
    both, handed = threading.Barrier(2, timeout=60), []

    def take(window, values):
        both.wait()
        if window[0].start == 0:
            raise MemoryError
        time.sleep(0.2)
        handed.append(window)

    monkeypatch.setattr(channel, "cores", lambda: 2)
    with pytest.raises(MemoryError):
        channel.compute_by_chunk(da.zeros(2, chunks=1), take)
    assert handed == [[slice(1, 2)]]
