"""What calibration tables have in common."""

from flowd.gas import GasState, fluid
from flowd.inputs import units
from flowd.inputs.tables import Table
from flowd.meters.kind import MeterContext


def line_states(table: Table, context: MeterContext) -> list[GasState]:
    """The meter's gas at the pressure and temperature of each point."""
    pressures = table.absolute_pressure("pressure", context.atmospheric_pressure)
    temperatures = table.positive("temperature", units.TEMPERATURE)
    states = []
    for index, (pressure, temperature) in enumerate(zip(pressures, temperatures, strict=True)):
        states.append(fluid.state_at(context.gas, pressure, temperature))
        if not states[-1].solved:
            raise table.problem(
                index, "the gas has no density here; check the pressure, temperature and units"
            )
    return states
