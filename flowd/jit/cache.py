"""Keeps compiled kernels on disk."""

import hashlib
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from numba.core import caching, config
from numba.core.runtime import rtsys
from numba.core.types.misc import Module

_KERNEL_PACKAGES = ("jit", "gas", "gmdh", "uncertainty", "meters", "model", "engine")
"""In the order of the layers: a kernel calls only those of its own package and of earlier ones."""
_ROOT = Path(__file__).parents[1]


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
def digest_of_kernels(up_to: str = _KERNEL_PACKAGES[-1]) -> bytes:
    """A digest of one package's source and of all that its kernels can call."""
    place = _KERNEL_PACKAGES.index(up_to)
    digest = hashlib.sha256(digest_of_kernels(_KERNEL_PACKAGES[place - 1]) if place else b"")
    for path in sorted((_ROOT / up_to).rglob("*")):
        if path.suffix in (".py", ".json"):
            digest.update(path.read_bytes())
    return digest.digest()


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """numba writes its index before the code, and takes no lock.

    So after a kill, or two first starts at once, the index can name another kernel's code or an
    older flowd's. Each file therefore says what it holds.
    """

    def save(self, key: object, code: object) -> None:
        super().save(key, (self._source_stamp, key, code))

    def load(self, key: object) -> Any:
        found = super().load(key)
        return found[2] if found and found[:2] == (self._source_stamp, key) else None


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """A power cut can damage the cache, and an older flowd's may name types that have moved."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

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


class _StampedByCallees:
    """numba checks only a kernel's own file, though it inlines other files' code and constants.

    After an upgrade that corrects an equation, its callers would go on computing the old one.
    """

    _py_file: str

    def get_source_stamp(self) -> bytes:
        folders = Path(self._py_file).parents
        own = (package for package in _KERNEL_PACKAGES if _ROOT / package in folders)
        return digest_of_kernels(next(own, _KERNEL_PACKAGES[-1]))


class _InChosenFolder(_StampedByCallees, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    pass


class _BesideSource(_StampedByCallees, caching.InTreeCacheLocator):  # type: ignore[misc]
    pass


class _InUserCache(_StampedByCallees, caching.UserWideCacheLocator):  # type: ignore[misc]
    pass


_LOCATORS = (_InChosenFolder, _BesideSource, _InUserCache)
