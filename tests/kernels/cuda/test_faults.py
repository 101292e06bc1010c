"""A deliberately broken kernel must fail the emulator, the whole path and the self-check."""

import numpy as np
import pytest

import dgrf
from dgrf.cli.doctor import doctor
from dgrf.kernels import select, self_check
from dgrf.kernels.cuda import plans
from dgrf.kernels.cuda.backend import CudaBackend
from dgrf.kernels.cuda.first_use import FirstUse
from dgrf.kernels.cuda.source import MODULES, source
from dgrf.simulation.blocks import FieldSource
from tests.kernels.cuda.emulator import LaunchError

# One fault for each trial. They are compiled together, since no two are in the same kernel.
FAULTS = {
    "spread": ("stop = runs[column + 1]", "stop = runs[column]"),
    "sum_waves": ("__syncthreads();  // the waves are used up", ""),
    "project_box": ("__syncthreads();  // the tables are loaded", ""),
    "project_points": ("sample_along(place[a],", "sample_along(place[a] - 1e-12,"),
    "noise": ("bits ^= bits >> 31;", ""),
    "factor": ("= (real)sqrt(left);", "= (real)left;"),
    "mix": ("j <= i; j++", "j < i; j++"),
    "radial_box": ("f.scaled(node_of(n, slow, middle, fast, height, width))", "row_of(metric, 0)"),
    "radial_sum_box": (
        "Vector{slow[i], middle[j], fast[k]}",
        "Vector{slow[i], middle[j], fast[k / 2]}",
    ),
    "radial_sum_points": ("row_of(points, p) - row_of(origin, 0)", "row_of(points, p)"),
    "radial_sum_tree": ("boxes[b].parent, parents", "-1, parents"),
}
MODEL, GRID = dgrf.Exponential(length=5), dgrf.Grid((40, 36))
POINTS = dgrf.Points(np.random.default_rng(0).uniform(0, 30, (300, 2)))
DATA = dgrf.Data([[3.0, 4.0], [20.0, 11.0]], [2.0, -1.0])


def changing(*changes):
    for old, _ in changes:
        assert sum(source(module, np.dtype(float)).count(old) for module in MODULES) == 1, old

    def edit(code):
        for old, new in changes:
            code = code.replace(old, new)
        return code

    return edit


BROKEN = changing(*FAULTS.values())


@pytest.mark.slow
def test_each_fault_fails_its_trial(stand_in):
    gpu = stand_in.Gpu(edit=BROKEN)
    backend = CudaBackend(gpu.cupy, gpu.fft)
    failed = {
        name for name in self_check.TRIALS if not self_check.run(backend, name, "float32").passed
    }
    assert failed == set(FAULTS)


@pytest.mark.slow
def test_a_fault_in_the_tree_alone_fails_its_trial(stand_in):
    gpu = stand_in.Gpu(edit=changing(FAULTS["radial_sum_tree"]))
    assert not self_check.run(CudaBackend(gpu.cupy, gpu.fft), "radial_sum_tree", "float32").passed


@pytest.mark.slow
@pytest.mark.parametrize("order", ["rising", "falling", "shuffled"])
def test_levels_of_the_tree_in_one_launch_would_race(stand_in, monkeypatch, order):
    """Parents come before their children, so only the rising order hides this."""
    plan = plans.Plan.of

    def in_one_level(*arguments):
        (made := plan(*arguments)).boxes[:, plans.LEVEL] = 0
        return made

    monkeypatch.setattr(plans.Plan, "of", in_one_level)
    gpu = stand_in.Gpu(order=order)
    outcome = self_check.run(CudaBackend(gpu.cupy, gpu.fft), "radial_sum_tree", "float32")
    assert outcome.passed == (order == "rising")


@pytest.mark.slow
def test_a_barrier_that_some_threads_miss_is_reported(stand_in):
    early = "    __shared__ real sizes[THREADS];"
    gpu = stand_in.Gpu(edit=changing((early, early + "if (thread_number() >= count) return;")))
    with pytest.raises(LaunchError, match="same barrier"):
        self_check.run(CudaBackend(gpu.cupy, gpu.fft), "sum_waves", "float32")


@pytest.mark.slow
@pytest.mark.parametrize("device", ["cuda", "auto"])
@pytest.mark.parametrize("trial", ["noise", "spread"])  # when the GPU is opened, and at first use
def test_a_worker_stops_before_its_first_chunk(emulate, any_size, device, trial):
    emulate(edit=changing(FAULTS[trial]))
    field = dgrf.simulate(MODEL, GRID, seed=1, device=device)
    for _ in range(2):
        with pytest.raises(
            dgrf.DgrfError, match=f"disagrees with the CPU: {trial} in float32 is off"
        ):
            field.compute()


@pytest.mark.slow
def test_doctor_names_every_broken_kernel(emulate, capsys):
    emulate(edit=BROKEN)
    with pytest.raises(dgrf.DgrfError, match=f"{2 * len(FAULTS)} of the checks"):
        doctor()
    lines = capsys.readouterr().out.splitlines()
    assert {line.split()[0] for line in lines if line.endswith("FAILED")} == set(FAULTS)


@pytest.mark.parametrize(
    ("domain", "options"),
    [
        (GRID, {"method": dgrf.SRM(600)}),
        (POINTS, {"method": dgrf.SRM(600)}),
        (GRID, {"method": dgrf.TurningBands(64)}),
        (GRID, {"method": "fftma"}),
        (GRID, {"method": "fim"}),
    ],
)
def test_without_the_checks_the_field_itself_is_wrong(emulate, monkeypatch, domain, options):
    """So the comparisons of whole fields do not pass by virtue of the checks, or of the CPU."""
    emulate(edit=BROKEN)
    monkeypatch.setattr(FirstUse, "__call__", lambda *arguments: None)
    monkeypatch.setattr(FieldSource, "_compare", lambda *arguments: None)
    gpu, cpu = (dgrf.simulate(MODEL, domain, seed=1, device=d, **options) for d in ("cuda", "cpu"))
    assert np.abs(gpu.values - cpu.values).max() > 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [1e-6, 1e6])
def test_a_fault_around_the_kernels_is_caught_in_the_first_chunk(emulate, sigma):
    gpu, model = emulate(), dgrf.Exponential(length=5, sigma=sigma)
    dgrf.simulate(model, GRID, seed=1, method=dgrf.SRM(600), device="cuda").compute()
    multiply = gpu.cupy.multiply
    gpu.cupy.multiply = lambda a, b, out: multiply(a * 1.01, b, out=out)
    with pytest.raises(dgrf.DgrfError, match="disagrees with the CPU by"):
        # Another seed, since the first one's windows are kept from before the fault.
        dgrf.simulate(model, GRID, seed=2, method=dgrf.SRM(600), device="cuda").compute()


def test_a_wrong_kriging_sum_is_caught_in_the_first_chunk(emulate, monkeypatch):
    emulate(edit=BROKEN)
    monkeypatch.setattr(FirstUse, "__call__", lambda *arguments: None)
    with pytest.raises(dgrf.DgrfError, match="disagrees with the CPU by"):
        dgrf.krige(MODEL, GRID, DATA, dtype="float32", device="cuda").estimate.compute()


class TestTheStandIn:
    @pytest.mark.parametrize(
        "misuse",
        [
            lambda xp, a, host: a + host,
            lambda xp, a, host: host * a,
            lambda xp, a, host: host.__iadd__(a),
            lambda xp, a, host: a.__setitem__(..., host),
            lambda xp, a, host: host.__setitem__(..., a),
            lambda xp, a, host: np.asarray(a),
            lambda xp, a, host: np.exp(a),
            lambda xp, a, host: np.stack([a, a]),
            lambda xp, a, host: xp.exp(host),
            lambda xp, a, host: xp.stack([a, host]),
            lambda xp, a, host: float(a.sum()),
            # NumPy takes these arguments, and CuPy does not.
            lambda xp, a, host: xp.take(a, 0, mode="clip"),
            lambda xp, a, host: xp.exp(a, where=True),
            lambda xp, a, host: a.sum(initial=1),
        ],
    )
    def test_refuses_what_cupy_would(self, stand_in, misuse):
        xp, host = stand_in.Gpu().cupy, np.ones(3)
        with pytest.raises(TypeError):
            misuse(xp, xp.asarray(host), host)

    def test_refuses_an_argument_of_another_type(self, emulate):
        emulate()
        gpu = select("cuda")
        codes = gpu.put(np.arange(4, dtype=np.int32))
        with pytest.raises(LaunchError, match="argument 1 must be uint64"):
            gpu.noise(gpu.xp.empty((4, 4)), codes, codes)
