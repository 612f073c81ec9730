"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, config, event
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Record: TypeAlias = Any
"""One element of a structured array. Kernels read and write its fields as attributes."""
Records: TypeAlias = np.recarray[Any, Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_KERNEL_SOURCES = ("gas", "gmdh", "uncertainty", "meters", "engine")


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and cache the result on disk.

    It releases the GIL, so that the watchdog can run while it hangs. Division by zero gives an
    infinity or a NaN and never an exception, so that one meter cannot stop another.
    """
    return _compiled(function, fastmath=False)


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose long sums may be taken in any order, so that they use vector instructions."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def _compiled(function: _Function, fastmath: bool | set[str]) -> _Function:
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    others = config.CACHE_LOCATOR_CLASSES
    config.CACHE_LOCATOR_CLASSES = ",".join(f"{__name__}.{each.__name__}" for each in _LOCATORS)
    try:
        with suppress(RuntimeError):  # With nowhere to write, every start compiles.
            compiled._cache = _ForgivingCache(function)
    finally:
        config.CACHE_LOCATOR_CLASSES = others
    return cast(_Function, compiled)


def records(shape: int | tuple[int, ...], dtype: np.dtype[np.void]) -> Records:
    """A zeroed structured array whose fields are attributes, as they are in a kernel."""
    return np.zeros(shape, dtype).view(np.recarray)


def record(dtype: np.dtype[np.void], **fields: object) -> Record:
    """One record with the given fields, and zero in the others."""
    one = records(1, dtype)[0]
    for name, value in fields.items():
        one[name] = value
    return one


def layout(**fields: Any) -> np.dtype[np.void]:
    """A record type. Each field is a type, or a pair of a type and a shape."""
    return np.dtype(list(fields.items()), align=True)


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once, as soon as a kernel turns out not to be in the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        notified = False

        def on_start(self, _: object) -> None:
            if not self.notified:
                self.notified = True
                notify()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@cache
def digest_of_all_kernels() -> bytes:
    here = Path(__file__)
    digest = hashlib.sha256(here.read_bytes())
    for package in _KERNEL_SOURCES:
        for path in sorted((here.parent / package).rglob("*")):
            if path.suffix in (".py", ".json"):
                digest.update(path.read_bytes())
    return digest.digest()


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """A power cut can damage the cache, and an older flowd's may name types that have moved."""

    def load_overload(self, signature: object, context: object) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            self.flush()
            return None


class _StampedByAllKernels:
    """numba checks only a kernel's own file, though it inlines other files' code and constants.

    After an upgrade that mends an equation, its callers would go on computing the old one.
    """

    def get_source_stamp(self) -> bytes:
        return digest_of_all_kernels()


class _InChosenFolder(_StampedByAllKernels, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    pass


class _BesideSource(_StampedByAllKernels, caching.InTreeCacheLocator):  # type: ignore[misc]
    pass


class _InUserCache(_StampedByAllKernels, caching.UserWideCacheLocator):  # type: ignore[misc]
    pass


_LOCATORS = (_InChosenFolder, _BesideSource, _InUserCache)
