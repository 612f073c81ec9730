"""A trained network: its file, and its evaluation in a kernel.

Each node is a₀ + a₁u + a₂v + a₃u² + a₄v² + a₅uv. Its sources u and v index a list that holds the
standardised inputs and then the earlier nodes. The last node is the standardised output.
"""

from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from flowd.jit import Record, kernel, layout, record

MAX_INPUTS = 16
MAX_NODES = 64

NETWORK = layout(
    input_low=(np.float64, MAX_INPUTS),
    input_high=(np.float64, MAX_INPUTS),
    input_mean=(np.float64, MAX_INPUTS),
    input_deviation=(np.float64, MAX_INPUTS),
    node_count=np.int64,
    sources=(np.int64, (MAX_NODES, 2)),
    coefficients=(np.float64, (MAX_NODES, 6)),
    output_mean=np.float64,
    output_deviation=np.float64,
    rms_error=np.float64,
)


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Variable(_Part):
    """An input or the output. The network sees (value − mean)/deviation."""

    name: str
    mean: float
    deviation: float = Field(gt=0)


class Input(Variable):
    """An input, with the domain in which the network holds."""

    low: float
    high: float


class Node(_Part):
    sources: tuple[int, int]
    coefficients: tuple[float, float, float, float, float, float]


class Score(_Part):
    """Errors on samples that training did not see."""

    samples: int
    rrse: float
    rms: float
    largest: float


class Model(_Part):
    """The content of a model file."""

    format: Literal[1] = 1
    made_by: str
    inputs: list[Input] = Field(max_length=MAX_INPUTS)
    output: Variable
    nodes: list[Node] = Field(min_length=1, max_length=MAX_NODES)
    validation: dict[str, Score]

    @model_validator(mode="after")
    def _nodes_read_only_what_precedes_them(self) -> Self:
        for index, node in enumerate(self.nodes):
            if not all(0 <= source < len(self.inputs) + index for source in node.sources):
                raise ValueError(f"node {index} has a source that does not precede it")
        return self

    def as_record(self) -> Record:
        """The NETWORK record. Its error is that of the worst validation set."""
        network = record(
            NETWORK,
            node_count=len(self.nodes),
            output_mean=self.output.mean,
            output_deviation=self.output.deviation,
            rms_error=max((score.rms for score in self.validation.values()), default=np.nan),
        )
        for index, each in enumerate(self.inputs):
            network.input_low[index], network.input_high[index] = each.low, each.high
            network.input_mean[index], network.input_deviation[index] = each.mean, each.deviation
        for index, node in enumerate(self.nodes):
            network.sources[index], network.coefficients[index] = node.sources, node.coefficients
        return network


@kernel
def covers(network: Record, inputs: tuple[float, ...]) -> bool:
    """Whether the inputs are in the network's domain, give or take rounding."""
    for index, value in enumerate(inputs):
        low, high = network.input_low[index], network.input_high[index]
        slack = 1e-9 * (high - low)
        if not low - slack <= value <= high + slack:
            return False
    return True


@kernel
def evaluate(network: Record, inputs: tuple[float, ...]) -> float:
    values = np.empty(len(inputs) + network.node_count)
    for index, value in enumerate(inputs):
        values[index] = (value - network.input_mean[index]) / network.input_deviation[index]
    for node in range(network.node_count):
        u, v = values[network.sources[node, 0]], values[network.sources[node, 1]]
        a = network.coefficients[node]
        values[len(inputs) + node] = a[0] + u * (a[1] + a[3] * u + a[5] * v) + v * (a[2] + a[4] * v)
    return float(network.output_mean + network.output_deviation * values[-1])
