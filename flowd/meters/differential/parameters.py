"""A differential-pressure meter as its kernels see it. All is in SI."""

import numpy as np

from flowd.gmdh import network
from flowd.jit import layout

MOST_POINTS = 48

SETUP = layout(
    # What the station states in place of the standard's or the gas's own. Each is 0 if it does not.
    viscosity=np.float64,
    isentropic_exponent=np.float64,
    pressure_loss=np.float64,
    point_count=np.int64,
    log_reynolds=(np.float64, MOST_POINTS),
    coefficients=(np.float64, MOST_POINTS),
    tap_is_downstream=np.bool_,
    correction=np.int64,
    # The limits of use.
    flags=np.int64,  # Those that every flow has.
    reynolds_flag=np.int64,
    lowest_reynolds=np.float64,
    highest_reynolds=np.float64,
    most_drop_ratio=np.float64,
    least_reynolds_per_c=np.float64,
    # Relative standard uncertainties. The last two are NaN where the element is to decide.
    u_pipe_diameter=np.float64,
    u_throat=np.float64,
    least_u_coefficient=np.float64,
    u_discharge_coefficient=np.float64,
    u_expansibility=np.float64,
)
"""How a meter measures in one direction. For the flow alone, zeros mean the standard as it is."""

FIELDS = {
    "pipe_diameter": np.float64,
    "throat": np.float64,
    "variant": np.int64,
    "pipe_expansion": np.float64,
    "element_expansion": np.float64,
    "pipe_reference_temperature": np.float64,
    "element_reference_temperature": np.float64,
    "low_flow_cutoff": np.float64,
    "sensing": np.int64,
    "setups": (SETUP, 2),  # Forward, and in reverse.
    "model": network.NETWORK,
    "model_tolerance": np.float64,
}
DIFFERENTIAL = layout(**FIELDS)
