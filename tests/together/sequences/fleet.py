"""A fleet that has collected all that the station ever sent, also before a restore."""

from flowd.fleet import open_database
from flowd.station import load_station
from tests.support.commands import as_json
from tests.support.fleet import Fleet, assert_bills_as_stated, journal_messages
from tests.together.sequences.bills import statement_of


def collect(story, hours):
    url, known = str(story.folder / "fleet.sqlite"), story.judged.setdefault("collected", set())
    new = [each for each in journal_messages(load_station(story.path)) if each not in known]
    known.update(new)
    with open_database(url, writable=True) as database:
        Fleet(url, database).store(*new)


def the_fleet_bills_what_the_station_states(story, hours):
    """Only hours that a restore has lost may stand in the way, until they are given up."""
    fleet = Fleet(str(story.folder / "fleet.sqlite"), None)
    [(name, ledger)] = fleet.query("SELECT station, ledger FROM entries WHERE id = 1")
    if disputes := fleet.query("SELECT DISTINCT fault FROM billing_faults"):
        assert story.backup
        assert set(disputes) <= {("lost",), ("doubled",)}
        fleet.decide("settle", name, "--keep", ledger)
    for month in story.design.months:
        billed = as_json("fleet", "--database", fleet.url, "--month", month)["stations"]
        if (stated := statement_of(story, "--month", month))["meters"]:
            assert_bills_as_stated(billed[name], stated)
        else:
            assert billed == {}
