"""Uncertainty after the GUM (JCGM 100): budgets, coverage factors and regression."""

from flowd.uncertainty import gum, regression
from flowd.uncertainty.gum import NORMAL_95
from flowd.uncertainty.monte_carlo import Distribution, summarise
from flowd.uncertainty.regression import Fit, UndeterminedError

__all__ = [
    "NORMAL_95",
    "Distribution",
    "Fit",
    "UndeterminedError",
    "gum",
    "regression",
    "summarise",
]
