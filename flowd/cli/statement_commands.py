"""The commands for statements and audit packages. Each imports its work when called."""

import typer

app = typer.Typer()
