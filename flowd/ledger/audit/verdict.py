"""What `verify` has found, what it has checked, and what it could not check."""

from collections.abc import Collection
from dataclasses import dataclass, field

from flowd.ledger.audit.comparing import TOLERANCE, differences
from flowd.ledger.format.signatures import PublicKey
from flowd.model import Payload

_MOST_PROBLEMS = 20


@dataclass
class OtherRevision:
    revision: int
    version: str
    """Of the flowd that wrote these cycles."""
    start: str
    end: str = ""
    cycles: int = 0
    meters: Payload = field(default_factory=dict)
    """By meter and total: its hourly records' gas as `stored` and `recomputed`, and the `unit`."""
    furthest: Payload = field(default_factory=dict)
    """By meter: likewise the record that differs most, with its `period`, `start` and `total`."""


@dataclass
class Verdict:
    cycles: int = 0
    readings: int = 0
    inexact_cycles: int = 0
    """The cycles of another build whose readings differ, though their records and totals agree."""
    entries: int = 0
    entries_recomputed: int = 0
    largest_difference: float = 0.0
    start: str | None = None
    end: str | None = None
    last_entry: int = 0
    last_hash: str = ""
    keys: list[str] = field(default_factory=list)
    """The fingerprints of those that signed, in the order of their use."""
    is_signed: bool = False
    """Whether a signature covers the whole, so that nothing can have been taken out."""
    unsigned_entries: int = 0
    """Those of formats 1 and 2. The first signature covers them."""
    other_revisions: list[OtherRevision] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def report(self, problem: str) -> None:
        if problem not in self.problems and len(self.problems) < _MOST_PROBLEMS:
            self.problems.append(problem)

    def compare(
        self, place: str, stored: object, recomputed: object, tolerance: float = TOLERANCE
    ) -> None:
        """Report the first difference that is more than rounding."""
        for size, message in differences(place, stored, recomputed):
            if size > tolerance:
                return self.report(message)
            self.largest_difference = max(self.largest_difference, size)
        return None

    def note_signature(self, what: str, key: PublicKey, digest: bytes, signature: bytes) -> bool:
        """Check it, and tell whether it holds."""
        if key.fingerprint not in self.keys:
            self.keys.append(key.fingerprint)
        if not (holds := key.has_signed(digest, signature)):
            self.report(f"{what} does not match its signature")
        return holds

    def demand(self, keys: Collection[PublicKey]) -> None:
        """Fail unless the whole is signed, and by none but these keys."""
        for other in [each for each in self.keys if each not in {k.fingerprint for k in keys}]:
            self.report(
                f"it is signed by another key, {other}; if the station has had several, "
                "give --key for each"
            )
        if not (self.is_signed or self.problems):
            self.report("it is not signed, so nothing shows that it comes from that key's station")
