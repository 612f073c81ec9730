"""What all linear meters declare."""

from flowd.inputs import units
from flowd.meters import single_phase
from flowd.meters.kind import LINE_MEANS, Detail, MeterInput, MeterKind, line_inputs, source_names
from flowd.meters.linear import kernel
from flowd.meters.linear.calibration import prepare
from flowd.meters.linear.monte_carlo import draw
from flowd.meters.linear.settings import LinearSettings


def linear_kind(name: str, settings: type[LinearSettings]) -> MeterKind:
    return MeterKind(
        name=name,
        settings=settings,
        inputs=(
            *line_inputs(needs_uncertainty=True),
            MeterInput("frequency", units.FREQUENCY, serves_as="rate"),
            MeterInput(
                "pulses", units.NUMBER, needs_uncertainty=False, counter=True, serves_as="rate"
            ),
            MeterInput("flow", units.VOLUME_FLOW, serves_as="rate"),
        ),
        outputs=single_phase.OUTPUTS,
        sources=source_names(single_phase.GasSource, kernel.LinearSource),
        flags=kernel.FLAGS,
        details=(*single_phase.DETAILS, Detail("k_factor", "1/m3")),
        means=LINE_MEANS,
        counted_output="actual_flow",
        prepare=prepare,
        kernel=kernel,
        draw=draw,
    )


KINDS = (linear_kind("turbine", LinearSettings),)
