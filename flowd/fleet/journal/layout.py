"""What a station's entries say as a whole, and so the ledger, the day and the base of each.

An entry that only goes on from the one before is placed by the layout as it is. Any other has the
layout made anew from all of the station's entries.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field

from flowd.accounting import Calendar
from flowd.accounting.statements import BILL
from flowd.fleet.journal.calendar import StationCalendar
from flowd.fleet.journal.ledgers import PROVISIONAL, Ledger, cover_the_unsigned, tell_apart
from flowd.fleet.journal.links import Link
from flowd.ledger import CORRECTION, CORRECTION_APPLIED, MONTH_CLOSED
from flowd.model import Payload, parse_time

_UNSTATED, _RESTART = "not stated", "totals_restarted"
_MOST_ALARMS = 100


@dataclass
class Layout:
    ledgers: dict[str, Ledger] = field(default_factory=dict)
    calendar: StationCalendar = field(default_factory=StationCalendar)
    given_calendar: Calendar | None = None
    bases: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    """By ledger and meter: the base of the records that state none, each from its time on."""
    closings: dict[str, tuple[str, int]] = field(default_factory=dict)
    """By month: the ledger that closed it, and the last entry that it billed."""
    lost: list[str] = field(default_factory=list)
    """The times of the corrections and closings that a restore has taken back."""
    alarms: list[str] = field(default_factory=list)
    validated: Payload = field(default_factory=dict)
    """The summary of the last event of that type."""
    latest: str | None = None
    """The time of the last entry."""
    arrivals: int = 0

    @classmethod
    def of(cls, links: Iterable[Link], before: "Layout") -> "Layout":
        """From all of a station's entries, each of which it places."""
        links = sorted(links, key=lambda each: (each.number, each.arrival))
        durable = [each for each in links if each.id]
        cover_the_unsigned(durable)
        own = cls(tell_apart(durable), given_calendar=before.given_calendar)
        sound = [each for each in durable if each.is_sound]
        records = [each for each in sound if each.period]
        own.calendar = StationCalendar.of(records, own.given_calendar)
        own.bases, own.arrivals = _bases(sound), before.arrivals
        order = {name: (not each.is_lost, each.begins) for name, each in own.ledgers.items()}
        for each in sorted(links, key=lambda each: order.get(each.ledger or "", ())):
            own.place(each)
        return own

    def follows(self, link: Link, parent: Link | None) -> bool:
        """Places a new entry, unless it could change the place of any other."""
        if link.id and not (
            parent
            and parent.ledger in self.ledgers
            and not self.ledgers[parent.ledger].is_lost
            and (parent.is_sound or not link.is_sound)
        ):
            return False
        link.ledger = parent.ledger if parent else None
        changes_the_days = link.period and self.calendar.is_changed_by(link)
        names_a_base = "base" in link.about and self._base_at(link).startswith(_UNSTATED)
        if link.is_sound and (changes_the_days or names_a_base or link.type == _RESTART):
            return False
        self.place(link)
        return True

    def place(self, link: Link) -> None:
        if not link.id:
            link.ledger = PROVISIONAL
        if link.period or link.type == CORRECTION:
            link.day = self.calendar.day_of(parse_time(link.period_start or ""))
        elif link.type == BILL:
            link.day = str(link.about["month"])[:7]
        if link.period:
            link.base = link.about.get("base") or self._base_at(link)
        if link.is_sound:
            self._note(link, self.ledgers[link.ledger or ""])

    def is_lost(self, link: Link) -> bool:
        return link.ledger in self.ledgers and self.ledgers[link.ledger].is_lost

    @property
    def has_stopped(self) -> bool:
        """Whether the last run of the daemon that the entries tell of has ended with its event."""
        ends = (tuple(each.stopped) for each in self.ledgers.values() if each.stopped)
        return bool(max(ends, default=("", False))[1])

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        own = json.loads(text)
        own["ledgers"] = {name: Ledger(**each) for name, each in own["ledgers"].items()}
        own["calendar"] = days = StationCalendar(**own["calendar"])
        days.stated = [(since, Calendar(*each)) for since, each in days.stated]
        own["given_calendar"] = own["given_calendar"] and Calendar(*own["given_calendar"])
        own["closings"] = {month: tuple(each) for month, each in own["closings"].items()}
        return cls(**own)

    def _note(self, link: Link, ledger: Ledger) -> None:
        if link.type in ("started", "stopped"):
            ledger.stopped = link.time, link.type == "stopped"
        if ledger.is_lost:
            self.lost += [link.time] * (link.type in (CORRECTION_APPLIED, MONTH_CLOSED))
            return
        self.latest = link.time
        if link.type == MONTH_CLOSED:
            self.closings[link.about["month"]] = link.ledger or "", link.about["last_entry"]
        elif link.type == "validated":
            self.validated = link.about
        elif link.type == "alarm":
            others = [each for each in self.alarms if each != link.about["alarm"]]
            self.alarms = (others + [link.about["alarm"]] * link.about["is_set"])[-_MOST_ALARMS:]

    def _base_at(self, record: Link) -> str:
        eras = self.bases.get(f"{record.ledger} {record.meter}", ())
        return next((base for since, base in reversed(eras) if since < record.time), _UNSTATED)


def _bases(links: Sequence[Link]) -> dict[str, list[tuple[str, str]]]:
    """A base holds until the meter's totals begin again. A later record may say what it was."""
    eras = defaultdict[str, list[tuple[str, str]]](lambda: [("", _UNSTATED)])
    for each in links:
        if each.type == _RESTART and each.meter:
            eras[f"{each.ledger} {each.meter}"].append((each.time, f"{_UNSTATED}, {each.time}"))
        elif each.period and "base" in each.about:
            own = eras[f"{each.ledger} {each.meter}"]
            if own[-1][1].startswith(_UNSTATED):
                own[-1] = own[-1][0], each.about["base"]
    return dict(eras)
