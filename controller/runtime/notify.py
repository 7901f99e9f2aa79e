"""systemd's notification protocol, sd_notify(3): readiness, status and the watchdog."""

import os
import socket
import time
from collections.abc import Mapping
from contextlib import suppress

from controller.secrets import redact

FEEDS_PER_TIMEOUT = 4


class Notifier:
    """Silent unless systemd asked to be told. It never blocks and never raises."""

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        timeout_us = environment.get("WATCHDOG_USEC", "")
        watched = timeout_us.isdecimal() and environment.get("WATCHDOG_PID", "") in ("", str(os.getpid()))
        self._feed_period_s = int(timeout_us) / 1e6 / FEEDS_PER_TIMEOUT if watched else None
        self._next_feed_s = float("-inf")

    def ready(self, status: str) -> None:
        self._send("READY=1", f"STATUS={' '.join(redact(status).split())}")

    def reloading(self) -> None:
        self._send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def feed_watchdog(self, now_s: float) -> None:
        if self._feed_period_s is not None and now_s >= self._next_feed_s:
            self._next_feed_s = now_s + self._feed_period_s
            self._send("WATCHDOG=1")

    def _send(self, *fields: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto("\n".join(fields).encode(errors="replace"), self._address)
