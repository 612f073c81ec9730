"""A made-up primary element: a slot whose height is a share of the pipe's diameter."""

import math

from flowd.inputs import LengthUncertainty, Uncertainty
from flowd.jit import kernel
from flowd.meters.differential import DifferentialSettings
from flowd.meters.differential.settings import Limits
from flowd.meters.kind import Throat


class SlotSettings(DifferentialSettings):
    THROAT_KEY = "slot_height"

    slot_height: Throat
    slot_height_uncertainty: LengthUncertainty = Uncertainty(relative=0.001)

    @property
    def limits(self):
        return Limits("its maker's limits", pipe=(0.05, 1), beta=(0, 0.8), reynolds=(1e4, math.inf))


NAME, SETTINGS = "slot", SlotSettings


@kernel
def beta(geometry):
    return math.sqrt(geometry.throat / geometry.pipe)


@kernel
def coefficient_terms(geometry):
    return 0.8 - 0.1 * beta(geometry)


@kernel
def discharge_coefficient(terms, x):
    return terms - 0.01 * x**5


@kernel
def expansibility(variant, beta, drop_ratio, kappa):
    return 1 - 0.5 * drop_ratio / kappa


@kernel
def pressure_loss(variant, beta, c):
    return 1 - beta


@kernel
def uncertainties(geometry, reynolds, drop_ratio, kappa):
    return 0.01, 0.0
