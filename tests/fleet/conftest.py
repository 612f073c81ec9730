import pytest

from flowd.fleet import open_database
from tests.support.fleet import Fleet
from tests.support.postgres import Postgres


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "fleet.sqlite")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def fleet(url):
    with open_database(url, writable=True) as database:
        yield Fleet(url, database)


@pytest.fixture
def small_fleet(tmp_path):
    """In SQLite alone, for what no SQL decides."""
    with open_database(url := str(tmp_path / "fleet.sqlite"), writable=True) as database:
        yield Fleet(url, database)
