"""Keeps compiled kernels on disk, in one file for each kernel, signature and processor.

numba's own cache passes over a folder that it cannot write to, ties a folder to the path of the
installation, and has an index that a kill or two first starts at once can spoil.
"""

import fcntl
import hashlib
import os
import pickle
import re
import sys
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, dispatcher, serialize, sigutils
from numba.core.runtime import rtsys
from numba.core.types.misc import Module

_KERNEL_PACKAGES = ("jit", "gas", "gmdh", "uncertainty", "meters", "model", "engine")
"""In the order of the layers: a kernel calls only those of its own package and of earlier ones."""
_ROOT = Path(__file__).parents[1]
_LIBRARIES = f"{numba.__version__} {llvmlite.__version__} {np.__version__}"

PORTABLE = _ROOT / "compiled"
"""Where this folder exists, all kernels are for any processor of the architecture."""
_IDENTITY = PORTABLE / "identity"
if PORTABLE.is_dir():
    os.environ.setdefault("NUMBA_CPU_NAME", "generic")
    config.reload_config()

failures_to_save: list[OSError] = []
_only_folder: Path | None = None


def keep_on_disk(compiled: Any) -> None:
    compiled._cache = _KernelFiles(compiled.py_func)


@cache
def digest_of_kernels(up_to: str = _KERNEL_PACKAGES[-1]) -> bytes:
    """A digest of one package's source and of all that its kernels can call."""
    place = _KERNEL_PACKAGES.index(up_to)
    digest = hashlib.sha256(digest_of_kernels(_KERNEL_PACKAGES[place - 1]) if place else b"")
    for path in sorted((_ROOT / up_to).rglob("*")):
        if path.suffix in (".py", ".json"):
            digest.update(path.read_bytes())
    return digest.digest()


def seal_portable_kernels() -> None:
    """Name them by their code, which holds constants that the compiling machine worked out."""
    digest = hashlib.sha256()
    for path in sorted(PORTABLE.glob("*.nbc")):
        digest.update(path.read_bytes())
    _IDENTITY.write_text(digest.hexdigest()[:8])


def name_of_portable_kernels() -> str:
    with suppress(OSError, ValueError):
        return _IDENTITY.read_text()
    return ""


def compile_with_others(locks: Path, only_folder: Path | None) -> None:
    """Have this process wait for a kernel that another is compiling, and then load it."""
    global _only_folder
    kernels: Any = dispatcher.Dispatcher
    _only_folder, compile_alone = only_folder, kernels.compile

    def compile_in_turn(self: Any, signature: object) -> Any:
        if not isinstance(self._cache, _KernelFiles):
            return compile_alone(self, signature)
        with (locks / self._cache.file_name(signature, self.targetctx.codegen())).open("w") as lock:
            fcntl.lockf(lock, fcntl.LOCK_EX)
            return compile_alone(self, signature)

    kernels.compile = compile_in_turn


class _KernelFiles(caching.NullCache):  # type: ignore[misc]
    """A file that is damaged, or is of another version, counts as absent."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: object, context: Any) -> Any:
        name = self.file_name(signature, context.codegen())
        for folder in (_only_folder,) if _only_folder else (PORTABLE, *self._writable_folders()):
            with suppress(Exception):
                content = (folder / name).read_bytes()
                checksum, body = content[:32], content[32:]
                if checksum == self._checksum(name, body):
                    arguments, code = pickle.loads(zlib.decompress(body))
                    if arguments == _arguments(signature):
                        rtsys.initialize(context)  # All that compiling needs takes far longer.
                        return compiler.CompileResult._rebuild(context, *code)
        return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        """Not if it depends on what no stamp covers: a foreign module, a closure or an address."""
        arguments = _arguments(signature)
        modules = [each.pymod.__name__ for each in arguments if isinstance(each, Module)]
        is_foreign = any(not module.startswith("flowd.") for module in modules)
        if is_foreign or self._function.__closure__ or compiled.library.has_dynamic_globals:
            return
        name = self.file_name(signature, compiled.codegen)
        body, failures = zlib.compress(serialize.dumps((arguments, compiled._reduce())), 1), []
        for folder in (_only_folder,) if _only_folder else self._writable_folders():
            try:
                _replace(folder / name, self._checksum(name, body) + body)
                return
            except OSError as error:
                failures.append(error.with_traceback(None))
        failures_to_save.append(failures[0])

    def file_name(self, signature: object, codegen: Any) -> str:
        """The same wherever flowd is installed."""
        types = re.sub(r" from ['\"].*?>", ">", str(_arguments(signature)))
        key = f"{types} {codegen.magic_tuple()} {sys.implementation.cache_tag}"
        name = f"{self._function.__module__}.{self._function.__qualname__}"
        return f"{name}.{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"

    def _writable_folders(self) -> list[Path]:
        """Those to try, in order."""
        of_user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
        own = Path(config.CACHE_DIR) if config.CACHE_DIR else self._source.with_name("__pycache__")
        return [own, Path(of_user, "flowd")] if Path(of_user).is_absolute() else [own]

    def _checksum(self, name: str, body: bytes) -> bytes:
        about = f"{name} {self._function.__code__.co_firstlineno} {_LIBRARIES}"
        return hashlib.sha256(self._stamp + about.encode() + body).digest()

    @property
    def _source(self) -> Path:
        return Path(self._function.__code__.co_filename)

    @cached_property
    def _stamp(self) -> bytes:
        """A kernel holds the code and constants of those that it calls, so it ages with them."""
        for package in _KERNEL_PACKAGES:
            if self._source.is_relative_to(_ROOT / package):
                return digest_of_kernels(package)
        return digest_of_kernels() + self._source.read_bytes()


def _arguments(signature: object) -> tuple[Any, ...]:
    return tuple(sigutils.normalize_signature(signature)[0])


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
