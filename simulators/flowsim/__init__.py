"""A simulated plant for any flowd station, served over Modbus.

It starts from true flows and works forward to sensor signals. It shares flowd's gas properties but
none of its meter code, or agreement between the two would prove nothing.
"""

from pathlib import Path

DEMO_STATION = Path(__file__).parent / "demo" / "station.toml"
