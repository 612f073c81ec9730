"""Readings, records, events and the status as JSON over MQTT."""

from flowd.publish.json.publisher import Publisher
from flowd.publish.json.refusals import describe
from flowd.publish.json.resend import Resender
from flowd.publish.json.stored_messages import StoredMessages

__all__ = ["Publisher", "Resender", "StoredMessages", "describe"]
