"""Print the station's public key, which checks its signatures.

Example: flowd key station.toml
"""

from flowd.cli.arguments import station_or_last
from flowd.cli.parameters import StationFile
from flowd.errors import InputError
from flowd.ledger import LedgerError, read_key


def main(path: StationFile) -> None:
    folder = station_or_last(path).data_dir
    try:
        # Not the ledger's copy: a forged ledger would have the forger's.
        key = read_key(folder)
    except LedgerError as error:
        raise InputError(str(error)) from None
    if key is None:
        raise InputError(f"{folder} has no key yet; `flowd run` makes one there")
    print(key.public.pem, end="")
