"""A proposed correction as people see it, and as the journal keeps it."""

import secrets
from collections import Counter
from collections.abc import Mapping

from flowd.accounting.contract_time import local_time
from flowd.accounting.corrections.corrector import Change, Proposal
from flowd.ledger import Configurations, changes
from flowd.model import Correction, Entry, Payload, event, format_time
from flowd.station import Station


def differences(proposal: Proposal, configs: Configurations, station: Station) -> Payload:
    """What it would do to all gas of the records that it touches, and what it cannot do."""
    by_meter: dict[str, list[Change]] = {}
    for change in proposal.changes:
        by_meter.setdefault(change.corrected.meter, []).append(change)
    recomputed = (c for c in proposal.changes if c.method in ("inputs", "integral_value"))
    recorded = dict.fromkeys(config for c in recomputed for config in c.hour.original.configs)
    found = [each for config in recorded for each in changes(configs[config].texts, station.texts)]
    return {
        "start": format_time(proposal.held.start),
        "end": format_time(proposal.held.end),
        "config": station.config,
        "changes": list({repr(each): each for each in found}.values()),
        "meters": {name: _of_meter(own) for name, own in by_meter.items()},
        "notes": _notes(proposal, station.settings.timezone),
    }


def _of_meter(own: list[Change]) -> Payload:
    totals = {}
    for name in own[-1].corrected.amounts.names:
        unit = own[-1].corrected.units[name]
        original, before, corrected = (
            unit.from_si(sum(record.amounts.net(name) for record in records))
            for records in zip(
                *((c.hour.original, c.hour.record, c.corrected) for c in own), strict=True
            )
        )
        figures = {"original": original, "before": before, "corrected": corrected}
        totals[name] = figures | {"difference": corrected - before, "unit": unit.symbol}
    return {"records": len(own), "methods": dict(Counter(c.method for c in own)), "totals": totals}


def _notes(proposal: Proposal, zone: str) -> list[str]:
    notes = []
    if proposal.held != proposal.window:
        start, end = (local_time(each, zone) for each in proposal.held)
        notes.append(f"The ledger holds finished hours of this time only from {start} to {end}.")
    expired = Counter(c.corrected.meter for c in proposal.changes if c.method == "integral_value")
    notes += (
        f"{meter}: the inputs of {count} hours have expired or are incomplete, so these are "
        "corrected by their integral value, which is less exact."
        for meter, count in expired.items()
    )
    notes += (
        f"{meter}: {count} hours are NOT corrected. Their inputs have expired, and they have no "
        "integral value that serves for this change."
        for meter, count in (+proposal.uncorrectable).items()
    )
    return notes


def journal_entries(
    proposal: Proposal, shown: Payload, who: Mapping[str, str], time: int
) -> list[Entry]:
    """One event for the whole, and an entry for each record. `shown` are its `differences`."""
    name = secrets.token_hex(4)
    said = f"corrected by {who['by']}: {who['reason']}"
    whole = f"{len(proposal.changes)} hourly records of {', '.join(shown['meters'])} are {said}"
    return [
        event(time, "correction_applied", whole, correction=name, **shown, **who),
        *(
            Correction(time, name, hour.issued.id, record, method, spans, who["by"], who["reason"])
            for hour, record, method, spans in proposal.changes
        ),
    ]
