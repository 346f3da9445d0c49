"""The decorators for Numba kernels, and all use of Numba's private parts.

This loads Numba, so import kernel modules only where they are used.
"""

import functools
import hashlib
import numbers
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile
from numba.core.registry import CPUDispatcher

from . import compile_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets sums vectorise. Unlike fastmath=True it keeps NaN and infinity, so checks for them still work.
REORDER_SUMS = {"reassoc", "contract", "nsz"}

# With fastmath unset, a kernel would round as whichever of its callers was compiled first.
_DEFAULTS = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Function | None = None, /, **options: Any) -> Function | Callable[[Function], Function]:
    """`numba.njit`, cached on disk. Dividing by zero gives infinity or NaN, as in NumPy.

    The cache is beside the source, else in the user's cache folder, else in a private temporary folder.
    """
    if function is None:
        return functools.partial(kernel, **options)
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = _Kernel(function, targetoptions={"nopython": True, **_DEFAULTS, **options})
    if _enable_caching(dispatcher):
        index = _index_for_this_processor(dispatcher)
        # Numba watches the kernel's own file only, and compares it after unpickling the index, which fails
        # if a type has been renamed. It checks its version first.
        index._version = (index._version, _fingerprint(function.__globals__))
        dispatcher.lock_file = Path(index._index_path).with_suffix(".lock")
    return cast(Function, dispatcher)


def lean_kernel(function: Function, **options: Any) -> Function:
    """A kernel that allocates no arrays. Without reference counts it compiles and runs faster."""
    return kernel(_nrt=False, **options)(function)


def summing_kernel(function: Function) -> Function:
    """A lean kernel whose sums may be reordered, so that they vectorise."""
    return lean_kernel(function, fastmath=REORDER_SUMS)


def inlined_kernel(function: Function, **options: Any) -> Function:
    """A lean kernel that only other kernels may call, and that becomes part of each."""
    _fingerprint(function.__globals__)  # now, since the file may be edited before a caller is imported
    options = {**_DEFAULTS, "_nrt": False, "no_cpython_wrapper": True, "forceinline": True, **options}
    return cast(Function, numba.njit(**options)(function))


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    lock_file: Path | None = None

    def compile(self, sig: Any) -> Any:
        """Of the processes that need this kernel at once, one compiles it and the others load it."""
        if self.lock_file is not None:
            with compile_lock.holding(self.lock_file):
                if not self._is_cached(sig):
                    return super().compile(sig)
        return super().compile(sig)

    def _is_cached(self, sig: Any) -> bool:
        return self._cache._index_key(sig, self.targetctx.codegen()) in self._cache._cache_file._load_index()

    @property
    def _numba_type_(self) -> Any:
        return self._for_kernels._numba_type_

    @functools.cached_property
    def _for_kernels(self) -> Any:
        """What other kernels call. It needs no entry from Python, which is slow to compile, and no cache."""
        return CPUDispatcher(self.py_func, targetoptions=self.targetoptions | {"no_cpython_wrapper": True})


def _index_for_this_processor(dispatcher: Any) -> Any:
    """Give each kind of processor its own cache files, as the nodes of a cluster share an install.

    Numba has one index for them all. But tile sizes follow the processor and are part of the fingerprint, so
    each kind would find that index stale and overwrite it.
    """
    cache = dispatcher._cache
    kind = hashlib.sha256(repr(dispatcher.targetctx.codegen().magic_tuple()).encode()).hexdigest()[:8]
    name = f"{cache._impl.filename_base}-{kind}"
    cache._cache_file = IndexDataCacheFile(cache.cache_path, name, cache._cache_file._source_stamp)
    return cache._cache_file


def _fingerprint(module: dict[str, Any]) -> str:
    """A hash of what can be compiled into a module's kernels: its file, and whatever it has imported."""
    if "__fingerprint__" not in module:
        module["__fingerprint__"] = ""  # for the way back from an import cycle
        imported = [value for name, value in module.items() if not name.startswith("__")]
        parts = [_source(module), *(part for value in imported for part in _parts(value))]
        module["__fingerprint__"] = hashlib.sha256(b"\0".join(parts)).hexdigest()
    return str(module["__fingerprint__"])


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, numbers.Number | str | np.ndarray):
        yield value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
    elif isinstance(value, tuple):
        yield from (part for each in value for part in _parts(each))
    else:
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        if home := sys.modules.get(str(name)):
            if hasattr(value, "py_func") or hasattr(value, "_defn"):  # a kernel or an intrinsic
                yield _fingerprint(vars(home)).encode()
            elif home.__name__.startswith("wdsc."):
                yield _source(vars(home))


def _source(module: dict[str, Any]) -> bytes:
    try:
        return Path(module["__file__"]).read_bytes()
    except (KeyError, OSError):  # a notebook, or a plug-in that arrived as text
        return b""


def _enable_caching(dispatcher: Any) -> bool:
    chosen = numba.config.CACHE_DIR
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # none of Numba's own places is writable
        try:
            numba.config.CACHE_DIR = str(_private_folder())
            dispatcher.enable_caching()
        except (OSError, RuntimeError):
            return False
        finally:
            numba.config.CACHE_DIR = chosen
    return True


def _private_folder() -> Path:
    """A cache holds code that will be run, so nobody else may be able to write to it."""
    if not hasattr(os, "getuid"):  # on Windows the temporary folder is the user's own
        return Path(tempfile.gettempdir(), "wdsc-kernels")
    folder = Path(tempfile.gettempdir(), f"wdsc-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    info = folder.lstat()
    if not stat.S_ISDIR(info.st_mode) or info.st_uid != os.getuid() or info.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder
