"""An ultrasonic meter: a linear meter of volume that also reports the speed of sound."""

from flowd.jit import Struct, StructArray, kernel
from flowd.meters.flags import Flag
from flowd.meters.kind import MeterContext, PreparedMeter
from flowd.meters.linear import calibration
from flowd.meters.linear.kernel import measure_volume
from flowd.meters.linear.settings import UltrasonicSettings
from flowd.meters.single_phase import MASS


def prepare(settings: UltrasonicSettings, context: MeterContext) -> PreparedMeter:
    prepared = calibration.prepare(settings, context)
    prepared.parameters.speed_of_sound_tolerance = settings.speed_of_sound_tolerance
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
    if abs(difference) > meter.speed_of_sound_tolerance and result.value[MASS] != 0:
        result.flags |= Flag.SPEED_OF_SOUND_DIFFERS
