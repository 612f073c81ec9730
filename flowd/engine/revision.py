"""Which methods and which build made a result."""

import hashlib
import platform
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np

from flowd import __version__
from flowd.jit import cache, digest_of_kernels


def _digest_of_the_code() -> str:
    """Of the kernels, and of what turns a station's files into their parameters."""
    digest, root = hashlib.sha256(digest_of_kernels()), Path(__file__).parents[1]
    for package in ("inputs", "station"):
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


VERSION = f"{__version__}+{_digest_of_the_code()}"
"""Changes with any of the code that computes, whether or not the release number does."""

REVISION = 3
"""Of the measurement. Raise it in a release that changes any result, flag, total or record."""

_HOST = llvmlite.binding.get_host_cpu_name()
_CODE = numba.config.CPU_NAME or _HOST, numba.config.CPU_FEATURES, cache.name_of_portable_kernels()
_TARGET = " ".join(filter(None, _CODE))
BUILD = (
    f"flowd {VERSION}, numba {numba.__version__}, numpy {np.__version__}, pint {version('pint')}, "
    f"{' '.join(platform.libc_ver())}, {platform.machine()} {_HOST}, for {_TARGET}"
)
"""All that the last bit of a result can depend on. numpy fits curves by the host's instructions."""
