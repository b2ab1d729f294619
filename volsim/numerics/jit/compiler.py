"""The `inline` and `kernel` decorators, which put off importing numba until it is needed."""

import contextlib
import hashlib
import importlib
import inspect
import pickle
import sys
import threading
import typing
from collections.abc import Callable, Iterator
from pathlib import Path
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

_RUN_TIME_PREFIX = b"NRT_"  # how the symbols of numba's run-time library begin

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
                with _jit_enabled():
                    self._compiled = _build(self._function)
            return self._compiled


kernel = Kernel


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Suspend NUMBA_DISABLE_JIT, since lanes and duals exist only in compiled code."""
    import numba

    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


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
    # numba names the machine code after the function, and one closure makes many kernels.
    function.__qualname__ = f"{function.__name__}_{cache.fingerprint(function)}"
    dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    entry = _cache_entry(function, signature, dispatcher.targetctx)
    if entry and (content := cache.read_entry(entry)):
        dispatcher.add_overload(_loaded(content, dispatcher.targetctx))
    else:
        _register_with_numba()
        dispatcher.compile(signature)
        if entry:
            _save(dispatcher.overloads[signature], entry)
    dispatcher.disable_compile()
    return typing.cast(Callable[P, R], dispatcher)


def _cache_entry(function: Callable[..., Any], signature: Any, context: Any) -> Path | None:
    """Return the file for the kernel's sources, this processor and this compiler, if there is a cache.

    numba's own cache runs whatever its files hold. It also numbers them in an index, which lets
    two machines that compile at the same time hand each other code for the wrong processor.
    """
    import llvmlite
    import numba

    if not (directory := cache.directory()):
        return None
    processor = context.codegen().magic_tuple()  # the platform, the model and its instruction sets
    versions = sys.version, np.__version__, numba.__version__, llvmlite.__version__
    key = repr((function.__module__, str(signature), processor, versions))
    digest = hashlib.sha256(key.encode()).hexdigest()[:16]
    return directory / f"{function.__qualname__}_{digest}.kernel"


def _loaded(content: bytes, context: Any) -> Any:
    """Link a cached kernel's machine code into the process.

    That needs none of numba's implementations of Python and numpy, which take longer to set up
    than numba takes to import. Only code that calls numba's run-time library waits for them.
    """
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        if _RUN_TIME_PREFIX in content:
            context.refresh()
        return CompileResult._rebuild(context, *pickle.loads(content))


def _save(compiled: Any, entry: Path) -> None:
    """Store a compiled kernel, unless it holds addresses that only this process can use."""
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.serialize import dumps

    with global_compiler_lock:
        if compiled.library.has_dynamic_globals:
            return
        # Each inlined function has an environment for its Python objects, and loading one imports
        # that function's module. Those that hold no object are never read.
        *parts, environments = compiled._reduce()
        needed = tuple(environment for environment in environments if environment.consts)
        cache.write_entry(entry, dumps((*parts, needed)))


def _machine_type(annotation: Any) -> Any:
    """Return the numba type for a scalar type, or for an array type of `numerics.arrays`."""
    import numba

    if typing.get_origin(annotation) is not typing.Annotated:
        return numba.from_dtype(np.dtype(annotation))
    array, rank = typing.get_args(annotation)
    (element,) = typing.get_args(typing.get_args(array)[1])
    return numba.types.Array(numba.from_dtype(np.dtype(element)), rank, "C")
