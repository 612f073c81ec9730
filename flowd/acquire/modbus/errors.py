"""The ways in which a read can fail. Each `cause` is a name under which failures are counted."""

from pymodbus.constants import ExcCodes

REPLY_MAY_FOLLOW = (ExcCodes.ACKNOWLEDGE, ExcCodes.GATEWAY_NO_RESPONSE)
"""The exceptions after which the device's own reply may still come."""
WORTH_RETRYING = (ExcCodes.DEVICE_BUSY, ExcCodes.GATEWAY_NO_RESPONSE)
BUSY = (ExcCodes.ACKNOWLEDGE, ExcCodes.DEVICE_BUSY)
FROM_GATEWAY = (ExcCodes.GATEWAY_PATH_UNAVIABLE, ExcCodes.GATEWAY_NO_RESPONSE)
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "acknowledged, and still at work",
    6: "device busy",
    10: "gateway path unavailable",
    11: "no reply behind the gateway",
}


class ReadError(Exception):
    """A read gave no registers."""

    cause: str


class LinkError(ReadError):
    """The socket or the serial port cannot be used, by any of its devices."""

    cause = "connection"


class NoReplyError(ReadError):
    """No matching reply came in time. One may still come."""

    cause = "silence"


class ClosedError(NoReplyError):
    cause = "connection"


class NoiseError(NoReplyError):
    cause = "noise"


class LateReplyError(NoReplyError):
    cause = "late"


class WrongUnitError(NoReplyError):
    cause = "wrong_unit"


class WrongReplyError(NoReplyError):
    """The unit answered, but not what was asked."""

    cause = "wrong_reply"


class GatewayError(NoReplyError):
    """The gateway answered, and the unit behind it did not."""

    cause = "gateway"


class OutOfStepError(NoReplyError):
    """The unit's reply could not be told from a late one to an earlier request."""

    cause = "out_of_step"


class BusyError(ReadError):
    cause = "busy"


class RefusedError(ReadError):
    """The device will not give these registers together, or one of them at all."""

    cause = "refused"


def exception_error(code: int) -> ReadError:
    message = f"refused with exception {code} ({_EXCEPTIONS.get(code, 'unknown')})"
    if code in BUSY:
        return BusyError(message)
    return GatewayError(message) if code in FROM_GATEWAY else RefusedError(message)
