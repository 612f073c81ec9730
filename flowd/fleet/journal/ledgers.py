"""Tells a station's ledgers apart, by the links between their entries.

A replaced gateway begins a chain of its own. After a restore the chain forks, and the branch that
the station no longer has is a ledger that is lost.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flowd.fleet.journal.links import Link, Trust

PROVISIONAL = "provisional"
"""Stands for the ledger of the entries that have none yet."""


@dataclass
class Ledger:
    first_id: int
    begins: str
    """The number and the time of the first entry that has come."""
    arrival: int
    is_lost: bool = False
    stopped: tuple[str, bool] | None = None
    """When its daemon last started or stopped, and whether it was the latter."""


class _Branch(NamedTuple):
    """How a line of entries ends, by those that are sound."""

    first: Link
    time: str = ""
    arrival: int = 0
    restored: str = ""


def cover_the_unsigned(links: Sequence[Link]) -> None:
    """The first signature after an upgrade vouches for all that it follows from."""
    covered = set[str | None]()
    for each in reversed(links):
        if each.hash in covered and each.trust == Trust.DOUBTED and "key" not in each.about:
            each.trust = Trust.UNSIGNED
        if each.is_sound and (each.trust == Trust.SIGNED or each.hash in covered):
            covered.add(each.parent)


def tell_apart(links: Sequence[Link]) -> dict[str, Ledger]:
    """Gives each entry its ledger. They are in the order of their numbers."""
    parents, ledgers = _parents(links), dict[str, Ledger]()
    heirs = _heirs(links, parents)
    for each in links:
        parent = parents.get(each.hash)
        if parent and heirs[parent.hash] is each:
            each.ledger = parent.ledger
        else:
            each.ledger = each.hash[:12]
            begins = (each.period == "hour" and each.period_start) or each.time
            ledgers[each.ledger] = Ledger(each.number, begins, each.arrival, parent is not None)
    return ledgers


def _parents(links: Sequence[Link]) -> dict[str, Link]:
    """Beyond a hole, an entry is taken to follow the one before it in its epoch."""
    by_hash, parents = dict[str | None, Link](), {}
    of_epoch = defaultdict[str, list[Link]](list)
    for each in links:
        earlier = (own for own in reversed(of_epoch[each.epoch]) if own.number < each.number)
        if parent := by_hash.get(each.parent) or next(earlier, None):
            parents[each.hash] = parent
        by_hash[each.hash] = each
        if each.is_intact:
            of_epoch[each.epoch].append(each)
    return parents


def _heirs(links: Sequence[Link], parents: dict[str, Link]) -> dict[str, Link]:
    """By hash, the entry with which the station went on."""
    branches: dict[str, _Branch] = {}
    for each in reversed(links):
        own = branches.get(each.hash, _Branch(each))._replace(first=each)
        if each.is_sound and not own.time:
            own = own._replace(time=each.time, arrival=each.arrival)
        if each.is_sound and each.type == "ledger_behind" and not own.restored:
            own = own._replace(restored=each.time)
        if parent := parents.get(each.hash):
            branches[parent.hash] = _later(own, branches.get(parent.hash, own))
    return {parent: branch.first for parent, branch in branches.items()}


def _later(one: _Branch, other: _Branch) -> _Branch:
    """A clock can be wrong, and a message late. If the two disagree, the latest restore decides."""
    by_time, by_arrival = (
        max(one, other, key=lambda own: (own.time, own.arrival)),
        max(one, other, key=lambda own: own.arrival),
    )
    if by_time is by_arrival:
        return by_time
    return max(one, other, key=lambda own: (own.restored, own.time))
