"""What calibration tables have in common."""

from flowd import units
from flowd.gas import fluid
from flowd.gas.state import State
from flowd.meters.kind import Surroundings
from flowd.tables.table import Table


def line_states(table: Table, around: Surroundings) -> list[State]:
    """The meter's gas at the pressure and temperature of each point."""
    pressures = table.absolute_pressure("pressure", around.atmospheric_pressure)
    temperatures = table.positive("temperature", units.TEMPERATURE)
    states = []
    for index, (pressure, temperature) in enumerate(zip(pressures, temperatures, strict=True)):
        states.append(fluid.state_at(around.gas, pressure, temperature))
        if not states[-1].solved:
            raise table.problem(
                index, "the gas has no density here; check the pressure, temperature and units"
            )
    return states
