"""Immutable values that can be described as plain data, and rebuilt from the description.

A description is plain data: dicts, lists, numbers, text and arrays. It is the form of a job file's
tables and of a store's provenance, and its digest is a value's identity.
"""

import hashlib
import inspect
import json
import uuid
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array, Plain

_KINDS: dict[str, type["Value"]] = {}
_DEFINED: set[str] = set()  # every kind, registered or not


class Value:
    """A frozen object, defined by the arguments that its constructor passes to `define`.

    `class Name(Value, kind="name")` registers the class for `build`.
    """

    kind: ClassVar[str]
    _edition: ClassVar[str]  # empty unless an earlier class had this kind, as in a notebook
    _arguments: dict[str, Plain]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        cls.kind = kind or cls.__name__
        cls._edition = uuid.uuid4().hex if cls.kind in _DEFINED else ""
        _DEFINED.add(cls.kind)
        if kind:
            _KINDS[kind] = cls

    def define(self, **arguments: object) -> None:
        """Record constructor arguments, in normal form, as attributes."""
        arguments = {name: _detached(value) for name, value in arguments.items()}
        vars(self).update(arguments, _arguments=vars(self).get("_arguments", {}) | arguments)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; use .replace({name}=...).")

    def replace(self, **changes: object) -> Self:
        """A copy with some arguments changed.

        Examples
        --------
        >>> import dgrf
        >>> dgrf.Grid(100).replace(spacing=5)
        Grid(size=(100,), spacing=(5.0,), origin=(0.0,))
        """
        return type(self)(**(self._arguments | changes))

    @property
    def arguments(self) -> dict[str, Plain]:
        """The constructor's arguments, in normal form, without any that are None."""
        # Leaving out None lets a later release add an argument without changing old digests.
        return {name: value for name, value in self._arguments.items() if value is not None}

    @cached_property
    def _digest(self) -> str:
        return cache_key(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={_brief(value)}" for name, value in self.arguments.items())
        return f"{type(self).__name__}({arguments})"


def describe(value: object) -> Plain:
    """`value` as plain data. Arrays stay arrays."""
    if isinstance(value, Value):
        return {"kind": value.kind} | {k: describe(v) for k, v in value.arguments.items()}
    if isinstance(value, Mapping):
        # Pairs keep their order in JSON, and a user's variable may well be called "kind".
        return {"kind": "mapping", "items": [[k, describe(v)] for k, v in value.items()]}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    return value


def build(description: Plain) -> Plain:
    """The inverse of `describe`, for the kinds whose modules have been imported."""
    if isinstance(description, list):
        return [build(item) for item in description]
    if not isinstance(description, Mapping):
        return description
    arguments = {name: build(item) for name, item in description.items()}
    if "kind" not in arguments:
        return arguments
    kind = arguments.pop("kind")
    if kind == "mapping":
        return dict(arguments["items"])
    return construct(_KINDS[checks.choice("kind", kind, _KINDS)], arguments)


def kinds(base: type[Value]) -> dict[str, type[Value]]:
    """The registered subclasses of `base`, by kind."""
    return {kind: cls for kind, cls in _KINDS.items() if issubclass(cls, base)}


def construct(cls: type[Value], arguments: Mapping[str, object]) -> Plain:
    """`cls(**arguments)`, naming any unknown or missing key."""
    parameters = inspect.signature(cls).parameters
    for name in arguments:
        checks.choice(f"{cls.kind} key", name, parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise DgrfError(f"{cls.kind} needs a value for {name!r}.")
    return cls(**arguments)


def digest(*values: object) -> str:
    """A name for `values` that is the same in every process and release.

    A Dask array counts by its name, which is stable only within one environment.
    """
    text = json.dumps(describe(values), sort_keys=True, default=_fingerprint)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def cache_key(*values: object) -> str:
    """The `digest`, unless a class has been defined again. For caches and tasks, not for stores."""
    editions = [cls._edition for cls in classes_in(values) if cls._edition]
    return digest(*values, *editions)


def classes_in(value: object) -> Iterator[type[Value]]:
    """The class of each `Value` within `value`."""
    if isinstance(value, Value):
        yield type(value)
        value = value.arguments
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from classes_in(item)


def is_lazy(array: object) -> bool:
    """Whether `array` is a Dask array."""
    return hasattr(array, "__dask_graph__") and hasattr(array, "numblocks")


def unlabelled(array: object) -> Array:
    """The NumPy or Dask array inside a DataArray; anything else as it is."""
    return on_host(array.data if hasattr(array, "dims") and hasattr(array, "data") else array)


def is_on_gpu(array: Array) -> bool:
    """Whether `array` is CuPy's, or Dask's with chunks that it knows to be CuPy's."""
    return hasattr(array._meta if is_lazy(array) else array, "__cuda_array_interface__")


def on_host(array: Array) -> Array:
    """`array` with NumPy in place of CuPy, lazily if it is Dask's."""
    if not is_on_gpu(array):
        return array
    return with_host_chunks(array) if is_lazy(array) else array.get()


def with_host_chunks(array: Array) -> Array:
    """A Dask array with NumPy chunks, whatever Dask believes its chunks to be."""
    return array.map_blocks(on_host, meta=np.empty((0,) * array.ndim, array.dtype))


def _detached(value: Plain) -> Plain:
    """Assigning to a Dask array changes it in place. A copy keeps the name and the graph."""
    if isinstance(value, dict):
        return {name: _detached(item) for name, item in value.items()}
    return value.copy() if is_lazy(value) else value


def _fingerprint(value: Array) -> Plain:
    if is_lazy(value):
        return ["dask", value.name]
    if isinstance(value, np.ndarray):
        content = hashlib.sha256(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        return [value.dtype.str, value.shape, content.hexdigest()]
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} has no digest")


def _brief(value: Array) -> str:
    if isinstance(value, np.ndarray) and value.size <= 16:
        return repr(value.tolist())
    if isinstance(value, np.ndarray) or is_lazy(value):
        return f"<array {'×'.join(map(str, value.shape))}>"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_brief(item)}" for key, item in value.items()) + "}"
    return repr(value)
