"""The commands that correct the past. Each imports its work when called."""

import typer

app = typer.Typer()
