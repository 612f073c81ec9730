"""The gas that truly flows through a meter."""

from flowd.gas import GasState, fluid
from flowd.jit import Struct
from flowd.station import Meter
from flowsim.process import HOUR, Process


class TrueGas:
    """A meter's gas, whose density departs from the equation of state as far as is claimed."""

    def __init__(self, meter: Meter, process: Process) -> None:
        self._gases, self._name = process.gases, meter.settings.gas
        self._density_error = process.error(self.struct.u_equation)

    @property
    def struct(self) -> Struct:
        return self._gases[self._name]

    def at(self, pressure: float, temperature: float) -> GasState:
        state = fluid.state_at(self.struct, pressure, temperature)
        return state._replace(density=state.density * self._density_error)

    def flowrates(self, mass_flow: float, state: GasState) -> dict[str, float]:
        per_hour = mass_flow * HOUR
        return {
            "mass_flow": per_hour,
            "actual_flow": per_hour / state.density,
            "standard_flow": per_hour / float(self.struct.base_density),
            "energy_flow": per_hour * float(self.struct.calorific_value) / 1e6,
        }
