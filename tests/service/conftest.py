import pytest

from flowsim import DEMO_STATION
from tests.support.peers import free_port
from tests.support.stations import StationFile


@pytest.fixture
def station(raw_station):
    return raw_station.without_raw_frames()


@pytest.fixture
def raw_station(tmp_path, mosquitto):
    """The demo station on ports of its own, at five cycles a second."""
    file = StationFile(tmp_path, DEMO_STATION.parent)
    file.set("mqtt", port=mosquitto.port).set("station", cycle="200 ms")
    url = f"tcp://127.0.0.1:{free_port()}"
    return file.set("devices.metering", url=url).set("devices.wellhead", url=url)
