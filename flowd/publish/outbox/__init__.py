"""What the broker has yet to accept."""

from flowd.publish.outbox.outbox import Outbox, PendingDeliveries
from flowd.publish.outbox.parcels import Publication, Topics
from flowd.publish.outbox.selection import selected

__all__ = ["Outbox", "PendingDeliveries", "Publication", "Topics", "selected"]
