"""The commands that act on the running daemon. Each imports its work when called."""

import typer

app = typer.Typer()
