"""Checks a package: its checksums, the ledger's rows in it, and that its files follow from them."""

import hashlib
import json
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path

from flowd.accounting.package import contents
from flowd.accounting.package.manifest import FINGERPRINT, FORMAT, MANIFEST, Manifest
from flowd.engine import BUILD, VERSION
from flowd.errors import InputError
from flowd.ledger import LedgerError, Verdict, Window, open_file, rebuild, verify

_LONGEST_LINE = 64 * 1024**2
_UNREADABLE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, sqlite3.Error),
    *(LedgerError, ValueError, TypeError, LookupError, OverflowError),
)


def check_package(path: Path, progress: Callable[[float], None]) -> tuple[Manifest | None, Verdict]:
    manifest = None
    try:
        with zipfile.ZipFile(path) as package:
            manifest = _manifest_of(package)
            if problems := list(_altered_files(package, manifest)):
                return manifest, Verdict(problems=problems)
            return manifest, _check_rows(package, manifest, progress)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be checked ({error.strerror}); check the name and the disk"
        ) from None
    except _UNREADABLE as error:
        cause = " ".join(str(error).split())[:300]
        return manifest, Verdict(problems=[f"{path} is damaged, or is no audit package ({cause})"])


def _manifest_of(package: zipfile.ZipFile) -> Manifest:
    with package.open(MANIFEST) as file, package.open(FINGERPRINT) as beside:
        text, fingerprint = file.read(_LONGEST_LINE), beside.read(1000)
    if hashlib.sha256(text).hexdigest().encode() != fingerprint[:64]:
        raise ValueError(f"{MANIFEST} does not match {FINGERPRINT}")
    if (found := json.loads(text)["flowd_audit_package"]) > FORMAT:
        raise InputError(
            f"{package.filename}: has format {found}, which is of a later flowd; upgrade this one"
        )
    manifest = Manifest.model_validate_json(text)
    if (manifest.to_bytes(), manifest.fingerprint_line) != (text, fingerprint):
        raise ValueError(f"{MANIFEST} or {FINGERPRINT} is not as flowd writes it")
    return manifest


def _altered_files(package: zipfile.ZipFile, manifest: Manifest) -> Iterator[str]:
    names = [name for name in package.namelist() if not name.endswith("/")]
    yield from (f"{name}: is missing" for name in manifest.sha256 if name not in names)
    for name in dict.fromkeys(names):
        if names.count(name) > 1:
            yield f"{name}: is there twice"
        elif name not in (*manifest.sha256, MANIFEST, FINGERPRINT):
            yield f"{name}: was added"
        elif name in manifest.sha256:
            with package.open(name) as file:
                if _checksum(iter(partial(file.read, 1 << 20), b"")) != manifest.sha256[name]:
                    yield f"{name}: does not match its checksum"


def _check_rows(
    package: zipfile.ZipFile, manifest: Manifest, progress: Callable[[float], None]
) -> Verdict:
    """So that an edit does not pass by mending the checksums too."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        names = contents.JOURNAL, contents.INPUTS, contents.CONFIGS
        files = (stack.enter_context(package.open(name)) for name in names)
        lines = [iter(partial(file.readline, _LONGEST_LINE), b"") for file in files]
        rebuild(path := Path(folder, "ledger.sqlite"), manifest.station, manifest.extent, *lines)
        reader = stack.enter_context(open_file(path))
        assert reader
        verdict = verify(reader, Window(), progress)
        if not verdict.problems:
            is_same_flowd = (manifest.version, manifest.build) == (VERSION, BUILD)
            worked = contents.worked_files(reader, manifest) if is_same_flowd else ()
            verdict.problems = [
                f"{name}: does not follow from the ledger's rows"
                for name, made in chain(contents.lasting_files(reader, manifest), worked)
                if _checksum(made) != manifest.sha256.get(name)
            ]
        return verdict


def _checksum(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()
