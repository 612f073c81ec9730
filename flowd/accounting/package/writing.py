"""Makes a package."""

import hashlib
import zipfile
from collections.abc import Iterable, Mapping
from itertools import chain, islice
from pathlib import Path

from flowd.accounting.contract_time import ContractDays
from flowd.accounting.package import contents
from flowd.accounting.package.manifest import FINGERPRINT, MANIFEST, Manifest
from flowd.accounting.statements import entries_behind
from flowd.engine import BUILD, REVISION, VERSION
from flowd.errors import InputError
from flowd.ledger import Excerpt, ExpiredError, draft_of, put_in_place
from flowd.model import format_time

_LINES_PER_WRITE = 1000


def write_package(
    excerpt: Excerpt, days: ContractDays, target: Path, who: Mapping[str, str], now: int
) -> Manifest:
    """Raises InputError or LedgerError."""
    reader, window = excerpt.reader, days.window
    extent = excerpt.extent_of(window, entries_behind(reader, days))
    deleted_until = reader.deleted_until()
    if not (extent.last_cycle or next(reader.entries_of("hour", window), None)):
        raise InputError(f"the ledger has nothing of {days.name}; check the date")
    reader.last_entry = extent.last_entry  # The daemon goes on adding to it.
    is_cut = deleted_until is not None and deleted_until > window.start
    manifest = Manifest(
        station=reader.head().station,
        period=days.name,
        timezone=days.timezone,
        contract_hour=days.contract_hour,
        calendar_changes=days.fields().get("calendar_changes", []),
        window=window,
        made=format_time(now),
        by=who["by"],
        reason=who["reason"],
        version=VERSION,
        revision=REVISION,
        build=BUILD,
        inputs_deleted_until=format_time(deleted_until or 0) if is_cut else None,
        extent=extent,
    )
    files = chain(
        [(contents.INPUTS, excerpt.input_lines(extent))],  # First, since its start may expire.
        [(contents.JOURNAL, excerpt.journal_lines(extent))],
        [(contents.CONFIGS, excerpt.config_lines(reader.configs()))],
        contents.lasting_files(reader, manifest),
        contents.worked_files(reader, manifest),
    )
    try:
        with draft_of(target) as draft:
            with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as package:
                checksums = {name: _add(package, name, lines) for name, lines in files}
                manifest = manifest.model_copy(update={"sha256": checksums})
                package.writestr(MANIFEST, manifest.to_bytes())
                package.writestr(FINGERPRINT, manifest.fingerprint_line)
            put_in_place(draft, target)
    except ExpiredError:
        raise InputError(
            "a limit of the ledger deleted some of this time meanwhile; try again"
        ) from None
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}); name another") from None
    return manifest


def _add(package: zipfile.ZipFile, name: str, lines: Iterable[bytes]) -> str:
    digest, remaining = hashlib.sha256(), iter(lines)
    with package.open(name, "w", force_zip64=True) as file:
        while chunk := b"".join(islice(remaining, _LINES_PER_WRITE)):
            digest.update(chunk)
            file.write(chunk)
    return digest.hexdigest()
