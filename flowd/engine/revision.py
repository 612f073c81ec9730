"""Which methods and which build made a result."""

import platform

import llvmlite.binding
import numba
import numpy as np

from flowd import __version__
from flowd.jit import digest_of_kernels

VERSION = f"{__version__}+{digest_of_kernels().hex()[:8]}"
"""Changes with any of the code that computes, whether or not the release number does."""

REVISION = 3
"""Of the measurement. Raise it in a release that changes any result, flag, total or record."""

BUILD = (
    f"flowd {VERSION}, numba {numba.__version__}, numpy {np.__version__}, "
    f"{' '.join(platform.libc_ver())}, {platform.machine()} {llvmlite.binding.get_host_cpu_name()}"
)
"""All that the last bit of a result can depend on."""
