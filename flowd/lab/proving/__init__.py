"""Proving a turbine meter against a bank of masters: the plan, the runs, and what they come to."""

from flowd.lab.proving import certificate, preflow
from flowd.lab.proving.plan import ProvingPlan, load_plan
from flowd.lab.proving.results import Proof
from flowd.lab.proving.runs import RunLog, read_runs
from flowd.lab.proving.session import ProvingSession

__all__ = [
    "Proof",
    "ProvingPlan",
    "ProvingSession",
    "RunLog",
    "certificate",
    "load_plan",
    "preflow",
    "read_runs",
]
