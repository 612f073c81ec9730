"""Tells systemd how the daemon is, by its notification protocol."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    """It never waits, and does nothing unless systemd listens."""
    if address := os.getenv("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            abstract = address.startswith("@")
            sender.sendto(
                state.encode(), socket.MSG_DONTWAIT, f"\0{address[1:]}" if abstract else address
            )


def feed_watchdog() -> None:
    """For as long as no cycle is overdue, so that systemd's limits suit a cycle of any length."""
    if patience := os.getenv("WATCHDOG_USEC"):
        notify(f"WATCHDOG=1\nEXTEND_TIMEOUT_USEC={patience}")
