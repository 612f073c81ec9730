"""Publishes stored messages again, as a client of its own beside any running daemon."""

import secrets
from collections import deque
from collections.abc import Iterator
from functools import partial

from flowd.mqtt import BrokerError, BrokerSession, Credentials, MqttClient
from flowd.publish.outbox.parcels import Publication
from flowd.station import Station

_FRUITLESS_ATTEMPTS = 5


class Resender(BrokerSession):
    """It has no will and retains nothing, so the station's status and current readings stand."""

    def __init__(
        self, station: Station, credentials: Credentials, publications: Iterator[Publication]
    ) -> None:
        assert station.mqtt
        identifier = f"{station.mqtt.identifier(station.name)}-resend-{secrets.token_hex(2)}"
        super().__init__(station.mqtt, credentials, identifier)
        self._publications, self._again = publications, deque[Publication]()
        self._on_their_way: dict[int, Publication] = {}
        self._refused: dict[str, str] = {}
        self._fruitless = self.accepted = 0
        self.is_complete = False

    @property
    def refused(self) -> dict[str, str]:
        return self._refused

    def _will(self) -> None:
        return None

    async def _converse(self, client: MqttClient) -> None:
        while each := self._again.popleft() if self._again else next(self._publications, None):
            self._on_their_way[id(each)] = each
            client.publish(each.topic, each.json, partial(self._take_outcome, each))
            await client.until(lambda: client.has_room)
        await client.until(lambda: not self._on_their_way)
        self.is_complete = True
        self.finish(within=0)

    def _take_outcome(self, sent: Publication, refusal: str | None) -> None:
        del self._on_their_way[id(sent)]
        self._fruitless = 0
        if refusal:
            self._refused[sent.topic] = refusal
        else:
            self.accepted += 1

    def _start_over(self, client: MqttClient, error: BrokerError | None) -> None:
        self._again.extendleft(reversed(self._on_their_way.values()))
        self._on_their_way.clear()

    def _note_failure(self, problem: str) -> None:
        self.problem, self._fruitless = problem, self._fruitless + 1
        if self._fruitless >= _FRUITLESS_ATTEMPTS:
            self.finish(within=0)
