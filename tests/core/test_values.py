import pickle

import numpy as np
import pytest

import dgrf
from dgrf.core import values
from dgrf.simulation import Recipe

A, B = dgrf.Exponential((4, 2), angles=30, sigma=2), dgrf.VonKarman(3, hurst=0.3)
EXAMPLES = [
    A + dgrf.Nugget(0.1) + dgrf.Spherical(5),
    B.band_limited(2),
    dgrf.Matern(2, nu=1.5),
    dgrf.PowerLaw(-3, (1, 50)),
    dgrf.Spectrum(lambda k: k**6 * np.exp(-k)),
    dgrf.Covariance(lambda t: 2 * np.exp(-t)),
    dgrf.CoModel({"kind": A, "a": B}, 0.3),
    dgrf.CoModel({"a": B, "b": B}, cross={("a", "b"): B.replace(variance=0.5)}),
    dgrf.CoModel.linear(["a", "b"], [(A, [[1, 0.5], [0.5, 1]])]),
    dgrf.Grid((4, 5), (1, -2), 7),
    dgrf.Grid.from_coords([0, 1, 3]),
    dgrf.Points([[0, 1], [2, 3]]),
    dgrf.Data([0, 1], {"a": [1, np.nan], "b": [2, 3]}, {"b": [0.1, 0.2]}),
    dgrf.FFTMA(noise=np.ones(4), periodic=True),
    Recipe(A, dgrf.Grid((4, 5)), seed=1, method="srm", mean=np.ones((5, 4))),
]


@pytest.mark.parametrize("value", EXAMPLES, ids=lambda value: value.kind)
def test_a_value_is_rebuilt_from_its_description_and_its_pickle(value):
    assert values.build(values.describe(value)) == value
    assert pickle.loads(pickle.dumps(value)) == value
    assert [other for other in EXAMPLES if other == value] == [value]


def test_values_are_frozen_and_do_not_share_arrays_with_the_caller():
    with pytest.raises(AttributeError, match="replace"):
        A.length = 3
    given = np.zeros((2, 2))
    points = dgrf.Points(given)
    given += 1
    assert not points.coords.any()


def test_replace_takes_sigma_in_place_of_variance():
    assert A.replace(sigma=3).variance == 9
    assert A.replace(length=5).variance == 4


def test_reprs_are_code():
    for value in EXAMPLES[0], EXAMPLES[1], EXAMPLES[8], EXAMPLES[9], dgrf.SRM(), dgrf.FIM():
        assert (
            eval(repr(value), vars(dgrf.models) | vars(dgrf.methods) | vars(dgrf.domains)) == value
        )


def test_an_unknown_key_names_the_nearest():
    with pytest.raises(dgrf.DgrfError, match=r"'lenght'.*Did you mean 'length'"):
        values.build({"kind": "exponential", "lenght": 3})
    with pytest.raises(dgrf.DgrfError, match="needs a value for 'nu'"):
        values.build({"kind": "matern"})
