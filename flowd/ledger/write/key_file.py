"""The station's private key, in a file that only the data directory's user can read."""

from contextlib import suppress
from pathlib import Path

from flowd.ledger.format.database import LedgerError
from flowd.ledger.format.signatures import PrivateKey
from flowd.ledger.write.drafts import draft_of, give_to_the_folders_owner, put_in_place

KEY_NAME = "station.key"


def read_key(folder: Path) -> PrivateKey | None:
    """None if there is none, or if its file is damaged. Raises LedgerError."""
    path = folder / KEY_NAME
    try:
        with suppress(ValueError):
            return PrivateKey.from_pem(path.read_bytes()) if path.is_file() else None
    except OSError as error:
        raise LedgerError(
            f"{path} cannot be read ({error.strerror}); run flowd as the user who owns it"
        ) from None
    return None


def key_for_writing(folder: Path) -> PrivateKey:
    """The station's key, which is made now if there is none. The caller has the folder's lock."""
    if key := read_key(folder):
        return key
    key, path = PrivateKey.new(), folder / KEY_NAME
    with draft_of(path, mode=0o600) as draft:
        draft.write_bytes(key.to_pem())
        give_to_the_folders_owner(draft)
        if path.exists():  # Billing must go on, and someone may yet be able to mend it.
            path.replace(path.with_name(f"{KEY_NAME}.damaged"))
        put_in_place(draft, path)
    return key
