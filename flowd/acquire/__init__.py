"""Reading the signals from Modbus devices."""

from flowd.acquire.live import live_snapshots
from flowd.acquire.poller import Poller
from flowd.acquire.probing import Probe, probe

__all__ = ["Poller", "Probe", "live_snapshots", "probe"]
