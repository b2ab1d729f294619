"""The `inline` and `kernel` decorators, which put off importing numba until it is needed."""

import contextlib
import importlib
import inspect
import threading
import typing
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from volsim.numerics.jit import cache

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

# No fast-math, so that results are IEEE's on every processor. No run-time either: kernels allocate
# nothing, and reference counting would put atomic operations into their inner loops.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INLINE_OPTIONS = {**OPTIONS, "forceinline": True, "no_cpython_wrapper": True}

_lock = threading.RLock()
_unregistered: list[Callable[..., Any]] = []


def inline(function: F) -> F:
    """Let kernels call a function, whatever kind of number they hand it."""
    _unregistered.append(function)
    return function


class Kernel(Generic[P, R]):
    """A function compiled on its first call, for the one signature that its annotations give.

    It releases the GIL. It may be a closure over `inline` functions, which is how one loop serves
    many models and is still found in the cache.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        self._function = function
        self._compiled: Callable[P, R] | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return (self._compiled or self._compile())(*args, **kwargs)

    def _compile(self) -> Callable[P, R]:
        with _lock:
            if self._compiled is None:
                _register_with_numba()
                self._compiled = _build(self._function)
            return self._compiled


kernel = Kernel


def _register_with_numba() -> None:
    """Load the number types, and register the `inline` functions defined since the last call."""
    from numba.extending import register_jitable

    for extension in ("lanes", "duals", "elementary"):
        importlib.import_module(f"{__package__}.{extension}")
    while _unregistered:
        register_jitable(**INLINE_OPTIONS)(_unregistered.pop())


def _build(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a kernel, or load it from the cache."""
    import numba

    parameters = inspect.signature(function).parameters.values()
    signature = tuple(_machine_type(parameter.annotation) for parameter in parameters)
    # numba names its cache files after the function. One file set for each kernel and version of
    # its sources also keeps processes that start together from writing different code to one name.
    function.__qualname__ = f"{function.__name__}_{cache.fingerprint(function)}"

    def compiled(cached: bool) -> Callable[P, R]:
        dispatcher = numba.njit(signature, nogil=True, cache=cached, **OPTIONS)(function)
        return typing.cast(Callable[P, R], dispatcher)

    directory = cache.directory()
    if directory is not None:
        previous_directory = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(directory)
        try:
            # A full disk or a damaged entry costs time, not the run; a real fault recurs below.
            with contextlib.suppress(Exception):
                return compiled(cached=True)
        finally:
            numba.config.CACHE_DIR = previous_directory
    return compiled(cached=False)


def _machine_type(annotation: Any) -> Any:
    """Return the numba type for a scalar type, or for an array type of `numerics.arrays`."""
    import numba

    if typing.get_origin(annotation) is not typing.Annotated:
        return numba.from_dtype(np.dtype(annotation))
    array, rank = typing.get_args(annotation)
    (element,) = typing.get_args(typing.get_args(array)[1])
    return numba.types.Array(numba.from_dtype(np.dtype(element)), rank, "C")
