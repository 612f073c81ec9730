"""The commands for many stations. Each imports its work when called."""

from typing import Annotated

import typer
from typer import Option

from flowd.cli.parameters import AsJson, Duration

app = typer.Typer()
Database = Annotated[
    str,
    Option(metavar="URL", help="postgresql://USER@HOST:5432/NAME, or the path of an SQLite file."),
]


@app.command()
def collect(
    broker: Annotated[str, Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts://USER@HOST.")],
    database: Database,
    duration: Duration = None,
    retention: Annotated[
        str | None,
        Option(metavar="TIME", help="Delete readings after so long, such as 90d. Records stay."),
    ] = None,
    topic_prefix: Annotated[str, Option(metavar="TEXT", help="That of the stations.")] = "flowd",
    password_file: Annotated[
        str | None, Option(metavar="FILE", help="Has the user's password for the broker.")
    ] = None,
    ca_file: Annotated[
        str | None, Option(metavar="FILE", help="The issuer of the broker's certificate.")
    ] = None,
    cert_file: Annotated[
        str | None, Option(metavar="FILE", help="The collector's own certificate.")
    ] = None,
    key_file: Annotated[str | None, Option(metavar="FILE", help="Its key.")] = None,
    new_options: Annotated[
        bool,
        Option("--new-options", help="Confirm another user or prefix, or a shorter retention."),
    ] = False,
) -> None:
    """Store the messages of many stations in a database."""
    from flowd.cli.collect import broker_of, run_collector

    files = {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    settings, credentials = broker_of(
        broker, password_file, {"topic_prefix": topic_prefix, **files}
    )
    run_collector(settings, credentials, database, duration, retention, new_options=new_options)


@app.command()
def fleet(database: Database, as_json: AsJson = False) -> None:
    """Show which stations are online, and what is missing from their data."""
    from flowd.cli.fleet import show_fleet

    show_fleet(database, as_json=as_json)
