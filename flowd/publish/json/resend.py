"""Publishes stored messages again, as a client of its own beside any running daemon."""

import secrets
from collections import deque
from collections.abc import Iterator
from functools import partial

from flowd.mqtt import BrokerError, BrokerSession, Credentials, MqttClient
from flowd.publish.outbox.parcels import Publication
from flowd.station import Station

_MOST_FAILURES_IN_A_ROW = 5


class Resender(BrokerSession):
    """A session with no will and nothing retained, so the status and current readings stand."""

    def __init__(
        self, station: Station, credentials: Credentials, publications: Iterator[Publication]
    ) -> None:
        assert station.mqtt
        identifier = f"{station.mqtt.identifier(station.name)}-resend-{secrets.token_hex(2)}"
        super().__init__(station.mqtt, credentials, identifier)
        self._publications = publications
        self._again = deque[Publication]()
        self._in_flight: dict[int, Publication] = {}
        self._refused: dict[str, str] = {}
        self._failures_in_a_row = 0
        self.accepted = 0
        self.is_complete = False

    @property
    def refused(self) -> dict[str, str]:
        return self._refused

    def _will(self) -> None:
        return None

    async def _converse(self, client: MqttClient) -> None:
        while each := self._again.popleft() if self._again else next(self._publications, None):
            self._in_flight[id(each)] = each
            client.publish(each.topic, each.json, partial(self._take_outcome, each))
            await client.until(lambda: client.has_room)
        await client.until(lambda: not self._in_flight)
        self.is_complete = True
        self.finish(within=0)

    def _take_outcome(self, sent: Publication, refusal: str | None) -> None:
        del self._in_flight[id(sent)]
        self._failures_in_a_row = 0
        if refusal:
            self._refused[sent.topic] = refusal
        else:
            self.accepted += 1

    def _start_over(self, client: MqttClient, error: BrokerError | None) -> None:
        self._again.extendleft(reversed(self._in_flight.values()))
        self._in_flight.clear()

    def _note_failure(self, problem: str) -> None:
        self.problem = problem
        self._failures_in_a_row += 1
        if self._failures_in_a_row >= _MOST_FAILURES_IN_A_ROW:
            self.finish(within=0)
