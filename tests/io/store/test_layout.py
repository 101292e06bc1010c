"""Our encoding against Zarr's own reader, and our moments against NumPy's."""

import numpy as np
import pytest
import zarr
from hypothesis import given, strategies as st
from zarr.codecs import Crc32cCodec
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from dgrf.io.store.blocks import values_in
from dgrf.io.store.layout import ArrayLayout
from dgrf.io.store.statistics import Moments


@st.composite
def layouts(draw):
    ndim = draw(st.integers(1, 3))
    sizes = [draw(st.tuples(*[st.integers(1, most)] * ndim)) for most in (7, 3, 3)]
    shape, stored, multiples = sizes
    block = tuple(s * m for s, m in zip(stored, multiples, strict=True))
    dtype = draw(st.sampled_from(["float32", "float64", "int16", "bool"]))
    return ArrayLayout(
        "a", tuple("zyx"[:ndim]), shape, dtype, block, draw(st.sampled_from([None, stored]))
    )


def blocks(layout):
    values = (np.random.default_rng(0).normal(size=layout.shape) * 9).astype(layout.dtype)
    indices = map(layout.index, range(layout.count))
    windows = {
        index: tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, layout.block, strict=True))
        for index in indices
    }
    return values, {index: values[window] for index, window in windows.items()}


@pytest.mark.slow
@given(layouts())
def test_zarr_reads_what_we_encode(layout):
    values, parts = blocks(layout)
    objects = {}
    for number, (index, block) in enumerate(parts.items()):
        content = b"".join(layout.encode(block))
        assert len(content) == layout.object_bytes
        assert layout.number(layout.key(index)) == number
        np.testing.assert_array_equal(layout.decode(index, content), block)
        objects[layout.key(index)] = Buffer.from_bytes(content)
    array = zarr.create_array(
        MemoryStore(objects),
        name="a",
        shape=layout.shape,
        dtype=layout.dtype,
        chunks=layout.stored or layout.block,
        shards=layout.block if layout.stored else None,
        compressors=[Crc32cCodec()],
    )
    np.testing.assert_array_equal(array[...], values)


@pytest.mark.parametrize("stored", [None, (1, 2)])
def test_a_flipped_bit_is_found_wherever_it_is(stored):
    layout = ArrayLayout("a", ("y", "x"), (2, 3), "float32", (2, 4), stored)
    content = b"".join(layout.encode(np.ones((2, 3), "float32")))
    for place in range(len(content)):
        damaged = bytearray(content)
        damaged[place] ^= 4
        assert layout.decode((0, 0), bytes(damaged)) is None


@pytest.mark.parametrize("key", ["a/c/0", "a/c/0/9", "a/c/0/01", "a/c/0/-1", "a/c/0/0.partial"])
def test_stray_keys_are_no_chunks(key):
    assert ArrayLayout("a", ("y", "x"), (4, 4), "float32", (2, 2)).number(key) is None


@given(layouts())
def test_values_are_counted_without_the_padding(layout):
    marked = np.arange(layout.count) % 2 == 0
    sizes = np.array([block.size for block in blocks(layout)[1].values()])
    assert values_in(layout, marked) == sizes[marked].sum()


@pytest.mark.parametrize(("mean", "sigma"), [(0, 1), (1e6, 0.5), (1e-24, 1e-25)])
def test_moments_in_parts_are_those_of_the_whole(mean, sigma):
    values = np.random.default_rng(1).normal(mean, sigma, 200_000).astype("float32")
    values[:70_000], values[-5] = np.nan, np.inf
    total = sum(map(Moments.of, np.split(values, [3, 150_000])), Moments()).summary()
    finite = values[np.isfinite(values)].astype(np.float64)
    expected = [finite.size, finite.mean(), finite.std(), finite.min(), finite.max()]
    assert list(total.values()) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("odd", [None, np.nan, -np.nan, np.inf, -np.inf, -0.0, -3e38])
@pytest.mark.parametrize("mean", [0, -1e4, 1e4])
def test_the_kernel_for_large_arrays_gives_the_same_moments(odd, mean):
    values = np.random.default_rng(0).normal(mean, size=2**20 + 37).astype(np.float32)
    if odd is not None:
        values[[0, 2**20 + 20]] = odd
    finite = values[np.isfinite(values)].astype(float)
    expected = [finite.size, finite.mean(), finite.std(), finite.min(), finite.max()]
    found = Moments.of(values, in_large_array=True).summary()
    # The sums are about the first value, and lose digits if it is an outlier.
    rtol = 1e-6 if odd in (0, -3e38) else 1e-10
    np.testing.assert_allclose(list(found.values()), expected, rtol=rtol)
