"""A real PostgreSQL of the test's own, on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path

import psutil
import psycopg

from tests.support.peers import PATIENCE, free_port, tool, wait_until

_USER = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.


class Postgres:
    def __init__(self):
        of_debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/postgres"))
        self._program = of_debian[-1] if of_debian else Path(tool("postgres"))
        self.port, self._numbers = free_port(), count()

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="flowd-postgres-"))
        if _USER:
            shutil.chown(self._folder, _USER)
        setting_up = [self._program.with_name("initdb"), "--no-sync", "--auth=trust", "-U", "flowd"]
        setting_up += ["--encoding=UTF8", "--locale=C", self._folder]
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
            [*command, "-k", ""], stderr=subprocess.DEVNULL, user=_USER, cwd=self._folder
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

    def new_database(self):
        """Its URL."""
        name = f"fleet_{next(self._numbers)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://flowd@127.0.0.1:{self.port}/{name}"

    def _answers(self):
        assert self._process.poll() is None, "PostgreSQL did not start"
        with suppress(psycopg.OperationalError), psycopg.connect(self._url("postgres")):
            return True


def _lives(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
