"""Monte Carlo results that stream through an ensemble without keeping its realisations."""

import math
from collections.abc import Callable, Mapping, Sequence

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dgrf.core import checks, per_variable
from dgrf.core.errors import DgrfError, warn
from dgrf.core.parallel import spans
from dgrf.core.per_variable import PerVariable
from dgrf.core.types import Array
from dgrf.domains.naming import Labelled
from dgrf.ensembles.remaking import Field, common_provenance, remade, variables_of
from dgrf.ensembles.summaries import FAN_IN, KEPT, Summarizer
from dgrf.lazy import choose_chunks, format_bytes, resources
from dgrf.simulation.devices import off_the_gpu

# The values that one task should hold: 64 MiB in float32, so that many threads fit in memory.
_TASK_VALUES = 2**24


def summarize(
    field: xr.DataArray | xr.Dataset,
    *,
    quantiles: ArrayLike = (),
    thresholds: PerVariable[ArrayLike] = (),
) -> xr.Dataset:
    """Each node's statistics over the realisations, which are never all in memory.

    Parameters
    ----------
    field : DataArray or Dataset
        An ensemble, with a dimension ``realization``.
    quantiles : float or sequence of float
        Probabilities from 0 to 1. The results equal NumPy's for up to 1,024 realisations. Each
        further factor of 4 in their number adds an error of at most 0.004 in probability.
    thresholds : float, sequence of float, or dict by variable
        Values, in the field's unit, whose chance of being exceeded is wanted.

    Returns
    -------
    Dataset
        Lazy `mean` and `variance` (divided by n - 1), any `quantiles` along ``quantile``, and any
        `exceedance` along ``threshold``. A Dataset gives `<name>_mean` and so on, and a dict of
        thresholds gives dimensions ``<name>_threshold``.

    Examples
    --------
    >>> import dgrf
    >>> fields = dgrf.simulate(dgrf.Gaussian(5), dgrf.Grid(16), realizations=20, seed=1)
    >>> summary = dgrf.summarize(fields, quantiles=[0.1, 0.9], thresholds=1.5)
    >>> list(summary), summary.quantiles.shape
    (['mean', 'variance', 'quantiles', 'exceedance'], (2, 16))
    """
    size = _ensemble_size(field)
    if size < 2:
        raise DgrfError("One realisation has no statistics; simulate with realizations=2 or more.")
    probabilities = _listed("quantiles", quantiles)
    if ((probabilities < 0) | (probabilities > 1)).any():
        raise DgrfError(f"quantiles must lie from 0 to 1, such as 0.9 for P90, not {quantiles!r}.")
    several, own_limits = isinstance(field, xr.Dataset), isinstance(thresholds, Mapping)
    each = per_variable.each("thresholds", thresholds, list(map(str, variables_of(field))))
    if probabilities.size:
        batch, nodes = min(size, KEPT), _TASK_VALUES // min(size, KEPT * FAN_IN)
        field = _in_tiles(field, batch, nodes)  # type: ignore[type-var]

    results: dict[str, xr.DataArray] = {}
    for (name, array), given in zip(variables_of(field).items(), each, strict=True):
        if "realization" not in array.dims:
            continue
        array, prefix = off_the_gpu(array), f"{name}_" if several else ""
        limits = _listed("thresholds", given)
        along = f"{prefix}threshold" if own_limits else "threshold"
        results |= {
            prefix + k: v for k, v in _statistics(array, probabilities, limits, along).items()
        }
    return xr.Dataset(results, attrs=field.attrs | {"realizations": size})


def map_realizations(
    function: Callable[[Field], object], field: Field, *, lazy: bool = False
) -> xr.DataArray | xr.Dataset:
    """A function of each realisation, computed now, with only a few of them in memory at a time.

    Parameters
    ----------
    function : callable
        Gets one realisation, in memory, on a Dask worker, and may run in several threads at once.
        It returns a number, an array or a DataArray, a dict of such results, or a Dataset.
    field : DataArray or Dataset
        An ensemble, with a dimension ``realization``.
    lazy : bool
        For realisations too large for memory: call the function here with each as a lazy array,
        and compute what it returns.

    Returns
    -------
    DataArray or Dataset
        The results, joined along ``realization``. Dicts and Datasets give a Dataset.

    Examples
    --------
    >>> import dgrf
    >>> fields = dgrf.simulate(dgrf.Gaussian(5), dgrf.Grid(16), realizations=3, seed=1)
    >>> peaks = dgrf.map_realizations(lambda field: field.max(), fields)
    >>> peaks.dims, peaks.shape
    (('realization',), (3,))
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
    step = max(a.variable.chunksizes.get("realization", (size,))[0] for a in arrays)
    if step > most and (provenance := common_provenance(field)) and provenance.independent:
        field = remade(field, provenance.recipe, {"realization": most})
    batches, results = spans(size, min(step, most)), []
    # A few batches at a time, so that no scheduler can run ahead and fill the memory.
    for wave in spans(len(batches), 4 * machine.workers * machine.threads):
        tasks = [dask.delayed(_apply)(function, field.isel(realization=b)) for b in batches[wave]]
        results += dask.compute(*tasks)
    return _labelled(_concatenated(results), field)


def _ensemble_size(field: Labelled) -> int:
    variables_of(field)
    if not field.sizes.get("realization"):
        raise DgrfError("The field has no realisations; simulate it with realizations=.")
    return field.sizes["realization"]


def _listed(name: str, given: object) -> np.ndarray:
    return checks.floats(name, () if given is None else given).ravel()


def _in_tiles(field: Field, batch: int, nodes: int) -> Field:
    """`field` in chunks of `batch` realisations of at most `nodes` nodes."""
    provenance, arrays = common_provenance(field), variables_of(field).values()
    widest = max(math.prod(_chunk_shape(array).values()) for array in arrays)
    if widest > nodes and provenance is not None and provenance.independent:
        tile = _tile(provenance.recipe.domain.sizes, nodes)
        field = remade(field, provenance.recipe, tile | {"realization": batch})
    elif widest > nodes:
        # The tiles of one chunk are made together, so all their samples are held together.
        needed = widest * (_TASK_VALUES // nodes) * max(array.dtype.itemsize for array in arrays)
        if any(array.chunks for array in arrays) and needed > resources().memory / 2:
            warn(
                f"Quantiles of chunks of {widest:,} nodes hold about {format_bytes(needed)} at "
                "once. Make or open the field with smaller chunks of space."
            )
        field = field.chunk(_tile(max(map(_chunk_shape, arrays), key=len), nodes))
    return field.chunk({"realization": batch})


def _tile(sizes: dict[str, int], nodes: int) -> dict[str, int]:
    chunks = choose_chunks("auto", sizes, sizes, nodes)
    return {dim: parts[0] for dim, parts in zip(sizes, chunks, strict=True)}


def _chunk_shape(array: xr.DataArray) -> dict[str, int]:
    """Of all dimensions but `realization`."""
    chunks, dims = array.variable.chunksizes, [dim for dim in array.dims if dim != "realization"]
    return {str(dim): max(chunks.get(dim, (array.sizes[dim],))) for dim in dims}


def _statistics(
    array: xr.DataArray, probabilities: np.ndarray, limits: np.ndarray, along: str
) -> dict[str, xr.DataArray]:
    array = array.transpose("realization", ...)
    steps = Summarizer(probabilities, limits, np.result_type(array.dtype, np.float32))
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
        output_size=2 + len(limits) + len(probabilities),
        meta=np.empty((0,) * array.ndim, steps.dtype),
    )
    dims = array.dims[1:]
    coords = {name: c.variable for name, c in array.coords.items() if "realization" not in c.dims}
    units = {key: array.attrs[key] for key in ("units",) if key in array.attrs}
    results = {"mean": (rows[0], dims, units), "variance": (rows[1], dims, {})}
    if probabilities.size:
        results["quantiles"] = rows[2 + len(limits) :], ("quantile", *dims), units
    if limits.size:
        results["exceedance"] = rows[2 : 2 + len(limits)], (along, *dims), {}
    extra = {"quantile": probabilities, along: limits}
    return {
        name: xr.DataArray(
            values, coords | {d: extra[d] for d in own if d in extra}, own, attrs=attrs
        )
        for name, (values, own, attrs) in results.items()
    }


def _apply(function: Callable[[Field], object], batch: Field) -> Labelled:
    # Copies, since a function may write to its argument and Dask may use the block again.
    each = (batch.isel(realization=i).copy(deep=True) for i in range(batch.sizes["realization"]))
    return _joined([function(realization) for realization in each])


def _joined(results: Sequence[Array]) -> Labelled:
    first = results[0]
    if isinstance(first, xr.DataArray | xr.Dataset):
        return _concatenated([r.drop_vars("realization", errors="ignore") for r in results])
    if isinstance(first, Mapping):
        return xr.Dataset({key: _stacked(f"{key}_", [r[key] for r in results]) for key in first})
    return _stacked("", results)


def _stacked(prefix: str, results: Sequence[Array]) -> xr.DataArray:
    if isinstance(results[0], xr.DataArray):
        return _concatenated([r.drop_vars("realization", errors="ignore") for r in results])
    if any(result is None for result in results) or len(set(map(np.shape, results))) > 1:
        raise DgrfError(
            "The function must return numbers, of the same shape for every realisation."
        )
    values = np.array(results)
    return xr.DataArray(
        values, dims=["realization", *(f"{prefix}dim_{i}" for i in range(values.ndim - 1))]
    )


def _concatenated(parts: Sequence[Field]) -> Field:
    try:
        return xr.concat(
            parts, "realization", data_vars="all", coords="different", compat="equals", join="exact"
        )
    except ValueError as error:
        reason = " ".join(str(error).split())
        raise DgrfError(f"The function's results differ in shape or labels: {reason}") from None


def _labelled(results: Labelled, field: Labelled) -> Labelled:
    return results.assign_coords(realization=field["realization"].values)
