"""The decorators that turn a module-level function into a compiled kernel.

With `ISOMASS_NO_JIT=1` or `NUMBA_DISABLE_JIT=1` kernels run as Python, for a debugger.
Whatever Numba does not document is used only here and in `compiler`, and can be done without.
`lanes` uses its low-level interface for extensions.
"""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit, types, version_info
from numba.extending import intrinsic

from isomass.errors import InputError
from isomass.support.lanes import greater, lesser

try:
    from numba.core.cpu import CPUTargetOptions as _KnownOptions
except ImportError:
    _KnownOptions = None

Function = TypeVar("Function", bound=Callable[..., Any])
Cast = Callable[[Any], int]

AS_PYTHON = bool(config.DISABLE_JIT) or os.environ.get("ISOMASS_NO_JIT", "") not in ("", "0")
_LEAN = (0, 68) <= version_info.short <= (0, 68)  # the versions that `compiler` was tried on


def kernel_with(
    *,
    allocates: bool = True,
    from_python: bool = True,
    inline: bool = False,
    fastmath: set[str] | None = None,
) -> Callable[[Function], Function]:
    """Return a decorator like `kernel`. Each argument trades a freedom for speed."""
    hints = {"no_cfunc_wrapper": True, "no_cpython_wrapper": not from_python}
    hints |= {} if allocates else {"_nrt": False}  # What is not set is taken from the caller.
    hints |= {"forceinline": True} if inline else {}
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    settings |= {"fastmath": fastmath} if fastmath else {}
    settings |= {name: value for name, value in hints.items() if hasattr(_KnownOptions, name)}

    def compile_lazily(function: Function) -> Function:
        if _LEAN:
            from isomass.support.compiler import Kernel

            compiled = Kernel(function, settings)
        else:
            compiled = njit(**settings)(function)
        with contextlib.suppress(RuntimeError):  # If no folder can hold a cache, do without.
            compiled.enable_caching()
        return cast(Function, compiled)

    return _as_python if AS_PYTHON else compile_lazily


def cache_folder() -> str:
    """Return the folder under which kernels are cached. Raises InputError if they are not."""
    if AS_PYTHON:
        raise InputError("nothing is compiled while ISOMASS_NO_JIT or NUMBA_DISABLE_JIT is set")
    path = cast(Any, add).stats.cache_path
    if path is None:
        raise InputError("no folder can hold the kernels: set NUMBA_CACHE_DIR to a writable one")
    return os.path.dirname(path.removesuffix(f"{os.sep}__pycache__"))


def _as_python(function: Function) -> Function:
    """Make arguments and literals NumPy's floats, which divide by zero as those of a kernel do."""
    code = function.__code__
    function.__code__ = code.replace(co_consts=_numpy_floats(code.co_consts))

    @functools.wraps(function)
    def run(*args: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*_numpy_floats(args))

    return cast(Function, run)


def _numpy_floats(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_numpy_floats, value))
    return np.float64(value) if type(value) is float else value


kernel = kernel_with()
"""Compile on first call, cache on disk, release the GIL, and divide as NumPy does."""

kernel_noalloc = kernel_with(allocates=False)
"""A kernel that allocates nothing. It then need not count references to arrays, which takes an
atomic operation at each slice or call, and keeps loops from running in vector lanes."""

inline = kernel_with(allocates=False, from_python=False, inline=True)
"""A lean part of kernels. A call costs nothing, but Python may make one only if `AS_PYTHON`."""

kernel_reassoc = kernel_with(allocates=False, fastmath={"reassoc"})
"""A lean kernel whose sums may be reordered into vector lanes. Its bits depend on the processor."""

int64 = cast(Cast, int if AS_PYTHON else np.int64)
"""Cast to a plain integer. A callee then compiles once, not for each width and each constant."""

uint32 = cast(Cast, (lambda index: int(index) % 2**32) if AS_PYTHON else np.uint32)
"""Cast an index that is not negative, which spares each use of it a test for counting backwards."""

uint64 = cast(Cast, (lambda index: int(index) % 2**64) if AS_PYTHON else np.uint64)
"""As `uint32`, for a sum: both terms must be of this type, or Numba makes the sum a float."""


@inline
def add(total: float, error: float, term: float) -> tuple[float, float]:
    """Add `term` to `total`, and what that rounds away to `error` (Knuth's two-sum)."""
    new = total + term
    part = new - total
    return new, error + ((total - (new - part)) + (term - part))


@inline
def clamp(x: float, low: float, high: float) -> float:
    """Return the number from `low` to `high` that is nearest to `x`."""
    return lesser(greater(x, low), high)


@intrinsic
def _prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        from llvmlite import ir

        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        try:
            data = context.make_array(array)(context, builder, arguments[0]).data
        except AttributeError:  # It is only a hint.
            return
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        call = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(call, [address, *(word(flag) for flag in (0, 2, 1))])

    return types.void(array, types.intp), generate


prefetch = cast(Callable[[Any, int], None], (lambda array, index: None) if AS_PYTHON else _prefetch)
"""Start to load an entry of a contiguous array, by its flat index, which may be out of range."""
