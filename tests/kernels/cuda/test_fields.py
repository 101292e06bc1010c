"""The whole of `device="cuda"`, against the CPU, to what a seed promises."""

import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf.kernels import select
from dgrf.kernels.cuda.plans import Plan

PROMISED = {"float32": 2e-4, "float64": 1e-6}
RANDOM = np.random.default_rng(0)
SOLID = dgrf.VonKarman(length=(9, 6, 4), hurst=0.3, angles=(30, 10, 20))
PLANE = dgrf.Exponential(length=(9, 5), angles=25)
LINE = dgrf.Spherical(length=12)
NUGGETY = (
    dgrf.Gaussian(length=6, variance=0.5)
    + dgrf.Spherical(length=9, variance=0.3)
    + dgrf.Nugget(0.2)
)
PAIR = dgrf.CoModel({"a": PLANE, "b": dgrf.Gaussian(length=4)}, correlation=0.5)
BOX, SHEET = dgrf.Grid((37, 30, 7), origin=(5e5, 6e6, -100)), dgrf.Grid((45, 38))
STRETCHED = dgrf.Grid.from_coords(*(np.cumsum(RANDOM.uniform(0.5, 2, n)) for n in (60, 50, 6)))
LAYERED = dgrf.Grid.from_coords(np.geomspace(1, 30, 5), np.arange(40.0), -np.arange(33.0))
CLOUD, SCATTER = (dgrf.Points(RANDOM.uniform(0, 30, (300, d))) for d in (3, 2))
PLACES = np.vstack([RANDOM.uniform(0, 35, (20, 2)), [[3, 4], [20, 30]], SCATTER.coords[:2]])
DATA = dgrf.Data(PLACES, RANDOM.normal(size=24))
PAIRED = dgrf.Data(
    PLACES, {"a": DATA.values, "b": np.where(PLACES[:, 0] < 20, DATA.values[::-1], np.nan)}
)
ON_NODES = dgrf.Data([[3, 4], [20, 30], [40, 9]], [1.0, -1.0, 0.5])
WAVES, BANDS = dgrf.SRM(600), dgrf.TurningBands(70)

# The model, the domain, other arguments, and a kernel that must have run.
CASES = {
    "srm-box": (SOLID, BOX, {"method": WAVES}, "gather_waves"),
    "srm-chunks": (PLANE, dgrf.Grid((90, 70)), {"method": WAVES, "chunks": 40}, "gather_waves"),
    "srm-tiles": (PLANE, dgrf.Grid((1101, 9)), {"method": WAVES}, "gather_waves"),
    "srm-line": (LINE, dgrf.Grid(1001), {"method": WAVES, "realizations": 2}, "gather_waves"),
    "srm-layers": (SOLID, LAYERED, {"method": WAVES}, "gather_waves"),
    "srm-products": (SOLID, STRETCHED, {"method": WAVES}, None),
    "srm-tiny": (SOLID, dgrf.Grid((3, 2, 2)), {"method": WAVES}, "sum_waves"),
    "srm-smooth": (dgrf.Gaussian(length=100), dgrf.Grid((64, 64, 2)), {}, "gather_waves"),
    "srm-points": (SOLID, CLOUD, {"method": WAVES, "chunks": 290}, "sum_waves"),
    "srm-nugget": (NUGGETY, SHEET, {"method": WAVES, "mean": 3.0}, "noise"),
    "srm-pair": (PAIR, SHEET, {"method": WAVES}, "gather_waves"),
    "bands-box": (SOLID, BOX, {"method": BANDS, "chunks": 20}, "project_box"),
    "bands-stretched": (SOLID, STRETCHED, {"method": BANDS}, "project_box"),
    "bands-long": (PLANE, dgrf.Grid((8200, 2)), {"method": dgrf.TurningBands(4)}, "project_box"),
    "bands-points": (NUGGETY, SCATTER, {"method": BANDS}, "project_points"),
    "fftma-box": (SOLID, dgrf.Grid((20, 15, 9)), {"method": "fftma"}, "radial_box"),
    "fftma-slabs": (PLANE, SHEET, {"method": "fftma", "chunks": {"y": 16}}, "radial_box"),
    "fftma-line": (LINE, dgrf.Grid(101), {"method": "fftma", "realizations": 3}, "noise"),
    "fftma-folded": (LINE, dgrf.Grid(400), {"method": "fftma", "chunks": 150}, "mix"),
    "fftma-exact": (NUGGETY, SHEET, {"method": dgrf.FFTMA(exact=True)}, "noise"),
    "fftma-pair": (PAIR, SHEET, {"method": "fftma"}, "mix"),
    "fim-box": (SOLID, dgrf.Grid((16, 12, 10)), {"method": dgrf.FIM(periodic=True)}, "noise"),
    "fim-band": (dgrf.PowerLaw(index=-3, band=(0.3, 2)), SHEET, {"method": "fim"}, "radial_box"),
    "srm-data": (
        NUGGETY,
        SHEET,
        {"method": WAVES, "data": DATA, "realizations": 3},
        "radial_sum_box",
    ),
    "bands-data": (NUGGETY, SCATTER, {"method": BANDS, "data": DATA}, "radial_sum_points"),
    "fftma-data": (
        PLANE,
        SHEET,
        {"method": "fftma", "data": DATA, "mean": "linear"},
        "radial_sum_box",
    ),
    "fftma-noise": (
        PLANE,
        SHEET,
        {"method": dgrf.FFTMA(conditioning="noise"), "data": ON_NODES},
        "noise",
    ),
    "pair-data": (PAIR, SHEET, {"method": WAVES, "data": PAIRED}, "radial_sum_box"),
    "mean-array": (PLANE, SHEET, {"method": WAVES, "mean": np.arange(45.0)}, "gather_waves"),
}


def values_of(field):
    return (field.to_dataarray() if isinstance(field, xr.Dataset) else field).values


@pytest.mark.slow
@pytest.mark.parametrize("dtype", PROMISED)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:The field has only")  # the grids are tiny, for the emulator
def test_a_seed_names_the_same_field(any_gpu, monkeypatch, case, dtype):
    model, domain, options, kernel = CASES[case]
    backend, launched = select("cuda"), set()
    launch = backend._launch
    monkeypatch.setattr(backend, "_launch", lambda *a: launched.add(a[0]) or launch(*a))
    gpu, cpu = (
        values_of(dgrf.simulate(model, domain, seed=7, dtype=dtype, device=device, **options))
        for device in ("cuda", "cpu")
    )
    assert type(gpu) is np.ndarray
    assert gpu.dtype == dtype
    assert np.abs(gpu - cpu).max() < PROMISED[dtype]
    assert kernel in launched if kernel else not launched


@pytest.mark.slow
@pytest.mark.parametrize("domain", [SHEET, SCATTER])
def test_kriging(any_gpu, domain):
    gpu, cpu = (dgrf.krige(NUGGETY, domain, DATA, device=device) for device in ("cuda", "cpu"))
    xr.testing.assert_allclose(gpu.compute(), cpu.compute(), rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "domain"),
    [
        (LINE, dgrf.Grid(5000, spacing=0.1)),
        (NUGGETY, dgrf.Grid((130, 110), spacing=(0.5, -0.5), origin=(5e5, 6e6))),
        (SOLID, dgrf.Grid((41, 37, 23), spacing=2)),
        (SOLID, dgrf.Grid.from_coords(np.arange(90.0), np.arange(70.0), np.geomspace(1, 30, 5))),
        (PLANE, dgrf.Points(RANDOM.uniform(0, 9, (9000, 2)) ** 2)),
        (SOLID, dgrf.Points(RANDOM.uniform(0, 60, (20_000, 3)))),
    ],
)
def test_many_data_go_through_the_tree(any_gpu, monkeypatch, model, domain):
    random, plans, plan = np.random.default_rng(2), [], Plan.of
    monkeypatch.setattr(Plan, "of", lambda *a: plans.append(plan(*a)) or plans[-1])
    data = dgrf.Data(
        random.uniform(*domain.bounds, (400, domain.ndim)), random.normal(size=400), 0.1
    )
    gpu, cpu = (
        dgrf.krige(model, domain, data, chunks=-1, device=device).estimate.values
        for device in ("cuda", "cpu")
    )
    assert np.abs(gpu - cpu).max() < PROMISED["float64"]
    assert max(len(plan.boxes) for plan in plans) > 3


@pytest.mark.slow
@pytest.mark.parametrize("method", [WAVES, BANDS])
def test_slices(any_gpu, method):
    gpu, cpu = (dgrf.simulate(SOLID, BOX, seed=7, method=method, device=d) for d in ("cuda", "cpu"))
    for index in np.s_[3], np.s_[:, ::-2, 1::3], np.s_[2, 5, 7], np.s_[:, :0]:
        np.testing.assert_allclose(gpu[index].values, cpu.values[index], atol=2e-4, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "drawn"),
    [
        (dgrf.SRM(601), lambda shape: shape == (3, 601)),
        (dgrf.TurningBands(71), lambda shape: shape[0] == 71 and shape[1] > 3),
    ],
)
def test_waves_lines_and_weights_are_sent_once(emulate, monkeypatch, method, drawn):
    gpu = emulate()
    monkeypatch.setattr(select("cuda"), "check", lambda *arguments: None)
    gpu.uploads.clear()
    options = {"method": method, "data": DATA, "mean": 0.0, "chunks": 16}
    dgrf.simulate(PLANE, SHEET, seed=8, device="cuda", **options).compute()
    assert gpu.launches["radial_sum_box"] == 9
    assert sum(map(drawn, gpu.uploads)) == 1
    assert gpu.uploads.count((24, 1)) == 1  # the weights
    assert sum(shape[1:] == (4,) for shape in gpu.uploads) == 1  # the table
    # The data's places go as sources, and before that as points at which to simulate.
    assert gpu.uploads.count((24, 3)) + gpu.uploads.count((3, 24)) == 2
