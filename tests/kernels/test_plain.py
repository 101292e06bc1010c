"""The plain twins agree with their kernels, and serve small jobs only."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import dgrf
from dgrf.cli import main
from dgrf.core import allowance
from dgrf.core.parallel import for_each
from dgrf.fitting import pairs
from dgrf.kernels import select
from dgrf.transforms.score_table import ScoreTable, staircase
from tests import test_seeds
from tests.kernels import small_jobs
from tests.kernels.cuda import ragged
from tests.support import SAME_FIELD

# Between them these call every twin that a field can.
PINNED = [case for case in test_seeds.CASES if case.endswith(("solid", "line", "data", "points"))]
PINNED += ["srm, variables", "fim, variables", "fftma, exact"]


@pytest.fixture
def payments(monkeypatch):
    """A new process's choice of kernels. The list gains True for each call of a twin."""
    monkeypatch.delenv("DGRF_KERNELS")
    monkeypatch.setattr(allowance, "_spent", 0.0)
    monkeypatch.setattr(allowance, "_small_jobs", set())
    made, spend = [], allowance.spend

    def recorded(seconds):
        made.append(paid := spend(seconds))
        return paid

    monkeypatch.setattr(allowance, "spend", recorded)
    return made


def both_ways(work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DGRF_KERNELS", "plain")
        plain = work()
    return plain, work()


def small(seed=1):
    return dgrf.simulate(small_jobs.MODEL, dgrf.Grid((16, 16)), data=small_jobs.FEW, seed=seed)


@pytest.mark.slow
def test_twins_against_float64(monkeypatch):
    monkeypatch.setenv("DGRF_KERNELS", "plain")
    assert ragged.failures(select("cpu"), ["float32", "float64"]) == []


@pytest.mark.slow
@pytest.mark.parametrize("case", PINNED)
def test_twins_give_the_pinned_fields(case, monkeypatch):
    monkeypatch.setenv("DGRF_KERNELS", "plain")
    pinned = json.loads(test_seeds.PINNED.read_text())[case]
    values = test_seeds.some_values(case)
    np.testing.assert_allclose(values, pinned, rtol=0, atol=SAME_FIELD["float64"])


@pytest.mark.slow
@given(st.integers(2, 60), st.integers(1, 3), st.integers(1, 3), st.booleans(), st.booleans())
def test_pairs_fall_in_the_same_bins(size, ndim, variables, across, robust):
    random = np.random.default_rng(size)
    # Whole numbers put pairs on the edges of bins and of the cone.
    points = random.integers(6, size=(size, ndim)).astype(float)
    values = np.where(random.random((size, variables)) < 0.2, np.nan, random.normal(size=(size, 1)))
    cone, groups = pairs.Cone(np.eye(ndim)[0], 45, 3.0, across), random.integers(2, size=size)
    rest = np.arange(1.0, 6), cone, groups, np.inf, random.random(size), robust
    plain, compiled = both_ways(lambda: pairs.measure(points, values, *rest))
    for name, expected in vars(compiled).items():
        np.testing.assert_allclose(getattr(plain, name), expected, rtol=1e-12, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_tables_are_read_alike(dtype):
    scores = np.r_[np.linspace(-9, 9, 73), 0.3].astype(dtype)
    smooth = ScoreTable(np.array([-2, -1, 0.5, 3]), np.array([0, 1, 1, 7.0]))
    for table in smooth, staircase(np.array([-1, 0.5]), np.array([3, 1, 2])):
        np.testing.assert_allclose(*both_ways(lambda table=table: table.at(scores)), rtol=1e-15)


@pytest.mark.slow
def test_small_jobs_neither_import_numba_nor_look_for_a_gpu():
    command = [sys.executable, "-m", small_jobs.__name__]
    settings = os.environ | {"DGRF_KERNELS": "auto"}
    subprocess.run(command, check=True, env=settings, cwd=Path(__file__).parents[2])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"domain": dgrf.Grid((2**11, 2**11))}, {"realizations": 99}])
def test_a_large_job_in_small_chunks_calls_no_twin(payments, options):
    options = {"domain": dgrf.Grid((16, 16))} | options
    field = dgrf.simulate(dgrf.Exponential(5), seed=1, chunks=8, **options)
    field[(slice(2),) * field.ndim].compute()
    assert set(payments) == {False}


@pytest.mark.slow
def test_a_loop_turns_to_the_kernels_and_earlier_fields_keep_their_bits(payments, monkeypatch):
    monkeypatch.setattr(allowance, "_MOST_IN_A_PROCESS", 1e-3)
    first = (field := small()).values
    assert set(payments) == {True}
    payments.clear()
    small(seed=2).compute()
    assert set(payments) == {False}
    for again in field, small(), pickle.loads(pickle.dumps(field)):
        np.testing.assert_array_equal(again, first)


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_do_not_race_for_an_allowance(payments, threads):
    paid, costs = {}, [1.5, 0.5, 0.75] + [0.0] * 6  # each may take a third
    with allowance.allow(3.0):
        for_each(lambda cost: paid.update({cost: allowance.spend(cost)}), costs, threads)
        assert paid == {1.5: False, 0.5: True, 0.75: True, 0.0: True}
        assert [allowance.spend(seconds) for seconds in (1.8, 1.7, 0.1)] == [False, True, False]


@pytest.mark.slow
def test_a_store_verifies_and_is_repaired_by_the_other_path(tmp_path, monkeypatch):
    store = tmp_path / "field.zarr"
    field = dgrf.simulate(small_jobs.MODEL, small_jobs.GRID, data=small_jobs.FEW, seed=1, chunks=32)
    dgrf.write(field, store)
    (store / "field/c/0/1").unlink()
    for kernels, flags in ("plain", ["--repair"]), ("compiled", []):
        monkeypatch.setenv("DGRF_KERNELS", kernels)
        with pytest.raises(SystemExit, match="0"):
            main(["verify", str(store), "--sample", "4", *flags])


def test_a_wrong_setting_is_named(monkeypatch):
    monkeypatch.setenv("DGRF_KERNELS", "numba")
    with pytest.raises(dgrf.DgrfError, match=r"DGRF_KERNELS.*compiled"):
        small().compute()
