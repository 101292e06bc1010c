"""A store's small objects: metadata and coordinates. It keeps a spare copy of them, for repairs."""

import io
import json
import math
import warnings
import zipfile
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr
import zarr
from zarr.abc.buffer import Buffer
from zarr.codecs import Crc32cCodec
from zarr.storage import MemoryStore

from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.io.store.leases import Lease
from dgrf.io.store.location import OURS
from dgrf.io.store.record import FRAME, PRIVATE_ATTRIBUTES, ROOT, Frame, Record

# They would make xarray change the values as it reads them, or fail to.
_PACKING_ATTRIBUTES = ("_FillValue", "scale_factor", "add_offset")


def build(dataset: xr.Dataset, record: Record) -> Frame:
    """Every object of the store but the blocks of `record`'s arrays, by key."""
    objects: dict[str, Buffer] = {}
    memory, streamed = MemoryStore(objects), [layout.name for layout in record.layouts]
    small = xr.Dataset(
        {
            name: xr.Variable(variable.dims, variable.values, _attributes(dataset, name))
            for name, variable in dataset.variables.items()
            if name not in streamed
        }
    )
    encoding = {
        name: {"compressors": [Crc32cCodec()], "chunks": tuple(max(1, n) for n in variable.shape)}
        for name, variable in small.variables.items()
    }
    attributes = _plain(dataset.attrs, PRIVATE_ATTRIBUTES) | record.attributes()
    if auxiliary := [name for name in dataset.coords if name not in dataset.dims]:
        attributes["coordinates"] = " ".join(map(str, auxiliary))
    with warnings.catch_warnings():
        # That Zarr's specification does not yet cover consolidated metadata or text.
        warnings.filterwarnings("ignore", ".*[Ss]pecification")
        try:
            # With no key left empty, there is none that a replaced run could fill late.
            small.to_zarr(
                memory,
                encoding=encoding,
                zarr_format=3,
                consolidated=False,
                write_empty_chunks=True,
            )
        except (TypeError, ValueError) as error:
            raise DgrfError(f"Zarr cannot hold one of {list(small.variables)}: {error}") from None
        group = zarr.open_group(memory, mode="r+")
        group.attrs.put(attributes)
        for layout in record.layouts:
            group.create_array(
                layout.name,
                shape=layout.shape,
                dtype=layout.dtype,
                chunks=layout.stored or layout.block,
                shards=layout.block if layout.stored else None,
                compressors=[Crc32cCodec()],
                fill_value=layout.fill,
                dimension_names=layout.dims,
                attributes=_attributes(dataset, layout.name),
            )
        zarr.consolidate_metadata(memory)
    frame = {key: objects[key].to_bytes() for key in sorted(objects)}
    # As a group, our folder draws no warning from a reader that lists the store.
    frame[f"{OURS}/{ROOT}"] = json.dumps({"zarr_format": 3, "node_type": "group"}).encode()
    return frame


def save(lease: Lease, frame: Frame) -> None:
    """Write all but the root, whose turn the caller decides."""
    for key, content in frame.items():
        if key != ROOT:
            lease.put(key, content)
    save_spare(lease, frame)  # last, so that it vouches for the others


def save_spare(lease: Lease, frame: Frame) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as spare:
        for key, content in frame.items():
            spare.writestr(zipfile.ZipInfo(key), content)
    lease.put(FRAME, buffer.getbuffer())


def _attributes(dataset: xr.Dataset, name: Hashable) -> dict[str, Plain]:
    attributes = _plain(dataset.variables[name].attrs, (*_PACKING_ATTRIBUTES, *PRIVATE_ATTRIBUTES))
    if name in dataset.data_vars:
        auxiliary = [str(c) for c in dataset[name].coords if c not in dataset.dims]
        attributes |= {"coordinates": " ".join(auxiliary)} if auxiliary else {}
    return attributes


def _plain(value: object, without: tuple[str, ...] = ()) -> Plain:
    """`value` as strict JSON can hold it, with text for whatever it cannot."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items() if name not in without}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)
