"""[ect.NAME]: a two-plane capacitance instrument that serves its raw samples in ring buffers."""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from flowd.inputs import Section, between, units
from flowd.station.signals.registers import ByteOrder, RegisterType, register_count

PAIRS = (*((n, n % 8 + 1) for n in range(1, 9)), *((n, n + 4) for n in range(1, 5)))
"""Of electrodes: the eight adjacent pairs, and the four opposite ones."""
CHANNELS = tuple(f"{plane}{first}-{second}" for plane in "AB" for first, second in PAIRS)
"""Those that the method uses, in its order. Plane A is upstream."""
FRAMES, DP = range(2)


class Ring(NamedTuple):
    """Entry n is at `address` + (n mod `size`) × `width`. The counter says how many are whole."""

    counter: int
    address: int
    size: int
    width: int
    stamps: tuple[int, ...]
    """The places in an entry that hold the low 16 bits of its number."""
    rate: float

    @property
    def registers(self) -> range:
        return range(self.address, self.address + self.size * self.width)


def _channel(name: str) -> str:
    if name in ("number", "skip"):
        return name
    if match := re.fullmatch(r"([AB])([1-8])-([1-8])", name):
        reversed_name = f"{match[1]}{match[3]}-{match[2]}"
        return reversed_name if reversed_name in CHANNELS else name
    raise ValueError(
        f'"{name}" is unknown; use "number", "skip", or a plane and a pair like "A1-2"'
    )


_Address = Annotated[int, Field(ge=0, le=65534)]


class EctSettings(Section):
    device: str = Field(examples=["the name of a device"])
    table: Literal["holding", "input"] = "input"
    byte_order: ByteOrder = "ABCD"

    frame_rate: Annotated[float, between("10 Hz", "5 kHz", units.FREQUENCY)] = 714.0
    frame_counter_address: _Address = 100
    frame_ring_address: _Address = 1000
    frame_ring_size: int = Field(default=2000, ge=10)
    channels: list[Annotated[str, AfterValidator(_channel)]] = Field(
        default=[*CHANNELS, "number"], max_length=125
    )
    channel_type: Literal["uint16", "int16"] = "uint16"

    dp_rate: Annotated[float, between("1 Hz", "1 kHz", units.FREQUENCY)] = 10.0
    dp_counter_address: _Address = 102
    dp_ring_address: _Address = 200
    dp_ring_size: int = Field(default=50, ge=10)
    dp_type: RegisterType = "float32"

    window: Annotated[float, between("1 s", "2 min", units.TIME)] = 10.0
    longest_transit: Annotated[float, between("10 ms", "10 s", units.TIME)] = 0.25
    least_correlation: float = Field(default=0.5, ge=0.2, lt=1)
    fewest_pairs: int = Field(default=4, ge=1, le=8)

    @field_validator("channels")
    @classmethod
    def _has_each_pair_once(cls, channels: list[str]) -> list[str]:
        for name in CHANNELS:
            if channels.count(name) != 1:
                raise ValueError(
                    f"has {name} {channels.count(name)} times; list a frame's registers in order, "
                    "with each adjacent and each opposite pair of both planes once"
                )
        return channels

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.window < 4 * self.longest_transit:
            raise ValueError("window is too short; give four times longest_transit, or more")
        used: dict[str, range] = {}
        for name, ring in zip(("frame", "dp"), self.rings, strict=True):
            if ring.size < ring.rate / 2:
                raise ValueError(
                    f"{name}_ring_size holds under 0.5 s, too little to poll; check it"
                )
            used[f"{name}_counter_address"] = range(ring.counter, ring.counter + 2)
            used[f"{name}_ring_address"] = ring.registers
        ordered = sorted(used.items(), key=lambda item: item[1].start)
        limits = [*((key, own.start) for key, own in ordered[1:]), ("the last register", 65536)]
        for (key, own), (following, start) in zip(ordered, limits, strict=True):
            if own.stop > start:
                raise ValueError(
                    f"what begins at {key} runs up to {own.stop - 1}, over {following}"
                )
        return self

    @property
    def rings(self) -> tuple[Ring, Ring]:
        """By FRAMES and DP. An entry of the latter is a value and then its number."""
        stamps = tuple(place for place, name in enumerate(self.channels) if name == "number")
        frames = self.frame_counter_address, self.frame_ring_address, self.frame_ring_size
        dp, words = (self.dp_counter_address, self.dp_ring_address), register_count(self.dp_type)
        return (
            Ring(*frames, len(self.channels), stamps, self.frame_rate),
            Ring(*dp, self.dp_ring_size, words + 1, (words,), self.dp_rate),
        )
