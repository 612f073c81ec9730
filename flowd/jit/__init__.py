"""Kernels: functions that numba compiles, and the structs that they work on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from flowd.jit import cache
from flowd.jit.cache import digest_of_kernels, keep_on_disk
from flowd.jit.lowering import UnrollingCompiler, power, scratch

__all__ = [
    "Floats",
    "Struct",
    "StructArray",
    "as_bytes",
    "cache",
    "copy_of",
    "digest_of_kernels",
    "inlined_kernel",
    "kernel",
    "layout",
    "new_struct",
    "on_first_compile",
    "power",
    "scratch",
    "struct_array",
    "summing_kernel",
    "unrolled_kernel",
]

Floats: TypeAlias = NDArray[np.float64]
Struct: TypeAlias = Any
"""One element of a structured array. Kernels read and write its fields as attributes."""
StructArray: TypeAlias = np.recarray[Any, Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and cache the result on disk.

    It releases the GIL, so that the watchdog can run while it hangs. Division by zero gives an
    infinity or a NaN and never an exception, so that one meter cannot stop another.
    """
    return _compiled(function)


def inlined_kernel(function: _Function) -> _Function:
    """A step of every result, whose call would cost about as much as its work."""
    return _compiled(function, forceinline=True)


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose long sums may be taken in any order, so that they use vector instructions."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def unrolled_kernel(function: _Function) -> _Function:
    """A kernel whose loops run over constant tables, and are written out term by term.

    The tables' entries then become part of the code, and terms share their powers and exponentials.
    It is inlined, and may round a product and a sum as one.
    """
    return _compiled(
        function, pipeline_class=UnrollingCompiler, fastmath={"contract"}, forceinline=True
    )


def _compiled(function: _Function, **options: object) -> _Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    keep_on_disk(compiled)
    return cast(_Function, compiled)


def struct_array(shape: int | tuple[int, ...], dtype: np.dtype[np.void]) -> StructArray:
    """A zeroed structured array whose fields are attributes, as they are in a kernel."""
    return np.zeros(shape, dtype).view(np.recarray)


def as_bytes(structs: NDArray[Any]) -> NDArray[np.void]:
    """The same memory with no fields, which numpy would otherwise copy one by one."""
    return np.asarray(structs).view(f"V{structs.itemsize}")


def copy_of(structs: StructArray) -> StructArray:
    return as_bytes(structs).copy().view(structs.dtype, np.recarray)


def new_struct(dtype: np.dtype[np.void], **fields: object) -> Struct:
    """One struct with the given fields, and zero in the others."""
    one = struct_array(1, dtype)[0]
    for name, value in fields.items():
        one[name] = value
    return one


def layout(**fields: Any) -> np.dtype[np.void]:
    """A struct type. Each field is a type, or a pair of a type and a shape."""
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
