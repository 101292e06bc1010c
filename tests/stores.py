"""Shared by the tests of stores, of their commands and of the service."""

import contextlib
import math
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf.cli import main, progress
from dgrf.io.store.location import locate
from dgrf.io.store.reading import read_status
from dgrf.io.store.tasks import Objects

JOB = """
output = "field.zarr"
seed = 7
method = "{method}"
chunks = 8
realizations = {realizations}

[grid]
size = [30, 20]

[model]
kind = "exponential"
length = 4
"""


def small(**options):
    """The field of `JOB`, in 12 chunks to a realisation."""
    options = {"seed": 7, "chunks": 8} | options
    return dgrf.simulate(dgrf.Exponential(length=4), dgrf.Grid((30, 20)), **options)


def job_file(folder, method="srm", realizations=1):
    path = Path(folder, "job.toml")
    path.write_text(JOB.format(method=method, realizations=realizations))
    return path


def command(*arguments, log_seconds=math.inf):
    """Run the command line in this process, and return its exit status."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(progress, "_LOG_SECONDS", log_seconds)  # or a slow machine prints more
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
    return ending.value.code


def status(store):
    return read_status(locate(store))


def snapshot(folder):
    """Each file's content and its inode, which a rewrite changes."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): (p.read_bytes(), p.stat().st_ino) for p in files}


def assert_holds(store, field):
    """The store is complete, plain xarray finds the field in it, and its statistics are right."""
    expected = field.compute(scheduler="threads")
    stored = xr.open_zarr(str(store))[field.name or "field"].compute(scheduler="threads")
    assert not np.isnan(stored).any()
    xr.testing.assert_allclose(stored, expected, rtol=0, atol=2e-4)
    found, values = status(store), stored.values.astype(np.float64)
    assert found["state"] == "complete"
    assert found["statistics"]["variables"][stored.name] == pytest.approx(
        {
            "count": values.size,
            "mean": values.mean(),
            "std": values.std(),
            "min": values.min(),
            "max": values.max(),
        },
        abs=1e-6,
    )


@contextlib.contextmanager
def watching(after=None, action=None):
    """Yields the keys that tasks store. Once there are `after` of them, calls `action` first."""
    keys, original = [], Objects.store

    def store(self, index, block):
        if after is not None and len(keys) >= after:
            action()
        result = original(self, index, block)
        keys.append(self.layout.key(index))
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Objects, "store", store)
        yield keys


def interrupt():
    raise KeyboardInterrupt


def write_part(field, store, chunks, **options):
    """Begin a store, and press Ctrl-C after some chunks."""
    with dask_in_order(), watching(chunks, interrupt), pytest.raises(KeyboardInterrupt):
        dgrf.write(field, store, **options)


def dask_in_order():
    return dask.config.set(scheduler="synchronous")
