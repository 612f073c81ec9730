"""Meters whose signal is in proportion to the flow. Their kinds share curves and conversion."""

from flowd.meters.linear import curve, interpolation
from flowd.meters.linear.certificate import TO_CERTIFICATE
from flowd.meters.linear.curve import COEFFICIENT_COUNT
from flowd.meters.linear.fitting import is_determined
from flowd.meters.linear.parameters import correction
from flowd.meters.linear.settings import CoriolisSettings, LinearSettings, VolumeSettings
from flowd.meters.linear.turbine_settings import TurbineSettings

__all__ = [
    "COEFFICIENT_COUNT",
    "TO_CERTIFICATE",
    "CoriolisSettings",
    "LinearSettings",
    "TurbineSettings",
    "VolumeSettings",
    "correction",
    "curve",
    "interpolation",
    "is_determined",
]
