"""What a package says of itself."""

import hashlib
import json
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from flowd.accounting.contract_time import ContractDays
from flowd.ledger import Extent, Window

FORMAT = 1
MANIFEST, FINGERPRINT = "manifest.json", "manifest.sha256"


class Manifest(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    flowd_audit_package: Literal[1] = 1
    station: str
    period: str
    timezone: str
    contract_hour: int = Field(ge=0, le=23)
    calendar_changes: list[dict[str, str | int]] = Field(default_factory=list)
    """Written only if there are any."""
    window: Window
    """Stored, since the rules of a time zone may differ on the machine that checks."""
    made: str
    by: str
    reason: str
    version: str
    revision: int
    build: str
    inputs_deleted_until: str | None
    """If a limit of the ledger had deleted some of this time's inputs."""
    extent: Extent
    sha256: dict[str, str] = Field(default_factory=dict)
    """Of each other file."""

    @property
    def days(self) -> ContractDays:
        return ContractDays.from_fields(self.period, dict(self))

    def to_bytes(self) -> bytes:
        named = {"window": self.window._asdict(), "extent": self.extent._asdict()}
        own = self.model_dump(exclude=None if self.calendar_changes else {"calendar_changes"})
        return json.dumps(own | named, indent=2).encode() + b"\n"

    @property
    def fingerprint(self) -> str:
        """It covers every byte of the package's files."""
        return hashlib.sha256(self.to_bytes()).hexdigest()

    @property
    def fingerprint_line(self) -> bytes:
        """As sha256sum writes it."""
        return f"{self.fingerprint}  {MANIFEST}\n".encode()
