"""What is done with a ledger's records: corrections, statements and audit packages."""

from flowd.accounting.contract_time import ContractDays, contract_days, local_time, window_of
from flowd.accounting.in_force import RecordInForce, recent_days, records_in_force, with_corrections
from flowd.accounting.verification import verify

__all__ = [
    "ContractDays",
    "RecordInForce",
    "amending",
    "contract_days",
    "handed_in",  # Not imported here: it loads corrections and statements.
    "local_time",
    "recent_days",
    "records_in_force",
    "verify",
    "window_of",
    "with_corrections",
]
