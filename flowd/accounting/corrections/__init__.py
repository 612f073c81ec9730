"""Corrections and estimates of past hours."""

from flowd.accounting.corrections.corrector import Corrector
from flowd.accounting.corrections.entries import differences, journal_entries

__all__ = ["Corrector", "differences", "journal_entries"]
