"""Corrections and estimates of past hours."""

from flowd.accounting.corrections.corrector import Corrector
from flowd.accounting.corrections.entries import differences, journal_entries
from flowd.accounting.corrections.recomputing import Configurations, SegmentRun

__all__ = ["Configurations", "Corrector", "SegmentRun", "differences", "journal_entries"]
