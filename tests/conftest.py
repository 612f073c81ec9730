import pytest
import structlog
from hypothesis import settings

from tests.support.peers import Mosquitto, Processes
from tests.support.stations import StationFile

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=200, database=None
)
settings.load_profile("seeded")


@pytest.fixture
def example(tmp_path):
    """The worked example's station, as a file to change."""
    return StationFile(tmp_path)


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def mosquitto(processes):
    broker = Mosquitto(processes)
    broker.start()
    return broker


@pytest.fixture
def logs():
    with structlog.testing.capture_logs() as captured:
        yield captured
