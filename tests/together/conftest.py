import pytest

from tests.together.site import Site

pytest.register_assert_rewrite("tests.together.sequences")


@pytest.fixture
def site_of(tmp_path, monkeypatch, mosquitto):
    """Makes the site of a station, from the function that writes its files."""

    def make(write_station):
        write_station(tmp_path / "station")
        return Site(tmp_path / "station", mosquitto, monkeypatch)

    return make
