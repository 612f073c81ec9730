"""The 21 components of AGA8, and the standards' tables for them."""

import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np

from flowd.jit import Floats


def load_table(name: str) -> dict[str, Any]:
    table: dict[str, Any] = json.loads(
        files("flowd.gas").joinpath(f"data/{name}.json").read_bytes()
    )
    return table


COMPONENTS: tuple[str, ...] = tuple(load_table("aga8_detail")["component_order"])
COUNT = len(COMPONENTS)


def by_component(table: Mapping[str, Any], key: str) -> Floats:
    """One figure of a standard's table for each component, in the order of COMPONENTS."""
    return np.array([table["components"][name][key] for name in COMPONENTS], dtype=np.float64)


def as_vector(amounts: Mapping[str, float]) -> Floats:
    """Amounts by component name, in the order of COMPONENTS."""
    vector = np.zeros(COUNT)
    for name, amount in amounts.items():
        vector[COMPONENTS.index(name)] = amount
    return vector
