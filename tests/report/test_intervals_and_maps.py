"""A report's simulations have the field's own intervals and external drift."""

import numpy as np
import pytest

import dgrf
from dgrf.report.comparison import compare
from dgrf.report.misfit import misfit_at_data
from dgrf.simulation import provenance_of

MODEL, GRID = dgrf.Exponential(4), dgrf.Grid((32, 24))
WAVES = np.sin(np.arange(32.0)) * np.ones((24, 1))
NODES = np.random.default_rng(0).permutation(np.argwhere(np.ones((32, 24))))[:40]


def made():
    truth = dgrf.simulate(MODEL, GRID, mean=5 * WAVES, seed=1).values[NODES[:, 1], NODES[:, 0]]
    data = dgrf.Data(NODES, np.where(truth < 0, np.nan, truth), upper=0)
    field = dgrf.simulate(MODEL, GRID, data=data, mean=dgrf.ExternalDrift({"w": WAVES}), seed=2)
    return field.to_dataset(name="field").assign_attrs(field.attrs), provenance_of(field).recipe


@pytest.mark.slow
def test_the_references_are_conditioned_like_the_field():
    comparison = compare(*made())
    assert comparison.judged
    assert not comparison.faults


def test_a_field_outside_an_interval_is_a_fault():
    dataset, recipe = made()
    assert misfit_at_data(dataset, recipe, 1e6)[0].fault is None
    assert "missed" in misfit_at_data(abs(dataset), recipe, 1e6)[0].fault
