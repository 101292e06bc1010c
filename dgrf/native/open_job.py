"""The calls of dgrf.h: a job, of which a solver asks for boxes and points."""

from pathlib import Path

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.jobs.job import Job, load_job, read_job
from dgrf.native.at_points import fields_at
from dgrf.native.channel import Channel, compute_by_chunk
from dgrf.simulation.recipe import provenance_of


class OpenJob:
    """Numbers arrive as arrays, even single ones, and `dtype` is NumPy's letter for the values."""

    _fields: xr.Dataset

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        # The last points and their fields, since a solver asks for one variable after another.
        self._at_points: tuple[np.ndarray, xr.Dataset] | None = None

    def open_file(self, path: str) -> None:
        try:
            self._open(load_job(path))
        except OSError as error:
            raise DgrfError(f"{error.filename or path}: {error.strerror or error}.") from None

    def open_text(self, text: str) -> None:
        self._open(read_job(text.removeprefix("\ufeff"), Path("job")))

    def _open(self, job: Job) -> None:
        if job.seed_is_drawn:
            raise DgrfError("The job has no seed, so each rank would draw another field; give one.")
        fields = job.build()
        self._fields = fields if isinstance(fields, xr.Dataset) else fields.to_dataset(name="field")
        # What a sweep or a summary adds comes before the dimensions of space.
        if extra := [dim for dim in self._fields.dims if dim not in (*job.dims, "realization")]:
            raise DgrfError(
                f"The job's result has the dimension {extra[0]!r}, along which no call can choose. "
                "Leave out its sweep, quantiles or thresholds."
            )
        self._size = [self._fields.sizes[dim] for dim in job.dims[::-1]]

    def describe(self) -> np.ndarray:
        """A `dgrf_info`."""
        counts = [self._fields.sizes.get("realization", 1), len(self._size), len(self._fields)]
        return np.array([*self._size, 1, 1][:3] + counts, np.int64)

    def variable(self, number: np.ndarray) -> bytes:
        names = [str(name) for name in self._fields]
        if not 0 <= number.item() < len(names):
            raise DgrfError(f"There is no such variable; the job has {', '.join(names)}.")
        return names[number.item()].encode()

    def fill_box(
        self, dtype: str, name: str, realization: np.ndarray, start: np.ndarray, count: np.ndarray
    ) -> None:
        array, leading = _chosen(self._fields[self._named(name)], realization.item())
        if len(start) != len(self._size):
            raise DgrfError(f"The box has {len(start)} axes, but the job has {len(self._size)}.")
        if not count.all():
            return
        window = [slice(a, a + n) for a, n in zip(start.tolist(), count.tolist(), strict=True)]
        for axis, part, size in zip("xyz", window, self._size, strict=False):
            if part.start < 0 or part.stop > size:
                raise DgrfError(
                    f"The box runs from node {part.start} to {part.stop - 1} along {axis}, counted "
                    f"from 0, but the job has {size} nodes there."
                )
        # In two steps, Dask would compute whole chunks and then cut them.
        self._send(array[*leading, *window[::-1]], dtype)

    def fill_points(
        self, dtype: str, name: str, realization: np.ndarray, ndim: np.ndarray, points: np.ndarray
    ) -> None:
        name = self._named(name)
        _chosen(self._fields[name], realization.item())
        if (origin := provenance_of(self._fields[name])) is None:
            raise DgrfError("A summary exists only on the job's own nodes; fill a box.")
        if not points.size:
            return
        points = points.reshape(-1, ndim.item())
        if self._at_points is None or not np.array_equal(self._at_points[0], points):
            self._at_points = points, fields_at(origin, points)
        array, leading = _chosen(self._at_points[1][name], realization.item())
        self._send(array[*leading, :], dtype)

    def _named(self, name: str) -> str:
        """The variable that a call means. It may leave out the name of the only one."""
        names = [str(name) for name in self._fields]
        if not name and len(names) > 1:
            raise DgrfError(f"The job has the variables {', '.join(names)}; name one of them.")
        return checks.choice("variable", name or names[0], names)

    def _send(self, array: Array, dtype: str) -> None:
        compute_by_chunk(array, lambda at, values: self._channel.put(at, np.asarray(values, dtype)))


def _chosen(array: xr.DataArray, realization: int) -> tuple[Array, list[int]]:
    """A variable's Dask array, and the realisation's index along its first axis if it has one."""
    checks.count("realization", realization, 0, array.sizes.get("realization", 1) - 1)
    return array.data, [realization] * ("realization" in array.dims)
