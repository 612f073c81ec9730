"""A real PostgreSQL of the test's own, on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import psycopg

from tests.support.peers import PATIENCE, free_port, is_listening, tool, wait_until

_USER = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.


class Postgres:
    def __init__(self, standby_of=None):
        self._primary = standby_of
        of_debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/postgres"))
        self._program = of_debian[-1] if of_debian else Path(tool("postgres"))
        self.port, self._numbers = free_port(), count()

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="flowd-postgres-"))
        if _USER:
            shutil.chown(self._folder, _USER)
        setting_up = [self._program.with_name("initdb"), "--no-sync", "--auth=trust", "-U", "flowd"]
        setting_up += ["--encoding=UTF8", "--locale=C", self._folder]
        if self._primary:
            setting_up = [self._program.with_name("pg_basebackup"), "--no-sync", "-c", "fast", "-R"]
            setting_up += ["-D", self._folder, "-d", self._primary._url("postgres")]
        subprocess.run(setting_up, check=True, capture_output=True, user=_USER, cwd=self._folder)
        self.start()
        return self

    def __exit__(self, *_):
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait(PATIENCE)
        shutil.rmtree(self._folder)

    def start(self):
        command = [self._program, "-D", self._folder, "-h", "127.0.0.1", "-p", str(self.port)]
        self._process = subprocess.Popen(
            [*command, "-k", "", "-c", "wal_level=logical"],
            stderr=subprocess.DEVNULL,
            user=_USER,
            cwd=self._folder,
        )
        wait_until(self._answers)

    def kill(self):
        """All of its processes at once, as a crash of its machine would."""
        self._process.send_signal(signal.SIGSTOP)
        workers = psutil.Process(self._process.pid).children()
        for process in (*workers, self._process):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._process.wait(PATIENCE)
        wait_until(lambda: not any(map(_lives, workers)))

    def new_database(self, options=""):
        """Its URL."""
        name = f"fleet_{next(self._numbers)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://flowd@127.0.0.1:{self.port}/{name}"

    def _answers(self):
        assert self._process.poll() is None, "PostgreSQL did not start"
        with suppress(psycopg.OperationalError), psycopg.connect(self._url("postgres")):
            return True


def pgbouncer(processes, url, mode):
    """The URL of the same database behind it."""
    direct, port = urlsplit(url), free_port()
    (config := processes.folder / f"pgbouncer-{port}.ini").write_text(
        f"[databases]\n* = host=127.0.0.1 port={direct.port} user=flowd\n[pgbouncer]\n"
        f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = any\npool_mode = {mode}\n"
    )
    processes.start(tool("pgbouncer"), *(["-u", _USER] if _USER else []), config)
    wait_until(lambda: is_listening(port))
    return url.replace(f":{direct.port}/", f":{port}/")


def _lives(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
