"""Monte Carlo results that stream through an ensemble without keeping its realisations."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.parallel import spans
from dgrf.ensembles.remaking import common_provenance, remade, variables_of
from dgrf.ensembles.summaries import FAN_IN, KEPT, Summarizer
from dgrf.lazy import choose_chunks, format_bytes, resources

# The number of values that one task should hold.
_TASK_VALUES = 2**24


def summarize(field: Any, *, quantiles: Any = (), thresholds: Any = ()) -> xr.Dataset:
    """A lazy Dataset of each node's `mean` and `variance` over the realisations.

    `quantiles` (probabilities) adds `quantiles` along `quantile`, and `thresholds` adds
    `exceedance`, the share of realisations above each, along `threshold`. A Dataset gives
    `<name>_mean` and so on; `thresholds` may then be a dict, with dimensions `<name>_threshold`.

    The variance divides by n - 1. Quantiles equal NumPy's for up to 1,024 realisations. Beyond,
    they are off in probability by at most 0.004 for each further factor of 4.
    """
    size = _ensemble_size(field)
    if size < 2:
        raise DgrfError("One realisation has no statistics; simulate with realizations=2 or more.")
    levels = _listed("quantiles", quantiles)
    if ((levels < 0) | (levels > 1)).any():
        raise DgrfError(f"quantiles must lie from 0 to 1, such as 0.9 for P90, not {quantiles}.")
    several, own_limits = isinstance(field, xr.Dataset), isinstance(thresholds, Mapping)
    for name in thresholds if own_limits else ():
        checks.choice("variable in thresholds", name, map(str, variables_of(field)))
    if levels.size:
        field = _in_tiles(field, min(size, KEPT), _TASK_VALUES // min(size, KEPT * FAN_IN))

    results: dict[str, xr.DataArray] = {}
    for name, array in variables_of(field).items():
        if "realization" not in array.dims:
            continue
        prefix = f"{name}_" if several else ""
        limits = _listed("thresholds", thresholds.get(name, ()) if own_limits else thresholds)
        along = f"{prefix}threshold" if own_limits else "threshold"
        results |= {prefix + k: v for k, v in _statistics(array, levels, limits, along).items()}
    return xr.Dataset(results, attrs=field.attrs | {"realizations": size})


def map_realizations(function: Callable[[Any], Any], field: Any, *, lazy: bool = False) -> Any:
    """`function` of each realisation, computed now and joined along `realization`.

    It gets one realisation, in memory, on a Dask worker, and may run in several threads at once. It
    returns a number, an array, a DataArray, a Dataset, or a dict of the first three.

    For realisations too large for memory, `lazy=True` calls it here with each as a lazy array, and
    computes what it returns.
    """
    if not callable(function):
        raise DgrfError(f"Give a function and then the field, not {checks.show(function)} first.")
    size = _ensemble_size(field)
    if checks.flag("lazy", lazy):
        each = (dask.compute(function(field.isel(realization=i)))[0] for i in range(size))
        return _labelled(_joined(list(each)), field)

    machine, arrays = resources(), variables_of(field).values()
    if (needed := sum(a.nbytes for a in arrays) // size) > machine.memory / machine.threads / 3:
        raise DgrfError(
            f"A realisation takes {format_bytes(needed)}, too much for each of {machine.threads} "
            f"threads in {format_bytes(machine.memory)}. Pass lazy=True, with a lazy function."
        )
    most = max(1, _TASK_VALUES * size // sum(array.size for array in arrays))
    step = max(a.chunksizes.get("realization", (size,))[0] for a in arrays)
    if step > most and (origin := common_provenance(field)) and origin.independent:
        field = remade(field, origin.recipe, {"realization": most})
    batches, results = spans(size, min(step, most)), []
    # A few batches at a time, so that no scheduler can run ahead and fill the memory.
    for wave in spans(len(batches), 4 * machine.workers * machine.threads):
        tasks = [dask.delayed(_apply)(function, field.isel(realization=b)) for b in batches[wave]]
        results += dask.compute(*tasks)
    return _labelled(_concatenated(results), field)


def _ensemble_size(field: Any) -> int:
    variables_of(field)
    if not field.sizes.get("realization"):
        raise DgrfError("The field has no realisations; simulate it with realizations=.")
    return field.sizes["realization"]


def _listed(name: str, given: Any) -> np.ndarray:
    return checks.floats(name, () if given is None else given).ravel()


def _in_tiles(field: Any, batch: int, nodes: int) -> Any:
    """`field` in chunks of `batch` realisations of at most `nodes` nodes."""
    origin, arrays = common_provenance(field), variables_of(field).values()
    widest = max(math.prod(_chunk_shape(array).values()) for array in arrays)
    if widest > nodes and origin is not None and origin.independent:
        domain = origin.recipe.domain
        sizes = dict(zip(domain.dims, domain.shape, strict=True))
        tile = {
            dim: c[0]
            for dim, c in zip(sizes, choose_chunks("auto", sizes, sizes, nodes), strict=True)
        }
        field = remade(field, origin.recipe, tile | {"realization": batch})
    elif widest > nodes:
        # The tiles of one chunk are made together, so all their samples are held together.
        needed = widest * (_TASK_VALUES // nodes) * max(array.dtype.itemsize for array in arrays)
        if any(array.chunks for array in arrays) and needed > resources().memory / 2:
            warn(
                f"Quantiles of chunks of {widest:,} nodes hold about {format_bytes(needed)} at "
                "once. Make or open the field with smaller chunks of space."
            )
        sizes = max((_chunk_shape(array) for array in arrays), key=len)
        tiles = choose_chunks("auto", sizes, sizes, nodes)
        field = field.chunk({dim: c[0] for dim, c in zip(sizes, tiles, strict=True)})
    return field.chunk({"realization": batch})


def _chunk_shape(array: xr.DataArray) -> dict[Any, int]:
    """Of all dimensions but `realization`."""
    chunks = {dim: max(array.chunksizes.get(dim, (size,))) for dim, size in array.sizes.items()}
    return {dim: size for dim, size in chunks.items() if dim != "realization"}


def _statistics(
    array: xr.DataArray, levels: np.ndarray, limits: np.ndarray, along: str
) -> dict[str, xr.DataArray]:
    array = array.transpose("realization", ...)
    steps = Summarizer(levels, limits, np.result_type(array.dtype, np.float32))
    rows = da.reduction(
        da.asarray(array.data),
        steps.start,
        steps.finish,
        axis=0,
        keepdims=True,
        dtype=steps.dtype,
        split_every={0: FAN_IN},
        combine=steps.merge,
        name="summary",
        concatenate=False,
        output_size=2 + len(limits) + len(levels),
        meta=np.empty((0,) * array.ndim, steps.dtype),
    )
    dims = array.dims[1:]
    coords = {name: c.variable for name, c in array.coords.items() if "realization" not in c.dims}
    units = {key: array.attrs[key] for key in ("units",) if key in array.attrs}
    results = {"mean": (rows[0], dims, units), "variance": (rows[1], dims, {})}
    if levels.size:
        results["quantiles"] = rows[2 + len(limits) :], ("quantile", *dims), units
    if limits.size:
        results["exceedance"] = rows[2 : 2 + len(limits)], (along, *dims), {}
    extra = {"quantile": levels, along: limits}
    return {
        name: xr.DataArray(
            values, coords | {d: extra[d] for d in own if d in extra}, own, attrs=attrs
        )
        for name, (values, own, attrs) in results.items()
    }


def _apply(function: Callable[[Any], Any], batch: Any) -> Any:
    # Copies, since a function may write to its argument and Dask may use the block again.
    each = (batch.isel(realization=i).copy() for i in range(batch.sizes["realization"]))
    return _joined([function(realization) for realization in each])


def _joined(results: Sequence[Any]) -> Any:
    first = results[0]
    if isinstance(first, xr.DataArray | xr.Dataset):
        return _concatenated([r.drop_vars("realization", errors="ignore") for r in results])
    if isinstance(first, Mapping):
        return xr.Dataset({key: _stacked(f"{key}_", [r[key] for r in results]) for key in first})
    return _stacked("", results)


def _stacked(prefix: str, results: Sequence[Any]) -> xr.DataArray:
    if isinstance(results[0], xr.DataArray):
        return _joined(results)
    if any(result is None for result in results) or len(set(map(np.shape, results))) > 1:
        raise DgrfError(
            "The function must return numbers, of the same shape for every realisation."
        )
    values = np.array(results)
    return xr.DataArray(
        values, dims=["realization", *(f"{prefix}dim_{i}" for i in range(values.ndim - 1))]
    )


def _concatenated(parts: Sequence[Any]) -> Any:
    options: dict[str, Any] = {"coords": "different", "compat": "equals", "join": "exact"}
    try:
        return xr.concat(parts, "realization", data_vars="all", **options)
    except ValueError as error:
        reason = " ".join(str(error).split())
        raise DgrfError(f"The function's results differ in shape or labels: {reason}") from None


def _labelled(results: Any, field: Any) -> Any:
    return results.assign_coords(realization=field["realization"].values)
