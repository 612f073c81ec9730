"""The turbine meter."""

from flowd.meters.linear.kind import linear_kind
from flowd.meters.linear.settings import LinearSettings

KIND = linear_kind("turbine", LinearSettings)
