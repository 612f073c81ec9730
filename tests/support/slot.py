"""A made-up primary element: a slot whose height is a share of the pipe's diameter."""

import math

from flowd.inputs.sections import LengthUncertainty
from flowd.inputs.uncertainty import Uncertainty
from flowd.jit import kernel
from flowd.meters.differential.settings import DifferentialSettings
from flowd.meters.kind import Throat


class SlotSettings(DifferentialSettings):
    THROAT_KEY = "slot_height"

    slot_height: Throat
    slot_height_uncertainty: LengthUncertainty = Uncertainty(relative=0.001)


NAME, SETTINGS, OUTSIDE_LIMITS = "slot", SlotSettings, "the slot's beta is over 0.8"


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
def expansibility(beta, drop_ratio, isentropic_exponent):
    return 1 - 0.5 * drop_ratio / isentropic_exponent


@kernel
def pressure_loss(beta, c):
    return 1 - beta


@kernel
def geometry_in_range(geometry):
    return beta(geometry) <= 0.8


@kernel
def reynolds_in_range(geometry, reynolds):
    return reynolds >= 1e4


@kernel
def uncertainties(geometry, reynolds, drop_ratio, isentropic_exponent):
    return 0.01, 0.0
