"""The formats of a statement or a bill, and where it is written."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from flowd.errors import InputError
from flowd.inputs import check_creatable


class Format(StrEnum):
    TEXT = "text"
    CSV = "csv"
    XLSX = "xlsx"


OutputFormat = Annotated[Format, Option("--format", help="How to write it.")]
OutputFile = Annotated[
    Path | None, Option(metavar="FILE", help="A new .csv or .xlsx file to write.")
]


def form_of(output_format: Format, output: Path | None, *, as_json: bool) -> str:
    """One of text, json, csv and xlsx. Raises InputError if it could not be written."""
    form = "json" if as_json else output_format.value
    if output and form == "text":
        form = output.suffix.lower().removeprefix(".")
        if form not in ("csv", "xlsx", "json"):
            raise InputError(f"{output}: name a .csv, .xlsx or .json file, or give --format")
    if form == "xlsx" and not output and sys.stdout.isatty():
        raise InputError("a workbook cannot be shown here; add --output FILE.xlsx")
    if output:
        check_creatable(output)
    return form


def write(content: bytes, output: Path | None) -> None:
    if output is None:
        sys.stdout.buffer.write(content)
        return
    try:
        output.write_bytes(content)
    except OSError as error:
        output.unlink(missing_ok=True)
        raise InputError(f"{output}: cannot be written ({error.strerror}); name another") from None
