"""The stand-in's arrays and functions: NumPy does the work, and what CuPy refuses is refused."""

import inspect
import operator
import re
import sys
from functools import cache, partial

import numpy as np

from .machine import Device, current_device, log
from .needs import real_cupy

# The rules that hold even where CuPy is not installed to ask.
_LACKING = {"errstate", "nanquantile", "nanpercentile", "block", "insert", "ma", "random", "lib"}
_LACKING_KEYWORDS = {"where", "initial", "subok", "like", "stable"}
_UFUNC_KEYWORDS = {"out", "dtype", "casting"}
_UFUNC_METHODS = {
    "at": {"add", "subtract", "maximum", "minimum"},
    "reduce": {"add", "multiply"},
    "accumulate": {"add", "multiply"},
    "reduceat": {"add"},
}

_TAKE_NO_ARRAY = {
    *("arange", "linspace", "logspace", "empty", "zeros", "ones", "full", "eye", "identity", "indices"),
    *("tri", "tril_indices", "triu_indices", "hamming", "hanning", "result_type", "fftfreq", "rfftfreq"),
}
_TAKE_HOST_ARRAYS = {"pad", "take", "quantile", "percentile", "histogram", "roll"}  # after the first argument
_ANSWER_ON_HOST = {"shape", "ndim", "size", "isscalar", "can_cast", "shares_memory", "may_share_memory"}
_WAIT = {"nonzero", "flatnonzero", "argwhere", "unique", "bincount", "histogram", "compress", "extract"}


class ndarray:
    """Like CuPy's, it is no NumPy array and never turns into one by itself."""

    __array_priority__ = 100
    __hash__ = None

    def __init__(self, values, device=None):
        log.allocate(values)
        self._values = values
        self._device = current_device.get() if device is None else device

    device = property(lambda self: Device(self._device))
    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)

    def __getattr__(self, name):
        if name.startswith("_") or not hasattr(real_cupy().ndarray if real_cupy() else np.ndarray, name):
            raise AttributeError(f"'ndarray' object has no attribute {name!r}")
        if name in ("ndim", "size", "nbytes", "itemsize", "strides", "flags"):
            return getattr(self._values, name)
        if name in ("T", "mT", "real", "imag"):
            return ndarray(getattr(self._values, name), self._device)
        if name in ("item", "tolist", "tobytes"):
            return getattr(self.get(), name)
        return partial(_method, name, self)

    def get(self, stream=None, order="C", out=None, blocking=True):
        log.download(self._values.nbytes)
        if out is None:
            return self._values.copy(order)
        out[...] = self._values
        return out

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __array_ufunc__(self, ufunc, method, *args, **kwargs):
        return getattr(Ufunc(ufunc), method)(*args, **kwargs)

    def __array_function__(self, function, types, args, kwargs):
        module = sys.modules["cupy"]
        try:
            for part in (*function.__module__.split(".")[1:], function.__name__):
                module = getattr(module, part)
        except AttributeError:
            return NotImplemented
        return module(*args, **kwargs)

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index):
        index = _index(index)
        selected = self._values[index if any(part is ... for part in index) else (*index, ...)]
        if not any(isinstance(part, np.ndarray) for part in index):
            return ndarray(selected, self._device)
        log.waits += any(isinstance(part, np.ndarray) and part.dtype == bool for part in index)
        return call("getitem", lambda _: selected, self)

    def __setitem__(self, index, values):
        _refuse_sequences(values)
        call("setitem", lambda array, values: operator.setitem(array, _index(index), values), self, values)

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __format__(self, spec):
        return format(self.get(), spec)

    def __repr__(self):
        return f"device {self._values!r}"

    def __reduce__(self):
        return asarray, (self.get(),)


class Ufunc:
    def __init__(self, ufunc):
        self._ufunc = ufunc

    def __call__(self, *args, **kwargs):
        if self._ufunc is not np.matmul and (unknown := set(kwargs) - _UFUNC_KEYWORDS):
            raise TypeError(f"Wrong arguments {unknown}")
        _refuse_sequences(*args)
        return call(self._ufunc.__name__, self._ufunc, *args, order="C", **kwargs)

    def __getattr__(self, method):
        name = self._ufunc.__name__
        if method != "outer" and name not in _UFUNC_METHODS.get(method, ()):
            raise AttributeError(f"`cupy.{name}.{method}` is not supported")
        return partial(call, f"{name}.{method}", getattr(self._ufunc, method))


def _add_operators():
    def binary(ufunc):
        return (
            lambda self, other: ufunc(self, other),
            lambda self, other: ufunc(other, self),
            lambda self, other: ufunc(self, other, out=self),
        )

    arithmetic = (
        "add:add sub:subtract mul:multiply truediv:divide floordiv:floor_divide mod:remainder pow:power"
    )
    bits = "and:bitwise_and or:bitwise_or xor:bitwise_xor lshift:left_shift rshift:right_shift"
    for pair in f"{arithmetic} {bits} matmul:matmul divmod:divmod".split():
        name, ufunc = pair.split(":")
        for prefix, method in zip(("", "r", "i"), binary(Ufunc(getattr(np, ufunc))), strict=True):
            setattr(ndarray, f"__{prefix}{name}__", method)
    comparisons = "lt:less le:less_equal gt:greater ge:greater_equal eq:equal ne:not_equal"
    for pair in f"{comparisons} neg:negative pos:positive abs:absolute invert:invert".split():
        name, ufunc = pair.split(":")
        setattr(ndarray, f"__{name}__", lambda *args, ufunc=ufunc: Ufunc(getattr(np, ufunc))(*args))


_add_operators()


def array(a, dtype=None, copy=True, order="K", blocking=False):
    if isinstance(a, ndarray) and a._device == current_device.get():
        return call("array", np.array, a, dtype, copy=copy or None, order=order or "K")
    if isinstance(a, list | tuple) and a and all(isinstance(item, ndarray) for item in a):
        return call("array", np.array, a, dtype)
    values = np.array(a._values if isinstance(a, ndarray) else a, dtype, order=order or "K")
    if values.dtype.char not in "?bhilqBHILQefdFD":
        raise ValueError(f"Unsupported dtype {values.dtype}")
    log.uploads.append(values.nbytes)
    return ndarray(values.astype(values.dtype.newbyteorder("="), copy=False))


def asarray(a, dtype=None, order=None, *, copy=None, blocking=False):
    return array(a, dtype, copy, order)


def lookup(name, ours, theirs):
    """``name`` from a NumPy module, as the CuPy module that mirrors it (None if not installed) offers it."""
    if name.startswith("_") or name in _LACKING or not hasattr(theirs or ours, name):
        raise AttributeError(f"module 'cupy' has no attribute {name!r}")
    found = getattr(ours, name)
    if isinstance(found, np.ufunc):
        return Ufunc(found)
    if isinstance(found, type) or not callable(found) or found is getattr(theirs, name, None):
        return found
    return partial(_function, name, found, getattr(theirs, name, None))


def call(name, function, /, *args, **kwargs):
    """Run a NumPy function on the arrays behind the arguments, and put its results on the device."""
    given = {}

    def unwrap(arg):
        if isinstance(arg, np.ndarray):
            raise TypeError(f"Unsupported type {type(arg)} in {name}")
        if isinstance(arg, ndarray):
            given[id(arg._values)] = arg
            return arg._values
        return arg

    def wrap(result):
        nonlocal writes
        if id(result) in given:
            return given[id(result)]
        if not isinstance(result, np.ndarray | np.generic | int | float):
            return result
        values = np.asarray(result)
        fresh = log.allocate(values)
        writes |= fresh and not name.startswith("empty")
        return ndarray(values, None if fresh or not given else next(iter(given.values()))._device)

    args, kwargs = _each(unwrap, args), {key: _each(unwrap, value) for key, value in kwargs.items()}
    with np.errstate(all="ignore"):  # a device raises no floating-point warnings
        result = function(*args, **kwargs)
    if name in _ANSWER_ON_HOST:
        return result
    if name.startswith("empty"):
        result[...] = np.nan if result.dtype.kind == "f" else 113  # nothing may count on fresh memory
    writes = result is None or kwargs.get("out") is not None
    result = _each(wrap, result)
    if writes:
        need_current_device(given.values())
        log.operations[name] += 1
    log.waits += name in _WAIT or (name == "where" and len(args) == 1)
    return result


def need_current_device(arrays):
    if any(array._device != current_device.get() for array in arrays):
        raise ValueError("The device where the array resides is different from the current device")


def _each(function, tree):
    """Map over nested sequences. A closure that did this would be a cycle, and keep device memory alive."""
    if isinstance(tree, list | tuple):
        return getattr(tree, "_make", type(tree))(_each(function, item) for item in tree)
    return function(tree)


def _function(name, function, real, /, *args, **kwargs):
    _check_keywords(name, real, args, kwargs)
    if args and name not in _TAKE_NO_ARRAY | _ANSWER_ON_HOST:
        first = args[0] if isinstance(args[0], list | tuple) else args[:1]
        if name != "einsum" and not all(isinstance(item, ndarray) for item in first):
            raise TypeError(f"cupy.{name} takes a cupy.ndarray, not {type(args[0])}")
    if name == "pad" and "median" in (kwargs.get("mode"), *args[2:3]):
        raise ValueError("mode 'median' is not supported")
    if name == "histogram" and any(isinstance(bins, str) for bins in (kwargs.get("bins"), *args[1:2])):
        raise NotImplementedError("only integer and array bins are implemented")
    if name in ("searchsorted", "digitize") and not isinstance(args[1], ndarray):
        raise NotImplementedError("Only ndarrays are supported for v")
    if name in _TAKE_HOST_ARRAYS:
        args = (args[0], *(arg.tolist() if isinstance(arg, np.ndarray) else arg for arg in args[1:]))
    return call(name, function, *args, **kwargs)


def _method(name, /, *args, **kwargs):
    real = getattr(real_cupy().ndarray, name) if real_cupy() else None
    _check_keywords(name, real, args, kwargs)
    return call(name, getattr(np.ndarray, name), *args, **kwargs)


def _check_keywords(name, real, args, kwargs):
    if real is None:
        unknown = set(kwargs) & (_LACKING_KEYWORDS - ({"where"} if name == "copyto" else set()))
    elif isinstance(declared := _declaration(real), inspect.Signature):
        declared.bind(*args, **kwargs)
        return
    else:
        unknown = set(kwargs) - declared
    if unknown:
        raise TypeError(f"{name}() got an unexpected keyword argument {unknown.pop()!r}")


@cache
def _declaration(real):
    """A CuPy function's signature; for a compiled one, the words of the line that heads its docstring."""
    try:
        return inspect.signature(real)
    except ValueError:
        return set(re.findall(r"\w+", real.__doc__.partition("\n")[0]))


def _index(index):
    """CuPy takes index arrays from the host too."""
    parts = index if isinstance(index, tuple) else (index,)
    log.uploads += [np.asarray(part).nbytes for part in parts if isinstance(part, np.ndarray | list)]
    parts = (np.asarray(part) if isinstance(part, list) and part else part for part in parts)
    return tuple(part._values if isinstance(part, ndarray) else part for part in parts)


def _refuse_sequences(*args):
    for arg in args:
        if isinstance(arg, list | tuple):
            raise TypeError(f"Unsupported type {type(arg)}")
