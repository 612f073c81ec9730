"""Print the JSON Schema of the station file or of a payload.

Example: flowd schema station
"""

import json
from typing import Literal

from flowd.model import payload_schema
from flowd.station import station_schema


def main(name: Literal["station", "reading", "record", "correction", "event", "status"]) -> None:
    schema = station_schema() if name == "station" else payload_schema(name)
    print(
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}, indent=2)
    )
