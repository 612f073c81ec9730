import pytest

from tests.support.peers import free_port


@pytest.fixture
def port(station):
    station.set("http", port=(port := free_port()))
    return port
