"""An ultrasonic meter: a linear meter of volume that also reports the speed of sound."""

import math

from flowd.jit import Struct, StructArray, kernel
from flowd.meters.flags import Flag
from flowd.meters.kind import MeterContext, PreparedMeter
from flowd.meters.linear import calibration
from flowd.meters.linear.kernel import measure_volume
from flowd.meters.linear.settings import UltrasonicSettings
from flowd.meters.single_phase import MASS

_TYPICAL_ZERO = 0.005  # m/s


def prepare(settings: UltrasonicSettings, context: MeterContext) -> PreparedMeter:
    prepared = calibration.prepare(settings, context)
    prepared.parameters.speed_of_sound_tolerance = settings.speed_of_sound_tolerance
    zero = settings.zero_stability
    if zero is None:
        zero = _TYPICAL_ZERO * math.pi / 4 * settings.pipe_diameter**2
        prepared = prepared._replace(assumed={"zero_stability": f"{_TYPICAL_ZERO * 1e3:g} mm/s"})
    prepared.parameters.u_zero = zero / 2
    return prepared._replace(optional_inputs={"speed_of_sound": ()})


@kernel
def measure(
    element: object,
    meter: Struct,
    gas: Struct,
    memory: Struct,
    inputs: Struct,
    members: StructArray,
    result: Struct,
    detail: Struct,
) -> None:
    """A speed of sound other than the gas's means a wrong composition, temperature or transducer.

    Gas at rest settles in layers of different temperature, so then the two are not compared.
    """
    detail.speed_of_sound = measure_volume(meter, gas, inputs, result, detail)
    difference = inputs.speed_of_sound.value / detail.speed_of_sound - 1
    detail.speed_of_sound_difference = difference
    of_signal = 2 * inputs.speed_of_sound.u / detail.speed_of_sound
    allowed = math.hypot(meter.speed_of_sound_tolerance, of_signal)
    if abs(difference) > allowed and result.value[MASS] != 0:
        result.flags |= Flag.SPEED_OF_SOUND_DIFFERS
