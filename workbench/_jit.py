"""How kernels are compiled: cached on disk, without the GIL, and without reference counting.

A kernel allocates nothing; its caller hands it arrays. That lets numba drop the atomic reference
counts that otherwise dominate any loop which passes tuples of arrays to helpers.
"""

import functools
import hashlib
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

signed: Any = np.int64
"""In a kernel, widens an index, so that a helper is compiled for one integer type only."""

_PACKAGE = __name__.partition(".")[0]


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, or that is too large to inline."""
    return _compile(function)


def inlined(function: _Function) -> _Function:
    """Compile a small helper that only kernels call."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True)


def records(**fields: Any) -> np.dtype:
    """A structured dtype whose fields kernels read as attributes."""
    return np.dtype(list(fields.items()), align=True)


def special_function(name: str, arguments: int) -> Any:
    """A real function of scipy.special for kernels; its last argument, always 0, is Cython's own."""
    from llvmlite.binding import add_symbol
    from scipy.special import cython_special

    signature = f'"double ({"double, " * arguments}int'
    exported = next(
        key
        for key, capsule in cython_special.__pyx_capi__.items()
        if key.lstrip("_").removeprefix("pyx_fuse_").lstrip("0123456789") == name
        and signature in repr(capsule)
    )
    # Linking by name rather than through ctypes keeps the calling kernel cacheable.
    symbol = f"{_PACKAGE}_{name}"
    add_symbol(symbol, numba.extending.get_cython_function_address(cython_special.__name__, exported))
    return numba.types.ExternalFunction(symbol, numba.float64(*[numba.float64] * arguments, numba.intc))


def _compile(function: _Function, **options: bool) -> _Function:
    settings: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, **options}
    compiled: Any = numba.njit(nogil=True, **settings)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # no writable cache folder anywhere: compile in each process
        return cast(_Function, compiled)
    # numba watches only the kernel's own file, and would keep running an outdated helper from another.
    compiled._cache._cache_file._source_stamp = _source_stamp(function.__module__)
    return cast(_Function, compiled)


@functools.cache
def _source_stamp(module_name: str) -> str:
    """A digest of the module's source and of every module with kernels that it imports from."""
    module = sys.modules[module_name]
    imported = {_home(value) for value in vars(module).values()} - {module_name, None}
    digest = hashlib.sha256(Path(inspect.getfile(module)).read_bytes())
    for name in sorted(map(str, imported)):
        digest.update(_source_stamp(name).encode())
    return digest.hexdigest()


def _home(value: object) -> str | None:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    if not isinstance(name, str) or not name.startswith(f"{_PACKAGE}."):
        return None
    names = vars(sys.modules[name]).values()
    return name if any(other is kernel or other is inlined or other is records for other in names) else None


class _CompilationNotice(event.Listener):
    """Explains the one long wait after installation."""

    said = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(_PACKAGE)
        if ours and not self.said and not os.environ.get("WORKBENCH_QUIET"):
            self.said = True
            print("Compiling this method once; later runs, of any net, start at once.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
