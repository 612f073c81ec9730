"""What is done with a ledger's records: corrections, statements and audit packages."""

from flowd.accounting.combining import all_gas, amount, main_total
from flowd.accounting.contract_time import contract_days, instant, local_time, window_of
from flowd.accounting.in_force import entries_of, recent_days, records_in_force

__all__ = [
    "all_gas",
    "amount",
    "contract_days",
    "entries_of",
    "instant",
    "local_time",
    "main_total",
    "recent_days",
    "records_in_force",
    "window_of",
]
