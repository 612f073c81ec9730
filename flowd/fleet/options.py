"""The options that a database's collectors share. A mistake in one would lose messages."""

from pathlib import Path
from typing import NamedTuple

from cryptography import x509

from flowd.errors import FieldName, InputError
from flowd.fleet.database import FleetDatabase
from flowd.station import MqttSettings


class CollectorOptions(NamedTuple):
    broker_user: str = "no user"
    """The user or the certificate, in words."""
    topic_prefix: str = "flowd"
    days_kept: int | None = None

    def check_against(self, database: FleetDatabase) -> None:
        """Raises InputError if the options differ for the worse from those that have worked."""
        if not (rows := database.execute("SELECT * FROM collector_options ORDER BY 1")):
            return
        users = [row[0] for row in rows]
        _, prefix, days_kept = rows[0]
        problems: list[tuple[str | FieldName, ...]] = []
        if self.broker_user not in users:
            problem = (
                f"the collectors have had {' or '.join(users)}, and this one has "
                f"{self.broker_user}. A broker drops what waits for one who may not read it"
            )
            problems.append((FieldName("broker"), ", ", FieldName("cert_file"), f": {problem}"))
        if self.topic_prefix != prefix:
            problems.append((FieldName("topic_prefix"), f": the collectors have had {prefix}"))
        if self.days_kept and (days_kept is None or self.days_kept < days_kept):
            [(days,)] = database.execute("SELECT count(*) FROM days")
            if (going := days - self.days_kept - 1) > 0:
                problems.append(
                    (FieldName("retention"), f": it is shorter than before, and deletes {going} d")
                )
        if problems:
            fix = f"correct that, or start once with --new-options to use it for {database.name}"
            raise InputError(*((*parts, f"; {fix}") for parts in problems))

    def note_in(self, database: FleetDatabase) -> None:
        database.execute("DELETE FROM collector_options WHERE broker_user = ?", self.broker_user)
        database.execute("UPDATE collector_options SET topic_prefix = ?, days_kept = ?", *self[1:])
        database.insert("collector_options", [self])


def broker_user(broker: MqttSettings) -> str:
    """Whom the broker takes a client for. A renewed certificate is the same user."""
    names = [f"the user {broker.username!r}"] if broker.username else []
    if broker.cert_file:
        try:
            subject = x509.load_pem_x509_certificate(Path(broker.cert_file).read_bytes()).subject
        except (OSError, ValueError):
            raise InputError(
                "cannot be read; name an X.509 certificate in PEM", field="cert_file"
            ) from None
        common = subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
        names += (f"the certificate {each.value!r}" for each in common)
    return " with ".join(names) or CollectorOptions().broker_user
