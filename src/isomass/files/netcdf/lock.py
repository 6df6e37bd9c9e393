"""One thread at a time in the netCDF library, whether it comes through us or through xarray.

xarray has locks of its own, which we take once it is loaded. We never load it first. Instead, a
thread that imports it while we are in the library waits until we have left.
"""

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import FrameType, ModuleType

_BACKEND, _LOCKS = "xarray.backends.netCDF4_", "xarray.backends.locks"
_PATIENCE = 2.0  # Seconds to wait for a thread that is within xarray's backend.
_OURS = threading.Lock()
_thread = threading.local()


@contextmanager
def library_lock() -> Iterator[None]:
    """Keep other threads out of the library. A thread may nest this, but not call xarray in it."""
    if getattr(_thread, "inside", False):
        yield
        return
    _thread.inside = True
    try:
        with _OURS:
            if sys.modules.get("xarray") is None:
                yield
                return
        import_module("xarray")  # Waits, if another thread is still importing it.
        with import_module(_BACKEND).NETCDF4_PYTHON_LOCK, _OURS:
            _let_xarray_settle()
            yield
    finally:
        _thread.inside = False


def _let_xarray_settle() -> None:
    """Wait until each thread in xarray's backend has left it, or has stopped at the lock.

    xarray takes its lock to get at a file, but reads and writes the attributes after letting go.
    """
    deadline, me = time.monotonic() + _PATIENCE, threading.get_ident()
    while time.monotonic() < deadline:
        if not any(_is_busy(top) for who, top in sys._current_frames().items() if who != me):
            return
        time.sleep(2e-4)


def _is_busy(frame: FrameType | None) -> bool:
    modules = []
    while frame is not None:
        modules.append(frame.f_globals.get("__name__"))
        waits = modules == [_LOCKS] and frame.f_code.co_name in ("acquire", "__enter__")
        if waits or modules[-1] == __name__:
            return False
        frame = frame.f_back
    return _BACKEND in modules


class _WaitingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if not getattr(_thread, "inside", False):
            with _OURS:
                pass
        super().exec_module(module)


class _Finder:
    """Gives xarray's locks the waiting loader. A finder itself must not wait: all imports would."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == _LOCKS else None
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _WaitingLoader(name, spec.loader.path)
        return spec


if _LOCKS not in sys.modules:
    sys.meta_path.insert(0, _Finder())
