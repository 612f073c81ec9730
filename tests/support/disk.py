"""A simulated disk under SQLite: it can be full, and it knows what a kill or a power cut leaves.

It wraps the write and sync calls of SQLite's own file system layer, and `os.fsync`.
"""

import _sqlite3
import ctypes
import os
import shutil
from contextlib import contextmanager
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_int64, c_void_p
from pathlib import Path

_SQLITE_FULL = 13
_Open = CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p, c_int, c_void_p)
_Write = CFUNCTYPE(c_int, c_void_p, c_void_p, c_int, c_int64)
_Sync = CFUNCTYPE(c_int, c_void_p, c_int)
_IN_USE = []  # A test that fails leaves files open, and SQLite calls their methods later.


class _Vfs(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("version", "file_size", "longest_path")),
        *(("next", c_void_p), ("name", c_char_p), ("data", c_void_p), ("open", _Open)),
        ("others", c_void_p * 15),
    )


class _Methods(ctypes.Structure):
    _fields_ = (
        *(("version", c_int), ("close", c_void_p), ("read", c_void_p), ("write", _Write)),
        *(("truncate", c_void_p), ("sync", _Sync), ("others", c_void_p * 13)),
    )


def files_in(folder):
    """By name. SQLite's index of the log is shared memory, which it builds anew."""
    files = (path for path in folder.glob("*") if path.is_file() and path.suffix != ".sqlite-shm")
    return {path.name: path.read_bytes() for path in files}


class Disk:
    def __init__(self, folder):
        self.folder, self.is_full = folder, False
        self._inodes = folder.with_name("inodes")
        self._inodes.mkdir()
        self._synced = {self._inode(folder / name): own for name, own in files_in(folder).items()}
        self._countdown, self._left = None, None
        self._paths, self._methods = {}, {}

    def crash_after(self, operations, *, power):
        """Take what would be left if the end came after so many more writes and syncs."""
        self._countdown, self._power, self._left = operations, power, None

    @property
    def has_crashed(self):
        return self._left is not None

    def crash(self):
        """Now, unless it has happened."""
        if self._left is None:
            self._countdown, self._left = None, {}
            for name, content in files_in(self.folder).items():
                inode = self._inode(self.folder / name)
                self._left[name] = inode, self._synced.get(inode, b"") if self._power else content

    def come_back(self):
        """With what the crash left, whatever was written afterwards."""
        left, self._left = self._left, None
        self._empty()
        for name, (inode, content) in left.items():
            os.link(inode, self.folder / name)
            inode.write_bytes(content)

    def replace_files(self, files, *, in_place=False):
        """With new files as after `rm`, or by writing over those that are there."""
        if not in_place:
            self._empty()
        for path in self.folder.iterdir():
            if path.is_file() and path.name not in files:
                path.unlink()
        for name, content in files.items():
            (self.folder / name).write_bytes(content)
            self._synced[self._inode(self.folder / name)] = content

    def _empty(self):
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()

    def _inode(self, path):
        """A second name for the file, so that it is the same file after a crash."""
        if not (kept := self._inodes / str(path.stat().st_ino)).exists():
            os.link(path, kept)
        return kept

    def _count(self):
        if self._countdown is not None:
            self._countdown -= 1
            if self._countdown < 0:
                self.crash()

    def _note_sync(self, path):
        if path.parent == self.folder and path.is_file() and not self.has_crashed:
            self._count()
            if not self.has_crashed:
                self._synced[self._inode(path)] = path.read_bytes()

    def _watched(self, table):
        """A copy of a file's methods, with these two in place of its own."""
        real = _Methods.from_address(table)

        def write(file, *arguments):
            self._count()
            return _SQLITE_FULL if self.is_full else real.write(file, *arguments)

        def sync(file, flags):
            self._note_sync(self._paths[file])
            return 0

        methods = _Methods.from_buffer_copy(real)
        methods.write, methods.sync = _Write(write), _Sync(sync)
        return methods

    @contextmanager
    def mounted(self, monkeypatch):
        library = ctypes.CDLL(_sqlite3.__file__)
        library.sqlite3_vfs_find.restype = POINTER(_Vfs)
        real = library.sqlite3_vfs_find(None).contents

        def open_file(_, name, file, *flags):
            outcome = real.open(ctypes.addressof(real), name, file, *flags)
            table, path = (
                c_void_p.from_address(file),
                Path(os.fsdecode(ctypes.string_at(name)) if name else ""),
            )
            if outcome == 0 and path.parent == self.folder:
                if table.value not in self._methods:
                    self._methods[table.value] = self._watched(table.value)
                self._paths[file], table.value = path, ctypes.addressof(self._methods[table.value])
            return outcome

        vfs = _Vfs.from_buffer_copy(real)
        vfs.name, vfs.open = b"simulated", _Open(open_file)
        monkeypatch.setattr(
            os, "fsync", lambda fd: self._note_sync(Path(f"/proc/self/fd/{fd}").resolve())
        )
        _IN_USE.append((vfs, self._methods))
        library.sqlite3_vfs_register(ctypes.byref(vfs), 1)
        try:
            yield self
        finally:
            library.sqlite3_vfs_unregister(ctypes.byref(vfs))
            library.sqlite3_vfs_register(ctypes.byref(real), 1)
