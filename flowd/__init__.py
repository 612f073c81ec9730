"""flowd, an open flow computer for natural gas."""

__version__ = "0.1.0"
