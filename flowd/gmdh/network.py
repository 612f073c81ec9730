"""A trained network as a kernel evaluates it.

Each node is a₀ + a₁u + a₂v + a₃u² + a₄v² + a₅uv. Its sources u and v index a list that holds the
standardised inputs and then the earlier nodes. The last node is the standardised output.
The form is that of Marić and Ivek, Flow Measurement and Instrumentation 21 (2010) 134-142.
"""

import numpy as np

from flowd.jit import Floats, Struct, layout, scratch, summing_kernel, unrolled_kernel

MAX_INPUTS = 16
MAX_NODES = 128
_MOST_VALUES = MAX_INPUTS + MAX_NODES

NETWORK = layout(
    input_low=(np.float64, MAX_INPUTS),
    input_high=(np.float64, MAX_INPUTS),
    input_mean=(np.float64, MAX_INPUTS),
    input_scale=(np.float64, MAX_INPUTS),
    node_count=np.int64,
    sources=(np.uint8, (MAX_NODES, 2)),
    coefficients=(np.float64, (MAX_NODES, 6)),
    output_mean=np.float64,
    output_deviation=np.float64,
    rms_error=np.float64,
    largest_error=np.float64,
)


@unrolled_kernel
def covers(network: Struct, inputs: tuple[float, ...]) -> bool:
    """Whether the inputs are in the network's domain, give or take rounding."""
    is_within = True
    for index in range(len(inputs)):
        value, slack = inputs[index], 1e-9 * abs(inputs[index])
        is_within &= network.input_low[index] - slack <= value
        is_within &= value <= network.input_high[index] + slack
    return is_within


@unrolled_kernel
def _scale(network: Struct, inputs: tuple[float, ...], values: Floats) -> None:
    for index in range(len(inputs)):
        values[index] = (inputs[index] - network.input_mean[index]) * network.input_scale[index]


@summing_kernel
def evaluate(network: Struct, inputs: tuple[float, ...]) -> float:
    """The output, from inputs in SI. It holds only where the network `covers` them."""
    values = scratch(1, _MOST_VALUES)[0]
    _scale(network, inputs, values)
    latest = values[len(inputs) - 1]
    for node in range(network.node_count):
        place, first = len(inputs) + node, network.sources[node, 0]
        # Many nodes wait for the one before, and it takes time to read that back from memory.
        u, v = latest if first == place - 1 else values[first], values[network.sources[node, 1]]
        a = network.coefficients[node]
        latest = a[0] + v * (a[2] + a[4] * v) + u * (a[1] + a[5] * v + a[3] * u)
        values[place] = latest
    return float(network.output_mean + network.output_deviation * latest)
