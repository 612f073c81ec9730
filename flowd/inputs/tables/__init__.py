"""The one reader of users' tables, as they come from spreadsheets and historians."""

from flowd.inputs.tables.dates import (
    SERIAL_DAYS,
    SERIAL_ZERO,
    UNREADABLE_TIME,
    DateOrder,
    date_meanings,
    find_date_order,
    parse_zone,
    read_moment,
)
from flowd.inputs.tables.header import (
    Column,
    inert,
    letters,
    loosely,
    one_unit,
    split_header,
    trimmed,
    unbracketed,
    unit_at_end,
)
from flowd.inputs.tables.heading import DATE_OR_TIME, UNIT_WORDS, holds_values
from flowd.inputs.tables.numbers import AmbiguousError, NumberReader, marks_that_fit, split_cell
from flowd.inputs.tables.opening import OpenTable, open_table
from flowd.inputs.tables.rows import Cells, Note, Notes, Row, RowBlock
from flowd.inputs.tables.stream import Dialect, TableStream, is_summary
from flowd.inputs.tables.table import Table

__all__ = [
    "DATE_OR_TIME",
    "SERIAL_DAYS",
    "SERIAL_ZERO",
    "UNIT_WORDS",
    "UNREADABLE_TIME",
    "AmbiguousError",
    "Cells",
    "Column",
    "DateOrder",
    "Dialect",
    "Note",
    "Notes",
    "NumberReader",
    "OpenTable",
    "Row",
    "RowBlock",
    "Table",
    "TableStream",
    "date_meanings",
    "find_date_order",
    "holds_values",
    "inert",
    "is_summary",
    "letters",
    "loosely",
    "marks_that_fit",
    "one_unit",
    "open_table",
    "parse_zone",
    "read_moment",
    "split_cell",
    "split_header",
    "trimmed",
    "unbracketed",
    "unit_at_end",
]
