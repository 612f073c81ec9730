"""A station's sums, laid out for their kernels."""

from typing import NamedTuple

import numpy as np

from flowd.gas import GAS
from flowd.jit import Struct, StructArray, layout, new_struct, struct_array
from flowd.meters import MAX_OUTPUTS, RANDOM_SOURCE, Portion
from flowd.station import ONE_WAY, Meter, Station, contributions, lump_term, place_in, terms_of

SUM = layout(
    meter=np.int64,
    members=(np.int64, 2),  # Its first row in their table, and the one after its last.
    terms=(np.int64, 2),
    gives=(np.int8, MAX_OUTPUTS),
    compared_output=np.int64,
    is_balance=np.bool_,
    picks_direction=np.bool_,  # By the sign of its net amount, and not as each member does.
)
MEMBER = layout(
    meter=np.int64,
    sign=np.float64,
    places=(np.int64, MAX_OUTPUTS),  # Of the sum's outputs in its result.
    contributions=(np.int64, 2),
    lump_term=np.int64,
    by_pulses=np.bool_,
    gas=np.int64,  # Or -1, if its composition's column is not taken apart.
    line=(np.int64, 2),  # The signals of its pressure and temperature, or -1.
)
CONTRIBUTION = layout(
    term=np.int64,
    source=np.int64,
    portion=np.int64,
    component=np.int64,
)
TERM = layout(
    column=np.int64,
    is_lump=np.bool_,
    both_ways=np.bool_,  # It is the same error in either direction. A meter's own need not be.
)


class SumTables(NamedTuple):
    sums: StructArray
    members: StructArray
    contributions: StructArray
    terms: StructArray
    gases: StructArray


def compared_output(total: Meter) -> int:
    """Mass is what a pipe conserves. Standard volume stands in where a member gives none."""
    has_mass = "mass_flow" not in total.prepared.absent_outputs
    return total.kind.output_index("mass_flow" if has_mass else "standard_flow")


def sum_tables(station: Station) -> SumTables:
    place = {name: index for index, name in enumerate(station.meters)}
    sums, members, parts, terms, gases = (list[Struct]() for _ in SumTables._fields)
    for total in station.sums:
        columns = terms_of(station, total)
        term_place = {term: len(terms) + index for index, term in enumerate(columns)}
        sums.append(
            new_struct(
                SUM,
                meter=place[total.name],
                members=(len(members), len(members) + len(total.members)),
                terms=(len(terms), len(terms) + len(columns)),
                gives=[output in total.output_places for output in range(MAX_OUTPUTS)],
                compared_output=compared_output(total),
                is_balance=total.is_balance,
                picks_direction=total.settings.measures_reverse and min(total.signs) < 0,
            )
        )
        terms += (
            new_struct(TERM, column=c, is_lump=c == RANDOM_SOURCE, both_ways=c not in ONE_WAY)
            for c in columns.values()
        )
        for member, sign in zip(total.members, total.signs, strict=True):
            own = list(contributions(station, total, member))
            by_component = any(each.portion == Portion.COMPONENT for each in own)
            line = (member.tag_of.get(name, "") for name in ("pressure", "temperature"))
            members.append(
                new_struct(
                    MEMBER,
                    meter=place[member.name],
                    sign=sign,
                    places=[place_in(member, each.name) or 0 for each in total.kind.outputs],
                    contributions=(len(parts), len(parts) + len(own)),
                    lump_term=term_place[lump_term(member)],
                    by_pulses=any(meter_input.counter for meter_input in member.tags),
                    gas=len(gases) if by_component else -1,
                    line=[station.columns.get(tag, -1) for tag in line],
                )
            )
            gases += [member.gas.as_analysed.struct] if by_component else []
            parts += (
                new_struct(
                    CONTRIBUTION,
                    term=term_place[each.term],
                    source=each.source,
                    portion=each.portion,
                    component=each.component,
                )
                for each in own
            )
    layouts = SUM, MEMBER, CONTRIBUTION, TERM, GAS
    return SumTables(*map(_table, (sums, members, parts, terms, gases), layouts))


def _table(rows: list[Struct], dtype: np.dtype[np.void]) -> StructArray:
    table = struct_array(len(rows), dtype)
    for index, row in enumerate(rows):
        table[index] = row
    return table
