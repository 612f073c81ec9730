"""Scalars, arrays and Series as flat arrays in SI, and the way back."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowd.errors import InputError
from flowd.inputs import Dimension, Unit, units
from flowd.jit import Floats

_SI_UNITS = {"kPa": "Pa", "degC": "K", "m3/h": "m3/s", "kg/h": "kg/s"}


def si_unit(dimension: Dimension | None) -> str:
    usual = dimension.usual_unit if dimension else ""
    return _SI_UNITS.get(usual, usual)


class InputPoints:
    """Arguments that have been broadcast against each other."""

    def __init__(
        self, given: Mapping[str, tuple[Any, Dimension | None]], atmosphere: float | None = None
    ) -> None:
        self.units: dict[str, set[Unit]] = {name: set() for name in given}
        """Those in which each argument's strings were written."""
        arrays = {
            name: _in_si(name, *own, atmosphere, self.units[name]) for name, own in given.items()
        }
        try:
            self.shape = np.broadcast_shapes(*(each.shape for each in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {each.shape}" for name, each in arrays.items())
            raise InputError(f"the shapes do not fit: {shapes}; give each as many points") from None
        self.values = {name: np.broadcast_to(a, self.shape).ravel() for name, a in arrays.items()}
        self.count = int(np.prod(self.shape))
        series = {name: value for name, (value, _) in given.items() if _is_a_series(value)}
        self.index = next((each.index for each in series.values()), None)
        for name, each in series.items():
            if not each.index.equals(self.index):
                raise InputError(f"{name}: its index differs from the others'; align them first")
        if self.index is not None and self.shape != (len(self.index),):
            self.index = None

    def shaped(self, flat: NDArray[Any]) -> Any:
        """As the arguments were: a scalar, an array or a Series."""
        if self.index is not None:
            import pandas as pd

            return pd.Series(flat, self.index, copy=False)
        return flat.reshape(self.shape) if self.shape else flat.item()

    def in_blocks(self, work: Callable[[slice], None], size: int) -> None:
        """On all cores. The first block is done alone, since it may compile the kernels."""
        first, *others = (slice(at, at + size) for at in range(0, self.count or 1, size))
        work(first)
        if others:
            with ThreadPoolExecutor(os.cpu_count()) as threads:
                list(threads.map(work, others))


def _is_a_series(value: object) -> bool:
    return hasattr(value, "to_numpy") and hasattr(value, "index") and np.ndim(value) == 1  # type: ignore[arg-type]


def _in_si(
    name: str,
    value: Any,
    dimension: Dimension | None,
    atmosphere: float | None,
    units_seen: set[Unit],
) -> Floats:
    def read(each: Any) -> float:
        if not isinstance(each, str):
            return np.nan if each is None else float(each)
        number, unit = units.split_quantity(each)
        units_seen.add(unit)
        si = (unit.read_as(dimension) if dimension else unit).to_si(number)
        if unit.reference != "gauge":
            return float(si)
        if name != "pressure" or atmosphere is None:
            raise ValueError(f'"{each}" is a gauge pressure; give it without reference to the air')
        return float(si + atmosphere)

    try:
        if hasattr(value, "m_as"):  # numpy would drop a pint quantity's unit.
            value = value.m_as(si_unit(dimension).replace("m3", "m**3"))
        elif _is_a_series(value):
            value = value.to_numpy(na_value=np.nan)
        array = np.ma.filled(np.ma.asarray(value, float), np.nan) if np.ma.isMA(value) else value
        if (kind := np.asarray(array).dtype.kind) in "fiub":
            return np.asarray(array, float)
        if kind not in "UO":
            raise TypeError
        cells = np.asarray(array, object)
        return np.reshape([read(each) for each in cells.flat], cells.shape)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    except TypeError:
        raise InputError(f'{name}: give numbers in SI, or a quantity like "50 bara"') from None
