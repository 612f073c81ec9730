"""What looks wrong in a month or a day, by its records in force."""

from flowd.accounting.validation.finding import Finding, validated
from flowd.accounting.validation.judging import findings

__all__ = ["Finding", "findings", "validated"]
