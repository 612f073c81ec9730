"""Empties the outbox into the JSON topics: records and events, current readings, the backlog."""

import math
import time
from collections import deque
from dataclasses import dataclass
from functools import partial

from flowd.model import encode
from flowd.mqtt import BrokerError, BrokerSession, Credentials, Failure, MqttClient, Will
from flowd.publish.json.refusals import Refusals
from flowd.publish.outbox.backlog import BacklogReader
from flowd.publish.outbox.outbox import Outbox
from flowd.publish.outbox.parcels import Parcel, Publication, PublicationBatch
from flowd.station import Station
from flowd.ticker import being_cancelled

# A broker acknowledges a message before it has saved it or passed it on, and may die in between. So
# a message stays pending until the broker has answered something else this many seconds later. A
# gateway's mosquitto saves each 30 s, and its file system takes up to 5 s more.
_SETTLING_TIME = 40.0
_BYTES_PER_READING = 1500
_LARGEST_BATCH = 250  # Readings of the backlog, unless one cycle has more.
_MOST_AT_ONCE = 200
_CLOSINGS_FOR_A_REFUSAL = 3
_CLOSING = (
    "it ends the connection at each such message; check its access rules and size limit, "
    "and whether it needs mqtt.retain = false or mqtt.qos = 0"
)


@dataclass(eq=False)
class _OpenParcel:
    parcel: Parcel
    unanswered: int
    is_refused: bool = False


_Queue = deque[tuple[Publication, _OpenParcel]]


class Publisher(BrokerSession):
    def __init__(self, station: Station, credentials: Credentials, outbox: Outbox) -> None:
        assert station.mqtt
        super().__init__(station.mqtt, credentials, station.mqtt.identifier(station.name))
        self._station = station.name
        self._outbox = outbox
        self._refusals = Refusals()
        self._entries = _Queue()
        self._live = _Queue()
        self._backlog = _Queue()
        self._backlog_reader = BacklogReader(outbox, outbox.to_json, self.work)
        self._open: dict[_OpenParcel, None] = {}
        self._in_flight: dict[int, Publication] = {}
        self._suspect = ""
        """The topic that was unanswered when the last `_closings` connections ended."""
        self._closings = 0
        self._last_refused = ""
        """The topic of the broker's last answer, if that was a refusal."""

    @property
    def refused(self) -> dict[str, str]:
        return self._refusals.causes

    def _will(self) -> Will:
        return Will(*self._offline("lost"))

    async def _converse(self, client: MqttClient) -> None:
        outbox = self._outbox
        client.on_answer = lambda: outbox.settle(time.monotonic() - _SETTLING_TIME)
        outbox.renew_status()
        while not being_cancelled() and time.monotonic() < self._finish_by:
            await self._pace.give_way()
            self.work.clear()
            client.check()
            if client.has_room and (queue := await self._most_urgent(client)):
                for _ in range(min(len(queue), _MOST_AT_ONCE)):
                    self._send(client, *queue.popleft())
                    if not client.has_room:
                        break
            elif self.work.is_set():
                continue
            elif self._finish_by < math.inf and not (self._open or self._backlog_reader.is_busy):
                break
            else:
                await self.work.wait()
        if not being_cancelled():
            topic, text, retain = self._offline("stopped")
            client.publish(topic, text, retain=retain)
            await client.until_answered()
            outbox.settle(time.monotonic())

    async def _most_urgent(self, client: MqttClient) -> _Queue | None:
        outbox = self._outbox
        if probes := self._refusals.due_probes():
            self._enqueue(self._entries, PublicationBatch([Parcel(probes)]))
        while not self._entries and (batch := await outbox.take_entries()):
            self._enqueue(self._entries, batch)
        if not (self._entries or self._live) and (batch := outbox.take_live()):
            self._enqueue(self._live, batch)
        if not (self._entries or self._live or self._backlog):
            most = min(int(client.window.size / 2 / _BYTES_PER_READING), _LARGEST_BATCH)
            if batch := self._backlog_reader.take(most):
                self._enqueue(self._backlog, batch)
                self.work.set()  # It may have been empty.
        return self._entries or self._live or self._backlog

    def _enqueue(self, queue: _Queue, batch: PublicationBatch) -> None:
        for parcel in batch.parcels:
            if not parcel.publications:
                parcel.acknowledge()
                continue
            self._open[opened := _OpenParcel(parcel, len(parcel.publications))] = None
            queue.extend((publication, opened) for publication in parcel.publications)

    def _send(self, client: MqttClient, publication: Publication, opened: _OpenParcel) -> None:
        if self._refusals.withhold(publication):
            self._conclude(opened, accepted=False)
            return
        if reason := client.too_large(publication.topic, publication.json):
            self._refusals.add(publication, reason)
            self._conclude(opened, accepted=False)
            return
        self._in_flight[id(publication)] = publication
        outcome = partial(self._take_outcome, publication, opened)
        client.publish(publication.topic, publication.json, outcome, retain=publication.retain)

    def _take_outcome(self, sent: Publication, opened: _OpenParcel, refusal: str | None) -> None:
        self._in_flight.pop(id(sent), None)
        self._last_refused = sent.topic if refusal else ""
        if sent.topic == self._suspect:
            self._suspect = ""
        self._conclude(opened, accepted=refusal is None)
        if refusal:
            self._refusals.add(sent, refusal)
        elif self._refusals.end_with(sent):
            self._outbox.release()

    def _conclude(self, opened: _OpenParcel, *, accepted: bool) -> None:
        opened.unanswered -= 1
        opened.is_refused |= not accepted
        if opened.unanswered:
            return
        del self._open[opened]
        if not opened.is_refused:
            opened.parcel.acknowledge()
            return
        opened.parcel.hold()
        if accepted and not self.refused:  # The refusal ended while the rest was on its way.
            self._outbox.release()

    def _start_over(self, client: MqttClient, error: BrokerError | None) -> None:
        if error and error.failure is Failure.CLOSED:
            self._blame()
        self._last_refused = ""
        for opened in self._open:
            opened.parcel.lose()
        for each in (self._entries, self._live, self._backlog, self._open, self._in_flight):
            each.clear()
        self._backlog_reader.abandon()
        self._outbox.start_over()

    def _blame(self) -> None:
        """Some brokers end the connection at a message, with a refusal or without one.

        That message must not block the rest.
        """
        if self._last_refused:
            self._refusals.note_closing(self._last_refused)
            self._backoff.reset()  # The refusal has a delay of its own.
        elif oldest := next(iter(self._in_flight.values()), None):
            self._closings = self._closings + 1 if oldest.topic == self._suspect else 1
            self._suspect = oldest.topic
            if self._closings >= _CLOSINGS_FOR_A_REFUSAL:
                self._refusals.add(oldest, _CLOSING)
                self._refusals.note_closing(oldest.topic)

    def _offline(self, reason: str) -> Publication:
        return self._outbox.topics.status(encode.offline(self._station, reason))
