"""A bank of masters in the station file."""

from pydantic import Field

from flowd.errors import suggest
from flowd.jit import new_struct
from flowd.meters.kind import LineSettings, MeterContext, PreparedMeter
from flowd.meters.sum.kernel import MASTER_BANK, MOST_MASTERS


class MasterBankSettings(LineSettings):
    """Its pressure and temperature are those at the meter under test."""

    masters: list[str] = Field(min_length=1, max_length=MOST_MASTERS, examples=[["MM-1", "MM-2"]])

    @property
    def members(self) -> list[str]:
        return self.masters


def prepare(settings: MasterBankSettings, context: MeterContext) -> PreparedMeter:
    turbines = {name: each for name, each in context.meters.items() if each.kind == "turbine"}
    for name in settings.masters:
        if name not in turbines:
            raise ValueError(f'its master "{name}" is no turbine meter; {suggest(name, turbines)}')
        if settings.masters.count(name) > 1:
            raise ValueError(f"its master {name} would count twice; list it once")
        if turbines[name].measures_reverse:
            raise ValueError(f"its master {name} measures both directions; remove its direction")
        if turbines[name].gas != settings.gas:
            raise ValueError(f"its master {name} carries another gas; give both the same")

    masters = [turbines[name] for name in settings.masters]
    parameters = new_struct(MASTER_BANK, count=len(masters))
    for key in ("pressure", "temperature"):
        tags = [getattr(each, key) for each in (settings, *masters)]
        parameters[f"{key}_transmitters"][: len(masters)] = list(map(tags.index, tags[1:]))
    return PreparedMeter(parameters, summary=f"the sum of {', '.join(settings.masters)}")
