"""The daemon's hold on its ledger. Every call may wait for the disk, and may raise LedgerError."""

import os
import secrets
import sqlite3
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from flowd.engine import EngineState
from flowd.errors import InputError
from flowd.inputs import units
from flowd.ledger.format import database
from flowd.ledger.format.database import DamagedError, LedgerError
from flowd.ledger.format.mark import HighWaterMark, read_mark, was_touched, write_mark
from flowd.ledger.format.rows import Head
from flowd.ledger.format.segments import BrokenChainError
from flowd.ledger.format.signatures import PrivateKey
from flowd.ledger.read.reader import Reader, open_reader
from flowd.ledger.read.recompute import Configurations, Recomputer, UnloadableError, stored_station
from flowd.ledger.recovery.copies import compared_with_original
from flowd.ledger.recovery.resuming import mark_for
from flowd.ledger.write.key_file import key_for_writing
from flowd.ledger.write.transaction import LedgerEnd, Transaction
from flowd.model import event
from flowd.station import STATION_TEXT, Station

_BASE_KEYS = "base_pressure", "base_temperature", "combustion_temperature"
_QUICKLY_CHECKED = 20_000_000  # Bytes. A larger file is checked while metering goes on.


class Store:
    def __init__(self, station: Station, epoch: str) -> None:
        self.end = LedgerEnd(Head(station.name), EngineState(epoch))
        """As of the last commit, or of a ledger that is not yet written."""
        self.mark = HighWaterMark()
        self.last_station: Station | None = None
        """The station of the last cycle that was loaded."""
        self.recomputed_exactly = True
        self.needs_checking = False
        self._station, self._folder = station, station.data_dir
        self._path = station.data_dir / database.FILE_NAME
        self._lock: int | None = None
        self._connection: sqlite3.Connection | None = None
        self._key: PrivateKey | None = None
        self._inode = 0
        self._damage: tuple[int, DamagedError] | None = None
        self._synced_mark: HighWaterMark | None = None
        self._lost_last_segment = False

    @property
    def head(self) -> Head:
        return self.end.head

    @property
    def public_key(self) -> str | None:
        """As PEM, once the key has been used."""
        return self._key.public.pem if self._key else None

    @property
    def state(self) -> EngineState:
        return self.end.state

    def load(self, *, new_epoch: bool = False, moved: bool = False) -> None:
        """Claim the data directory, and take up where its ledger left off."""
        found_format = 0
        try:
            with self._guarded():
                self._claim()
                with open_reader(self._folder, alone=True) as reader:
                    if reader:
                        self._take_up(reader)
                        found_format = reader.format
                        self.needs_checking = self._path.stat().st_size > _QUICKLY_CHECKED
                        if not self.needs_checking:
                            _check(reader)
        finally:
            if found := read_mark(self._folder):
                found = compared_with_original(found, moved=moved)
                if found.running_in and was_touched(self._folder, found):
                    found = replace(found, running_in="(unknown)")  # It may be of an earlier cycle.
            self.mark = mark_for(
                found,
                self.head,
                self.state.epoch,
                expected=found_format > 1,
                new_epoch=new_epoch and self.head.cycle > 0,
            )
            if self._lost_last_segment:
                self.mark = replace(self.mark, restored=self.mark.restored or {"cause": "behind"})

    def rehearse(self) -> None:
        """Read what a start would take up, and change nothing. Another flowd may be running."""
        with open_reader(self._folder) as reader:
            if reader:
                with reader.instant():
                    self._take_up(reader)
        if self._lost_last_segment:
            raise LedgerError(f"{self._path}: this flowd cannot load its last configuration")

    def _take_up(self, reader: Reader) -> None:
        head = reader.head()
        if head.station != self._station.name:
            raise InputError(
                f"{self._station.path}: station.data_dir: {self._path} belongs to the station "
                f'"{head.station}"; give "{self._station.name}" a data_dir of its own'
            )
        stored = reader.state_at_stop()
        state = stored or (self._recomputed_state(reader, head) if head.cycle else self.state)
        if head.cycle and state.cycle != head.cycle:
            raise DamagedError(self._path, f"it does not end as it did, with cycle {head.cycle}")
        if head.config:
            self.last_station = self._station_of(reader, head.config)
        self.end = LedgerEnd(head, state, keeps_state=stored is not None and head.cycle > 0)

    def _recomputed_state(self, reader: Reader, head: Head) -> EngineState:
        starts = reader.segment_starts(head.cycle)
        if not starts or (segment := reader.segment(starts[-1])) is None:
            raise DamagedError(self._path, "its last checkpoint is missing")
        configs = Configurations(reader, self._station)
        try:
            state, self.recomputed_exactly = Recomputer().last_state(configs, segment)
        except UnloadableError:  # Better to lose one segment's gas, and say so, than the totals.
            state, self._lost_last_segment = replace(segment.state_before(), cycle=head.cycle), True
        return state

    def _station_of(self, reader: Reader, config: str) -> Station:
        """If this flowd cannot load it, the present one with its base conditions."""
        if config == self._station.config:
            return self._station
        try:
            return stored_station(reader, config)
        except UnloadableError:
            then = tomllib.loads(reader.texts(config)[STATION_TEXT])["station"]
            base = {key: units.split_quantity(then[key]) for key in _BASE_KEYS}
            in_si = {key: unit.to_si(number) for key, (number, unit) in base.items()}
            return replace(self._station, settings=self._station.settings.model_copy(update=in_si))

    def check(self) -> None:
        """Look through the whole file. It may run beside a transaction."""
        try:
            with open_reader(self._folder) as reader:
                if reader:
                    _check(reader)
        except DamagedError as error:
            self._damage = self._inode_now(), error
            raise

    @contextmanager
    def transaction(self, running_in: str = "") -> Iterator[Transaction]:
        """All that is added within the context is on the disk when it ends, or none of it is.

        The mark then says that flowd is `running_in` that boot, or by default that it has stopped.
        """
        with self._guarded():
            connection, key = self._connected()
            connection.execute("BEGIN IMMEDIATE")
            end, found = self.end, database.format_of(connection)
            if found < database.FORMAT:
                database.create_tables(connection)
            if not found:
                # If the old file was moved away, its totals go on, and its chains do not.
                old = end.head
                head = Head(old.station, secrets.token_hex(8), boot=old.boot, origin=old.origin)
                end = LedgerEnd(head, end.state)
            transaction = Transaction(connection, Reader(self._path, connection), end, key)
            if self.head.identity not in ("", end.head.identity):
                message = "the ledger was moved or deleted; its totals go on in this new one"
                transaction.add_entry(event(self.state.time, "ledger_replaced", message))
            elif 0 < found < database.FORMAT:
                message = f"the ledger was migrated from format {found} to {database.FORMAT}"
                transaction.add_entry(event(self.state.time, "ledger_migrated", message))
            try:
                yield transaction
                transaction.finish()
            except BrokenChainError:
                raise
            except (AttributeError, TypeError, ValueError, sqlite3.DataError) as error:
                raise LedgerError(
                    f"{self._path} is sound, but flowd failed to store something ({error!r})"
                ) from error
            added_cycles = transaction.state is not self.state
            with_epoch = self.mark.with_epoch(transaction.state.epoch)
            if added_cycles and with_epoch != self.mark:
                self._keep_mark(with_epoch)  # First, or after a crash the ledger would be foreign.
            connection.execute("COMMIT")
            self.end = transaction.end
            mark = self.mark.advanced(self.head.cycle, self.head.last_records)
            if added_cycles:
                mark = mark.caught_up_with(self.head.identity)
            self._keep_mark(replace(mark, running_in=running_in))

    def mark_published(self, cycle: int, last_records: Mapping[str, int]) -> None:
        """Note what was published while the ledger failed, if the disk takes even that."""
        self._keep_mark(self.mark.advanced(cycle, last_records))

    def close(self) -> None:
        self._disconnect()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _keep_mark(self, mark: HighWaterMark) -> None:
        self.mark, without_cycle = mark, replace(mark, cycle=0, place=None)
        with suppress(OSError):  # The ledger itself is worth keeping without it.
            self.mark = write_mark(self._folder, mark, sync=without_cycle != self._synced_mark)
            self._synced_mark = without_cycle

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with database.explained(self._path):
                yield
        except BaseException as error:
            self._disconnect()  # That rolls back.
            if isinstance(error, DamagedError):
                self._damage = self._inode_now(), error
            raise

    def _claim(self) -> None:
        folder = self._folder
        if self._lock is not None and not (
            folder.exists() and os.path.samestat(os.fstat(self._lock), folder.stat())
        ):
            self.close()
        if self._lock is None:
            self._lock = database.lock(folder)

    def _connected(self) -> tuple[sqlite3.Connection, PrivateKey]:
        inode = self._inode_now()
        if self._damage and self._damage[0] == inode:
            raise self._damage[1].with_traceback(None)
        self._damage = None
        # SQLite would go on writing to a file that has been deleted or moved.
        if self._connection and self._key and self._inode == inode:
            return self._connection, self._key
        self._disconnect()
        self._claim()
        with open_reader(self._folder) as reader:
            found = reader.head() if reader else self.head
        if (found.digest, found.entry_hash) != (self.head.digest, self.head.entry_hash):
            raise LedgerError(
                f"{self._path} is not where this flowd left it; restart flowd to use it"
            )
        self._synced_mark = None
        self._keep_mark(self.mark)  # First, so that a ledger never stands without one.
        self._key = key_for_writing(self._folder)
        self._connection = database.connect(self._path, writable=True)
        self._inode = self._inode_now()
        return self._connection, self._key

    def _disconnect(self) -> None:
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
            self._connection = None

    def _inode_now(self) -> int:
        try:
            return self._path.stat().st_ino
        except OSError:
            return 0


def _check(reader: Reader) -> None:
    for fault in reader.structural_faults():
        raise DamagedError(reader.path, " ".join(fault.split())[:200])
