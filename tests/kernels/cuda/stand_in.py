"""A strict stand-in for CuPy, on NumPy and the emulator.

It offers only what dgrf uses, and binds each call to the installed CuPy's own signature. Where CuPy
promises less than NumPy, it gives less: `empty` is full of NaN, a reduction stays on the device, an
FFT comes back strided, and the inverse real FFT needs a truly Hermitian input. Streams that
would race raise an error.
"""

import math
import operator
import re
import threading
import weakref
from collections import Counter
from contextlib import nullcontext
from functools import cache
from inspect import Parameter, Signature, signature
from types import SimpleNamespace

import cupy
import cupyx.scipy.fft
import numpy as np
from dask.array import register_chunk_type
from dask.tokenize import tokenize

from tests.kernels.cuda import emulator, ordering
from tests.kernels.cuda.transforms import Transforms

FUNCTIONS = [
    "concatenate",
    "swapaxes",
    "transpose",
    "argsort",
    "clip",
    "roll",
    "stack",
    "take",
    "where",
]
FUNCTIONS += ["arange", "ascontiguousarray", "ones", "sort", "zeros", "zeros_like"]
UFUNCS = ["abs", "ceil", "cos", "exp", "maximum", "minimum", "multiply", "rint", "sin", "sqrt"]
METHODS = ["astype", "conj", "copy", "ravel", "reshape", "sum", "swapaxes", "transpose", "view"]
ARITHMETIC = ["add", "sub", "mul", "truediv", "mod", "pow", "and", "matmul"]


@cache
def signature_of(real):
    """Compiled functions have theirs in the docstring, with Cython's types."""
    found = re.match(r"[\w.]+\((.*)\)", real.__doc__ or "")
    if not found or isinstance(real, type(signature_of.__wrapped__)):
        return signature(real)
    parameters, kind = [], Parameter.POSITIONAL_OR_KEYWORD
    for text in filter(None, found[1].replace("\\", "").split(", ")):
        name = text.split("=")[0].split(":")[0].split()[-1]
        if name == "/":
            parameters = [p.replace(kind=Parameter.POSITIONAL_ONLY) for p in parameters]
        elif name.startswith("**"):
            parameters.append(Parameter(name[2:], Parameter.VAR_KEYWORD))
        elif name.startswith("*"):
            parameters += [Parameter(name[1:], Parameter.VAR_POSITIONAL)] if name[1:] else []
            kind = Parameter.KEYWORD_ONLY
        else:
            parameters.append(
                Parameter(name, kind, default=None if "=" in text else Parameter.empty)
            )
    return Signature(parameters)


def like(real, function):
    """`function`, for only those calls that `real` accepts."""

    def checked(*args, **kwargs):
        signature_of(real).bind(*args, **kwargs)
        return function(*args, **kwargs)

    return checked


def inside(value):
    """The NumPy arrays inside device arrays. A host array has no business here."""
    if isinstance(value, np.ndarray):
        raise TypeError(f"A host array of shape {value.shape} was mixed with device data")
    if isinstance(value, list | tuple):
        return type(value)(map(inside, value))
    return value.use() if isinstance(value, DeviceArray) else value


class DeviceArray:
    __hash__ = None

    def __init__(self, held, gpu, allocation):
        self.held, self.gpu, self.allocation = held, gpu, allocation

    def use(self, write=False):
        """The NumPy array inside, for work that is queued on the current stream."""
        self.allocation.use(self.gpu.streams.current(), write)
        return self.held

    def __dask_tokenize__(self):
        return tokenize(self.held)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *inputs, **kwargs):
        # Only a NumPy scalar on the left of an operator has a reason to come here.
        expected = self.gpu.dispatches or isinstance(inputs[0], np.generic)
        if method != "__call__" or kwargs or not expected:
            raise TypeError(f"numpy.{ufunc.__name__} was given device data")
        return self.gpu.elementwise(ufunc, *inputs)

    def __array_function__(self, function, types, args, kwargs):
        # Dask and xarray use this on the chunks that a user keeps on the device.
        if not self.gpu.dispatches:
            raise TypeError(f"numpy.{function.__name__} was given device data")
        if function in (np.asarray, np.array):  # with like=, to make a device array
            return self.gpu.wrap(function(*(getattr(a, "held", a) for a in args), **kwargs))
        if function in (np.result_type, np.shape, np.ndim):
            return function(*(getattr(a, "held", a) for a in args))
        return self.gpu.apply(like(getattr(cupy, function.__name__), function), *args, **kwargs)

    def __len__(self):
        return len(self.held)

    def __bool__(self):
        raise TypeError("Testing a device value makes the host wait; use `get`")

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index):
        return self.gpu.wrap(self.held[inside(index)])

    def __setitem__(self, index, value):
        if np.iscomplexobj(value := inside(value)) and self.dtype.kind != "c":
            raise TypeError("A complex value would lose its imaginary part")
        self.use(write=True)[inside(index)] = value

    def __neg__(self):
        return self.gpu.elementwise(operator.neg, self)

    @property
    def __cuda_array_interface__(self):
        return self.held.__array_interface__


def _furnish():
    def define(name, member):
        assert hasattr(cupy.ndarray, name), name
        setattr(DeviceArray, name, member)

    def method(name):
        def call(self, *args, **kwargs):
            return self.gpu.apply(getattr(self.use(), name), *args, **kwargs)

        return like(getattr(cupy.ndarray, name), call)

    def in_place(function):
        def call(self, other):
            function(self.use(write=True), inside(other))
            return self

        return call

    for name in ["shape", "dtype", "size", "ndim", "itemsize", "nbytes", "flags"]:
        define(name, property(lambda self, name=name: getattr(self.held, name)))
    for name in "T", "real", "imag":
        define(name, property(lambda self, name=name: self.gpu.wrap(getattr(self.held, name))))
    for name in METHODS:
        define(name, method(name))
    define("get", like(cupy.ndarray.get, lambda self, out=None: self.gpu.download(self, out)))
    for name in (*ARITHMETIC, "lt", "le", "gt", "ge", "eq", "ne"):
        f = getattr(operator, f"__{name}__")
        define(f"__{name}__", lambda a, b, f=f: a.gpu.elementwise(f, a, b))
        if name in ARITHMETIC[:-1]:
            define(f"__r{name}__", lambda a, b, f=f: a.gpu.elementwise(f, b, a))
            define(f"__i{name}__", in_place(getattr(operator, f"__i{name}__")))


_furnish()
register_chunk_type(DeviceArray)  # as Dask does for CuPy's


class Gpu:
    """One device, with `cupy` and `fft` for its modules, and a record of what it was asked.

    `edit` changes the kernels' source, to see that a fault is caught. Blocks run in the `order`
    "rising", "falling" or "shuffled".
    """

    def __init__(self, memory=2**30, flags=emulator.OPTIMIZED, edit=str, order="shuffled"):
        self.memory, self.flags, self.edit, self.order = memory, flags, edit, order
        self.limit = self.used = self.peak = 0
        self.uploads, self.downloads, self.launches = [], [], Counter()
        self.moved = Counter()  # bytes: "up", "down", and "slowly down" of those
        self.modules, self.multiply_adds = [], 0
        self.freed_early = 0  # allocations that another stream had yet to use
        self.dispatches, self.last_blocks = False, None
        self.streams, self.transforms = ordering.Streams(), Transforms(self)
        self._allocations, self._pinned, self._lock = {}, [], threading.RLock()
        self.cupy = self._cupy()
        self.fft = _namespace(cupyx.scipy.fft, **self.transforms.functions())

    def wrap(self, result):
        owner = held = np.asarray(result)
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        with self._lock:
            if id(owner) not in self._allocations:
                if self.used + owner.nbytes > (self.limit or self.memory):
                    raise cupy.cuda.memory.OutOfMemoryError(owner.nbytes, self.used, self.limit)
                new = self._allocations[id(owner)] = ordering.Allocation(self.streams.current())
                new.use(new.home, write=True)
                self.used += owner.nbytes
                self.peak = max(self.peak, self.used)
                weakref.finalize(owner, self._free, id(owner), owner.nbytes)
            return DeviceArray(held, self, self._allocations[id(owner)])

    def download(self, array, out):
        stream, values = self.streams.current(), np.array(array.use(), order="C")
        stream.synchronize()
        # A copy overlaps other work only from a stream of its own, and into pinned memory.
        quick = out is not None and stream.ptr and any(out.base is p for p in self._pinned)
        with self._lock:
            self.downloads.append(array.shape)
            self.moved.update({"down": array.nbytes, "slowly down": 0 if quick else array.nbytes})
        if out is None:
            return values
        if (out.shape, out.dtype) != (array.shape, array.dtype):
            raise ValueError("`out` must have the array's shape and dtype")
        out[...] = values
        return out

    def apply(self, function, *args, **kwargs):
        return self.wrap(function(*inside(args), **{k: inside(v) for k, v in kwargs.items()}))

    def elementwise(self, function, *args, **kwargs):
        if not any(isinstance(value, DeviceArray) for value in args):
            raise TypeError(f"{function.__name__} was given no device data")
        if "out" in kwargs:
            kwargs["out"].use(write=True)
        result = self.apply(function, *args, **kwargs)
        # NumPy lays a result out like its inputs. CuPy does not.
        return kwargs.get("out", self.wrap(np.asarray(result.held, order="C")))

    def _free(self, owner, nbytes):
        with self._lock:
            allocation = self._allocations.pop(owner)
            self.freed_early += bool(
                allocation.rivals(allocation.home)
            )  # its pool reuses it at once
            self.used -= nbytes

    def _cupy(self):
        def applying(how, name):
            return lambda *args, **kwargs: how(getattr(np, name), *args, **kwargs)

        def empty(shape, dtype=float):
            return self.wrap(
                np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else -(2**30), dtype)
            )

        def asarray(array, blocking=False):
            assert type(array) is np.ndarray, f"{type(array)} is not a host array"
            with self._lock:
                self.uploads.append(array.shape)
                self.moved["up"] += array.nbytes
            result = self.wrap(array.copy(order="K"))
            if blocking:
                self.streams.current().synchronize()
            return result

        def pinned(size):
            self._pinned.append(memory := np.empty(size, np.uint8))
            return memory

        sizes = {"get_limit": "limit", "used_bytes": "used", "free_bytes": "cached"}
        pool = SimpleNamespace(
            **{
                method: like(
                    getattr(cupy.cuda.MemoryPool, method),
                    lambda gpu, size=size: vars(gpu).get(size, 0),
                ).__get__(self)
                for method, size in sizes.items()
            }
        )
        name = b"Emulated GPU"
        runtime = _namespace(
            cupy.cuda.runtime,
            getDevice=lambda: 0,
            getDeviceCount=lambda: 1,
            getDeviceProperties=lambda device: {
                "name": name,
                "major": 7,
                "minor": 5,
                "totalGlobalMem": self.memory,
            },
            memGetInfo=lambda: (self.memory - self.used, self.memory),
            driverGetVersion=lambda: 12090,
            runtimeGetVersion=lambda: 12090,
        )
        module = _namespace(
            cupy,
            **{name: applying(self.apply, name) for name in FUNCTIONS},
            **{name: applying(self.elementwise, name) for name in UFUNCS},
            empty=empty,
            empty_like=lambda array: empty(inside(array).shape, array.dtype),
            asarray=asarray,
            get_default_memory_pool=lambda: pool,
            RawModule=self._module,
        )
        module.__version__ = cupy.__version__
        module.cuda = _namespace(
            cupy.cuda,
            Device=lambda device: nullcontext(),
            get_current_stream=self.streams.current,
            alloc_pinned_memory=pinned,
        )
        module.cuda.Stream = like(
            cupy.cuda.Stream.__init__, lambda _, **k: self.streams.new(**k)
        ).__get__(self)
        module.cuda.runtime, module.cuda.memory = runtime, cupy.cuda.memory
        return module

    def _module(self, code, options=()):
        assert isinstance(options, tuple)
        code = self.edit(code)
        self.modules.append(re.findall(r'#line 1 "(\w+)', code)[-1])

        def get_function(_, name):
            library, parameters = emulator.build(code, self.flags), emulator.kernels_in(code)[name]

            def kernel(_, grid, block, args):
                assert all(isinstance(part, tuple) for part in (grid, block, args))
                if math.prod(block) > int(re.search(r"define THREADS (\d+)", code)[1]):
                    raise emulator.LaunchError(f"{name}: {block} is beyond its launch bounds")
                self.launches[name] += 1
                for value, (_, _, const) in zip(args, parameters, strict=False):
                    if isinstance(value, DeviceArray):
                        value.use(write=not const)
                given = grid, block, inside(args), self.order, self.last_blocks
                self.multiply_adds += emulator.launch(library, name, parameters, *given)

            return like(cupy.RawKernel.__call__, kernel).__get__(self)

        return SimpleNamespace(
            get_function=like(cupy.RawModule.get_function, get_function).__get__(self)
        )


def _namespace(real, **functions):
    return SimpleNamespace(**{name: like(getattr(real, name), f) for name, f in functions.items()})
