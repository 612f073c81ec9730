"""Corrections and estimates of past hours."""

from flowd.accounting.corrections.corrector import Corrector
from flowd.accounting.corrections.entries import differences, journal_entries
from flowd.accounting.corrections.history import AppliedCorrection, Estimate, corrections_of
from flowd.accounting.corrections.settings import SettingsInForce, settings_in_force

__all__ = [
    "AppliedCorrection",
    "Corrector",
    "Estimate",
    "SettingsInForce",
    "corrections_of",
    "differences",
    "journal_entries",
    "settings_in_force",
]
