"""Members of an ensemble have the ensemble's values, and only they are computed."""

import copy
import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.graph_manipulation import wait_on
from hypothesis import assume, given, settings, strategies as st

import dgrf
from dgrf import lazy
from dgrf.lazy.members import MemberArray
from dgrf.methods.fft.filtering import Filtering
from dgrf.simulation.blocks import FieldSource

MODEL, GRID, COUNT = dgrf.Exponential(2), dgrf.Grid((12, 10)), 40
PAIR = dgrf.CoModel({"a": MODEL, "b": dgrf.Exponential(1.5)}, correlation=0.5)
BETWEEN, ON_NODES = (dgrf.Data([[3 + d, 4], [9, 7 - d]], [1.0, 0.5]) for d in (0.3, 0))
NOISE = np.random.default_rng(0).normal(size=(COUNT, 10, 12))
CASES = {
    "fftma": {"method": "fftma"},
    "fim": {"method": "fim"},
    "slabs": {"method": "fftma", "chunks": {"y": 5, "realization": 20}},
    "own noise": {"method": dgrf.FFTMA(periodic=True, noise=NOISE, tolerance=0.5)},
    "pair": {"method": "fftma", "model": PAIR},
    "transformed": {"method": "fftma", "transform": dgrf.LogNormal(1, 0.5), "mean": NOISE[0]},
    "kriged": {"method": "fftma", "data": BETWEEN},
    "noise conditioning": {"method": dgrf.FFTMA(conditioning="noise"), "data": ON_NODES},
    "srm": {"method": dgrf.SRM(50), "data": BETWEEN},
    "turning bands": {"method": dgrf.TurningBands(8), "data": BETWEEN},
    "tiled": {"method": "tiled", "data": ON_NODES},
}


def ensemble(model=MODEL, **options):
    options = {"chunks": {"realization": 20}} | options
    return dgrf.simulate(model, GRID, seed=1, realizations=COUNT, **options)


@pytest.fixture
def computed(monkeypatch):
    """The realisations for which an FFT ran, or a block was finished."""
    seen, middle, compute = set(), Filtering.middle, FieldSource.compute

    def filtered(stages, ids, *rest):
        if stages.cropped:  # and so not the response to a spike, which all members share
            seen.update(range(COUNT)[ids])
        return middle(stages, ids, *rest)

    def finished(source, window, *inputs):
        seen.update(range(COUNT)[window[0]])
        return compute(source, window, *inputs)

    monkeypatch.setattr(Filtering, "middle", filtered)
    monkeypatch.setattr(FieldSource, "compute", finished)
    return seen


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dgrf.DgrfWarning")  # the grid and the methods are tiny
@pytest.mark.parametrize("case", CASES)
def test_only_the_selected_members_are_computed(computed, case):
    field = ensemble(**CASES[case])
    whole = field.compute()
    for members in 27, slice(18, 22), [33, 2, 2, 9]:
        computed.clear()
        picked = field.sel(realization=members).compute()
        xr.testing.assert_allclose(picked, whole.sel(realization=members), atol=2e-4)
        assert computed == set(np.ravel(picked.realization))


@pytest.mark.parametrize(
    "first",
    [
        lambda field: field.isel(y=3, x=[4, 1]),
        lambda field: field.transpose("x", "realization", "y"),
        lambda field: field.T.isel(x=2),
        lambda field: field.to_dataset().rename(x="east").copy(deep=True).field,
        copy.deepcopy,
    ],
)
def test_members_can_be_selected_last(computed, first):
    field = ensemble(method="fftma")
    expected = first(field.compute()).isel(realization=-3)
    computed.clear()
    xr.testing.assert_allclose(first(field).isel(realization=-3).compute(), expected, atol=2e-4)
    assert computed == {COUNT - 3}


class Counting:
    WHOLE = np.arange(60 * 4 * 3.0).reshape(60, 4, 3)

    def compute(self, window):
        return self.WHOLE[window].copy()


def counting():
    return lazy.assemble("counting", Counting(), ((25, 25, 10), (3, 1), (3,)), float, ensemble=True)


MEMBERS = st.one_of(
    st.integers(-60, 59),
    st.slices(60),
    st.lists(st.integers(-60, 59), max_size=40),
    st.lists(st.booleans(), min_size=60, max_size=60).map(np.array),
)


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(MEMBERS, st.sampled_from([(), (1,), (None, slice(1, 3)), (..., 0)]))
def test_any_selection_is_as_in_a_plain_dask_array(members, rest):
    assume(np.ndim(members) == 0 or None not in rest)  # which Dask itself cannot compute
    array = counting()
    plain = da.Array(array.dask, array.name, array.chunks, array.dtype)
    picked, expected = array[members, *rest], plain[members, *rest]
    assert (picked.name, picked.chunks) == (expected.name, expected.chunks)
    np.testing.assert_array_equal(*(a.compute(scheduler="sync") for a in (picked, expected)))


def test_an_assignment_is_neither_lost_nor_passed_to_earlier_views():
    array = counting()
    view = array[:, 1]
    array[7] = -1
    assert (array[7].compute() == -1).all()
    assert (array[:, 2][7].compute() == -1).all()
    np.testing.assert_array_equal(view[7], Counting.WHOLE[7, 1])


def test_it_mixes_with_other_dask_arrays():
    field = ensemble(method="fftma")
    both = xr.Dataset({"own": field, "plain": 2 * field}).compute()
    xr.testing.assert_allclose((2 * field + field).compute(), 3 * both.own)
    xr.testing.assert_allclose(xr.where(field > 0, field, 2 * field).min(), both.plain.min())
    xr.testing.assert_equal(pickle.loads(pickle.dumps(field))[5], field[5])


def test_it_can_be_persisted_and_optimised():
    field = ensemble(method="fftma")
    for same in field.persist(), *dask.optimize(field), wait_on(field):
        xr.testing.assert_allclose(same[5].compute(), field[5].compute(), atol=2e-4)


def test_it_hides_no_attribute_of_dask_s():
    assert not set(MemberArray.__annotations__) & set(dir(da.Array))
