"""flowd, an open flow computer for natural gas."""

__version__ = "0.2.0"
