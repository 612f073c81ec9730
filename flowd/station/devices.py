"""[devices.NAME]: where a Modbus device is."""

from dataclasses import dataclass
from typing import Annotated
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import Field, PlainValidator, ValidationInfo, field_validator

from flowd.inputs.errors import suggest
from flowd.inputs.sections import Duration, Section, check_host

_FORMS = "tcp://host:502, rtu+tcp://host:4001 or rtu:///dev/ttyUSB0?baud=19200&parity=E"


@dataclass(frozen=True)
class Socket:
    host: str
    port: int
    rtu_frames: bool = False

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@dataclass(frozen=True)
class SerialPort:
    path: str
    baud: int = 19200
    parity: str = "E"
    stopbits: int = 1
    rtu_frames = True

    def __str__(self) -> str:
        return self.path

    @property
    def character_time(self) -> float:
        return (1 + 8 + (self.parity != "N") + self.stopbits) / self.baud


def parse_url(url: object) -> Socket | SerialPort:
    """A device's endpoint.

    >>> parse_url("rtu:///dev/ttyUSB0?baud=9600&parity=N")
    SerialPort(path='/dev/ttyUSB0', baud=9600, parity='N', stopbits=1)
    """
    malformed = ValueError(f'"{url}" is not a device address; write it like {_FORMS}')
    try:
        parts = urlsplit(str(url))
        port = 502 if parts.port is None else parts.port
    except ValueError:
        raise malformed from None
    if parts.scheme == "rtu" and parts.path and not parts.netloc:
        return _serial_port(unquote(parts.path), dict(parse_qsl(parts.query, True)))
    has_more = parts.path.strip("/") or parts.query or parts.username
    if parts.scheme in ("tcp", "rtu+tcp") and parts.hostname and port and not has_more:
        return Socket(check_host(parts.hostname), port, rtu_frames=parts.scheme == "rtu+tcp")
    raise malformed


def _serial_port(path: str, options: dict[str, str]) -> SerialPort:
    defaults = {"baud": "19200", "parity": "E", "stopbits": "1"}
    for key in options.keys() - defaults.keys():
        raise ValueError(f'unknown option "{key}"; {suggest(key, defaults)}')
    baud, parity, stopbits = (defaults | options).values()
    if not baud.isdecimal() or int(baud) == 0:
        raise ValueError(f'"{baud}" is not a baud rate; give one such as 9600 or 19200')
    if parity.upper() not in ("N", "E", "O"):
        raise ValueError(f'"{parity}" is not a parity; use N, E or O')
    if stopbits not in ("1", "2"):
        raise ValueError(f'"{stopbits}" is not a number of stop bits; use 1 or 2')
    return SerialPort(path, int(baud), parity.upper(), int(stopbits))


class DeviceSettings(Section):
    url: Annotated[Socket | SerialPort, PlainValidator(parse_url)] = Field(
        examples=["tcp://192.0.2.10:502"]
    )
    unit: int = Field(default=1, ge=0, le=255)
    timeout: Duration = 0.5

    @field_validator("unit")
    @classmethod
    def _can_answer(cls, unit: int, info: ValidationInfo) -> int:
        if "url" in info.data and info.data["url"].rtu_frames and not 1 <= unit <= 247:
            raise ValueError(
                "an RTU device has a unit from 1 to 247; use the one that is set on it"
            )
        return unit
