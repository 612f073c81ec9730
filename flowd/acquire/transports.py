"""Picks the kind of line for an endpoint."""

from flowd.acquire.line import Line
from flowd.acquire.rtu import RtuLine
from flowd.acquire.tcp import TcpLine
from flowd.station import SerialPort, Socket


def line_to(endpoint: Socket | SerialPort) -> Line:
    if isinstance(endpoint, Socket) and not endpoint.rtu_frames:
        return TcpLine(endpoint)
    return RtuLine(endpoint)
