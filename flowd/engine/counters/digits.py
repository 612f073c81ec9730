"""The least by which a counter moves. For a totaliser, only its values show that."""

import numpy as np

from flowd.jit import Struct, kernel

_COARSEST, _FINEST = 100.0, 1e-9  # Last places, in units of the register.
_SIGHTINGS = 2


@kernel
def step_of(counter: Struct, memory: Struct) -> float:
    """One pulse, or one step of the last digit."""
    if memory.digit.sightings >= _SIGHTINGS:
        return float(memory.digit.size)
    return _resolution(counter, memory)


@kernel
def _resolution(counter: Struct, memory: Struct) -> float:
    place = min(memory.digit.last_place or counter.scale, counter.scale)
    return float(max(place, counter.precision * abs(memory.count.position)))


@kernel
def note_value(counter: Struct, memory: Struct) -> None:
    """Find the last decimal place. Noughts at the end may be chance, until that place moves."""
    digit = memory.digit
    position = memory.latest.position
    place = digit.last_place or _COARSEST * counter.scale
    slack = max(counter.precision, 1e-14) * abs(position)
    while place > _FINEST * counter.scale and _remainder(position, place) > slack:
        place /= 10
    digit.last_place = place
    change = abs(abs(position - memory.count.position) - digit.advances[0])
    if place > counter.scale and abs(change - place) <= slack:
        digit.size = place
        digit.sightings = _SIGHTINGS


@kernel
def note_advance(counter: Struct, memory: Struct, advance: float) -> None:
    """Find a step of any size, such as a cubic foot in m³: it makes odd advances among even ones.

    The step holds for as long as every advance is a multiple of it.
    """
    digit = memory.digit
    rounding = 2 * _resolution(counter, memory)
    if digit.size and not _is_multiple(advance, digit.size, rounding):
        digit.size = 0.0
        digit.sightings = 0
    odd_by = abs(digit.advances[0] - advance)
    was_odd = abs(digit.advances[1] - advance) <= rounding and odd_by > 2 * rounding
    if was_odd and abs(odd_by - digit.size) <= rounding:
        digit.sightings += 1
    elif was_odd and not 0 < digit.size < odd_by and _is_multiple(advance, odd_by, rounding):
        digit.size = odd_by
        digit.sightings = 1
    digit.advances[1] = digit.advances[0]
    digit.advances[0] = advance


@kernel
def _is_multiple(advance: float, step: float, rounding: float) -> bool:
    return _remainder(advance, step) <= rounding * (1 + advance / step)


@kernel
def _remainder(number: float, step: float) -> float:
    return float(abs(number - step * np.rint(number / step)))
