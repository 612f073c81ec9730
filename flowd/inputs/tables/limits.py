"""How large an input may be. Each limit is far above real use."""

from pathlib import Path

from flowd.errors import InputError

LINE = 4_000_000
COLUMNS = 50_000
SHEET_ROWS = 1_048_576
"""As many as Excel has."""
READ_WHOLE = 20_000_000
"""Characters in a file that is not streamed: a station, a model, any table but a log."""
PIPE_SECONDS = 1.0
"""For such a file to arrive, if it comes through a pipe."""
UNPACKED_PART = 2_000_000_000
"""Bytes in a workbook, or in one row group of a Parquet file."""
_EXPANSION, _HARMLESS = 500, 20_000_000


def check_expansion(path: Path, packed: int, unpacked: int) -> None:
    if unpacked > max(_HARMLESS, _EXPANSION * packed):
        raise InputError(
            f"{path}: unpacks to over {_EXPANSION} times its size, which no real table does; "
            "if it is one, save it as plain CSV"
        )


def check_columns(path: Path, count: int) -> None:
    if count > COLUMNS:
        raise InputError(f"{path}: has over {COLUMNS:,} columns; export fewer")


def check_part(path: Path, unpacked: int) -> None:
    if unpacked > UNPACKED_PART:
        raise InputError(
            f"{path}: unpacks to over {UNPACKED_PART / 1e9:g} GB at once; save it as CSV"
        )


def too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: holds over {READ_WHOLE / 1e6:g} MB, and only a log may; check the path"
    )
