"""A model file: a network with its scaling, its domain, its measured error and its origin."""

import hashlib
import json
import math
from collections.abc import Sequence
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from flowd.gmdh.network import MAX_INPUTS, MAX_NODES, NETWORK
from flowd.jit import Struct, new_struct

FORMAT = 1


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Variable(_Part):
    """An input or the output, in SI. The network sees (value − mean)/deviation."""

    name: str
    mean: float
    deviation: float = Field(gt=0)


class Node(_Part):
    sources: tuple[int, int]
    coefficients: tuple[float, float, float, float, float, float]


class Score(_Part):
    """Errors on sets of samples that training did not see."""

    sets: int
    samples: int
    """In each set."""
    rrse: float
    rrse_deviation: float
    """The mean over the sets, and the standard deviation between them."""
    rms: float = Field(ge=0)
    largest: float = Field(ge=0)


class Model(_Part):
    made_by: str
    domain: dict[str, tuple[float, float]]
    """It may bound quantities that are no input, and leave out those that others imply."""
    inputs: list[Variable] = Field(max_length=MAX_INPUTS)
    output: Variable
    nodes: list[Node] = Field(min_length=1, max_length=MAX_NODES)
    validation: dict[str, Score] = Field(min_length=1)

    @model_validator(mode="after")
    def _nodes_read_only_what_precedes_them(self) -> Self:
        for index, node in enumerate(self.nodes):
            if not all(0 <= source < len(self.inputs) + index for source in node.sources):
                raise ValueError(f"node {index} has a source that does not precede it")
        return self

    def to_text(self) -> str:
        content = {"format": FORMAT, **self.model_dump(mode="json")}
        return json.dumps(content | {"checksum": _checksum(content)}, indent=1) + "\n"

    @classmethod
    def from_text(cls, text: str) -> "Model":
        """Raises ValueError, saying what is wrong with the file."""
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"is not JSON ({error})") from None
        if not isinstance(content, dict) or not {"format", "checksum"} <= content.keys():
            raise ValueError("is not a model file")
        if content["format"] != FORMAT:
            raise ValueError(f"has format {content['format']!r}, and this flowd knows {FORMAT}")
        if content.pop("checksum") != _checksum(content):
            raise ValueError("does not match its checksum, so it has been damaged or edited")
        del content["format"]
        try:
            return cls.model_validate(content)
        except ValidationError as invalid:
            first = invalid.errors()[0]
            place = ".".join(map(str, first["loc"])) or "nodes"
            raise ValueError(f"is not a valid model ({place}: {first['msg']})") from None

    def as_record(self, offered: Sequence[str]) -> Struct:
        """The NETWORK for a kernel that offers these quantities. Its errors are the worst seen."""
        used = [each.name for each in self.inputs]
        for name in {*used, *self.domain} - set(offered):
            raise ValueError(f'needs the unknown quantity "{name}"')
        network = new_struct(
            NETWORK,
            input_low=-math.inf,
            input_high=math.inf,
            node_count=len(self.nodes),
            output_mean=self.output.mean,
            output_deviation=self.output.deviation,
            rms_error=max(score.rms for score in self.validation.values()),
            largest_error=max(score.largest for score in self.validation.values()),
        )
        for name, limits in self.domain.items():
            index = offered.index(name)
            network.input_low[index], network.input_high[index] = limits
        for each in self.inputs:
            index = offered.index(each.name)
            network.input_mean[index], network.input_scale[index] = each.mean, 1 / each.deviation
        places = [*map(offered.index, used), *range(len(offered), len(offered) + len(self.nodes))]
        for index, node in enumerate(self.nodes):
            network.sources[index] = [places[source] for source in node.sources]
            network.coefficients[index] = node.coefficients
        return network


def _checksum(content: dict[str, Any]) -> str:
    """Of the content, so that line ends and indentation may change."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
