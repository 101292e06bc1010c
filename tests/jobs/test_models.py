import tomllib

import numpy as np
import pytest
from hypothesis import given, strategies as st

import dgrf
from dgrf.jobs.config.writing import dumps, to_toml
from dgrf.simulation import provenance_of

GRID = "[grid]\nsize = [8, 8]\n"
rough, smooth = dgrf.Exponential((4, 2), angles=30), dgrf.Matern((4, 2), nu=1.5, sigma=2)
lags = np.linspace(0, 5, 60)


@pytest.fixture
def read(job):
    def read(text):
        built = job(GRID + text).build()
        return provenance_of(
            built if hasattr(built, "name") else next(iter(built.values()))
        ).recipe.model

    return read


@pytest.mark.parametrize(
    "model",
    [
        rough,
        rough + smooth + dgrf.Nugget(0.1),
        rough.band_limited(2),
        (rough + smooth).band_limited(1, 50) + dgrf.Nugget(1e-7),
        rough.band_limited(2).band_limited(0, 9),
        dgrf.PowerLaw(-3, (2, 40)).band_limited(3),
        dgrf.Spectrum([[0.1, 5], [1, 2], [3, 0.1]]),
        dgrf.Covariance(np.c_[lags, np.exp(-(lags**2))]),
        dgrf.CoModel({"kind": rough + dgrf.Nugget(0.1), 'v "s"\n.é': smooth}, -0.3),
        dgrf.CoModel({"a": rough, "b": rough}, 0.5, cross={("a", "b"): rough}),
        dgrf.CoModel.linear(["a", "b"], [(rough + smooth, [[1, 0.5], [0.5, 2]])]),
    ],
    ids=lambda model: model.kind,
)
def test_a_model_reads_back_from_its_text(read, model):
    assert read(to_toml(model)) == model


def test_pairs_are_named_with_a_dot(read):
    text = """
[model]
correlation.b.a = 0.4
models.a = {kind = "exponential", length = 3}
models.b = {kind = "exponential", length = 3, sigma = 2}
cross.a.b = {kind = "exponential", length = 3}
"""
    part = dgrf.Exponential(3)
    models = {"a": part, "b": part.replace(sigma=2)}
    assert read(text) == dgrf.CoModel(models, 0.4, cross={("a", "b"): part})


def test_a_spectrum_comes_from_a_file(read):
    table = np.array([[0.1, 5, 50], [1, 2, 20], [3, 0.1, 1]])
    np.savetxt("pk.dat", table, header="k P Q")
    text = '[model]\nkind = "spectrum"\nf.path = "pk.dat"\n'
    with pytest.warns(dgrf.DgrfWarning, match="has 3 columns"):
        assert read(text) == dgrf.Spectrum(table[:, :2])
    assert read(text + "f.columns = [0, 2]") == dgrf.Spectrum(table[:, ::2])


def test_keys_and_kinds_may_be_in_any_case(read):
    text = '[Model]\nKind = "Von Kármán"\n" LENGTH " = 3\nHurst = 0.2'
    assert read(text) == dgrf.VonKarman(3, hurst=0.2)


words = st.text("a.é \"'\\\n\t\x00\x7f#[=😀", max_size=5)
leaves = words | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False)
items = st.recursive(leaves, lambda i: st.lists(i) | st.dictionaries(words, i), max_leaves=12)


@pytest.mark.slow
@given(st.dictionaries(words, items))
def test_any_document_survives_being_written(document):
    assert tomllib.loads(dumps(document)) == document
