"""Keeps compiled kernels on disk."""

import hashlib
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from numba.core import caching, config
from numba.core.runtime import rtsys
from numba.core.types.misc import Module

_KERNEL_SOURCES = ("jit", "gas", "gmdh", "uncertainty", "meters", "engine")


def keep_on_disk(compiled: Any) -> None:
    compiled._cache = _CacheOnDemand(compiled.py_func)


class _CacheOnDemand:
    """To open a cache takes a trial write, and a command calls few of the kernels by itself."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._opened, name)

    @cached_property
    def _opened(self) -> Any:
        others = config.CACHE_LOCATOR_CLASSES
        config.CACHE_LOCATOR_CLASSES = ",".join(f"{__name__}.{each.__name__}" for each in _LOCATORS)
        try:
            return _ForgivingCache(self._function)
        except RuntimeError:  # With nowhere to write, every start compiles.
            return caching.NullCache()
        finally:
            config.CACHE_LOCATOR_CLASSES = others


@cache
def digest_of_all_kernels() -> bytes:
    digest = hashlib.sha256()
    for package in _KERNEL_SOURCES:
        for path in sorted((Path(__file__).parents[1] / package).rglob("*")):
            if path.suffix in (".py", ".json"):
                digest.update(path.read_bytes())
    return digest.digest()


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """A power cut can damage the cache, and an older flowd's may name types that have moved."""

    def load_overload(self, signature: object, context: object) -> Any:
        try:
            # numba's own method first loads all that compiling needs, which takes half a second.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            self.flush()
            return None

    def save_overload(self, signature: Any, compiled: object) -> None:
        """Not if it was compiled for a module outside flowd, whose changes no stamp covers."""
        modules = [each.pymod for each in signature if isinstance(each, Module)]
        if all(module.__name__.startswith("flowd.") for module in modules):
            super().save_overload(signature, compiled)


class _StampedByAllKernels:
    """numba checks only a kernel's own file, though it inlines other files' code and constants.

    After an upgrade that corrects an equation, its callers would go on computing the old one.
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
