import numpy as np
import pytest
from hypothesis import given, strategies as st

from dgrf import CoModel, DgrfError, Exponential, Gaussian, Nugget, PowerLaw, Spherical, VonKarman

# CSimMDMV's table A1.
VP = VonKarman((50, 100, 11.5116), hurst=0.24998)
VS = VonKarman((50, 100, 7.2964), hurst=0.27265)
CROSS = VonKarman((50, 100, 9.1185), hurst=0.20667)


def test_table_a1_is_refused_with_its_pair_and_its_limit():
    with pytest.raises(DgrfError, match=r"'vp' and 'vs' admit a correlation of at most 0\.\d+"):
        CoModel({"vp": VP, "vs": VS}, cross={("vp", "vs"): CROSS})
    mended = CROSS.replace(hurst=(VP.hurst + VS.hurst) / 2)
    assert CoModel.largest_correlation(VP, VS, 3, mended) == pytest.approx(0.953, abs=1e-3)
    CoModel({"vp": VP, "vs": VS}, 0.95, cross={("vs", "vp"): mended})


def test_the_default_cross_model_reaches_the_overlap_of_the_spectra():
    # For Gaussian models in d dimensions that is (2ab / (a² + b²))^(d/2).
    assert CoModel.largest_correlation(Gaussian(1), Gaussian(3), 2) == pytest.approx(0.6, abs=1e-4)
    with pytest.raises(DgrfError, match=r"at most 0\.(599|600) in 2-D, not -0\.7"):
        CoModel({"a": Gaussian((1, 1)), "b": Gaussian(3)}, -0.7)


def test_negative_correlation_up_to_minus_one():
    models = {"a": Spherical(10, variance=4), "b": Spherical(10)}
    assert CoModel(models, -0.7).covariance([5])[0, 0, 1] == pytest.approx(-0.4375)
    assert CoModel(models, -1).covariance([0])[0, 1, 0] == pytest.approx(-2)
    with pytest.raises(DgrfError, match=r"'a' and 'b' can be at least -1\.000, not -1\.1"):
        CoModel(models, -1.1)


@pytest.mark.slow
def test_correlations_that_hold_in_pairs_but_not_together():
    alike = dict.fromkeys("abc", Exponential((1, 1)))
    with pytest.raises(DgrfError, match=r"can be at most 0\.523, not 0\.9"):
        CoModel(alike, {("a", "b"): 0.9, ("a", "c"): 0.9, ("b", "c"): 0.1})
    unlike = alike | {"a": Exponential((3, 3))}
    with pytest.raises(DgrfError, match="With these models, the correlation of 'a'"):
        CoModel(unlike, {("a", "b"): 0.65, ("a", "c"): 0.65})


STRUCTURES = [
    Exponential((3, 1), angles=40, variance=4),
    VonKarman(2, hurst=0.2) + Nugget(0.3),
    Spherical(6) + Gaussian((2, 3)) + Nugget(0.1),
]


@pytest.mark.slow
@given(st.sampled_from(STRUCTURES), st.sampled_from(STRUCTURES), st.sampled_from([-0.999, 0.999]))
def test_an_accepted_model_delivers_its_correlation_and_is_positive_definite(a, b, share):
    wanted = share * CoModel.largest_correlation(a, b, 2)
    points = np.random.default_rng(0).random((25, 2)) * 6
    blocks = CoModel({"a": a, "b": b}, wanted).covariance((points[:, None] - points).reshape(-1, 2))
    assert blocks[0, 0, 1] == pytest.approx(wanted * a.sigma * b.sigma)
    matrix = blocks.reshape(25, 25, 2, 2).transpose(0, 2, 1, 3).reshape(50, 50)
    assert np.linalg.eigvalsh(matrix)[0] > 0


def test_a_linear_model_of_coregionalisation():
    first, second = np.array([[2, 1], [1, 1]]), np.array([[1, -0.5], [-0.5, 3]])
    model = CoModel.linear(["a", "b"], [(Exponential(2), first), (Nugget(), second)])
    np.testing.assert_allclose(model.covariance([0, 2]), [first + second, first / np.e])
    assert model.models["b"] == Exponential(2) + Nugget(3)
    assert model.correlation[0, 1] == pytest.approx(0.5 / np.sqrt(12))
    with pytest.raises(DgrfError, match=r"matrix of Nugget.*at most 1\.000, not 2"):
        CoModel.linear(["a", "b"], [(Nugget(), [[1, 2], [2, 1]])])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"x": VP},), "cannot name a variable"),
        (({"a": VP, "b": VP}, [[1, 0.5], [0.4, 1]]), "symmetric"),
        (({"a": VP, "b": VP}, [[2, 0], [0, 1]]), "ones on its diagonal"),
        (({"a": VP, "b": VP}, {("a", "c"): 0.5}), "Unknown variable 'c'"),
        (([VP, VS],), "dict of models"),
    ],
)
def test_bad_comodels_are_named(arguments, message):
    with pytest.raises(DgrfError, match=message):
        CoModel(*arguments)


def test_spectral_and_band_limited_parts_in_any_units():
    tiny = PowerLaw(-3, (1e-8, 1e-6))
    assert CoModel.largest_correlation(tiny, tiny, 2, cross=tiny) == 1
    model = CoModel.linear(["a", "b"], [(Exponential(2).band_limited(1), [[2, 1], [1, 1]])])
    assert model.models["a"] == Exponential(2, variance=2).band_limited(1)
