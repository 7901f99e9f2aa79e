"""How telemetry itself is doing, for alarms and for the controller's health."""

from typing import NamedTuple

from controller.cycle import Severity


class Account(NamedTuple):
    """Where every sample since the store was made is now. A sample is one line, or one event."""

    recorded: int = 0
    buffered: int = 0
    """In memory until the next write."""
    waiting: int = 0
    """In the store and not yet sent: the backlog."""
    delivered: int = 0
    rejected: int = 0
    """Refused by the server, and set aside."""
    thinned: int = 0
    """Thinned out, or replaced by a newer plan, before it was sent."""
    dropped: int = 0
    """Removed for want of room before it was sent."""
    lost: int = 0
    """Never written, or in a damaged part of the store."""

    @property
    def balanced(self) -> bool:
        return self.recorded == sum(self[1:])


class UplinkStatus(NamedTuple):
    connected: bool = False
    problem: str = ""
    """What is wrong and what to do, in words."""
    down_s: float = 0.0
    sent_bytes: int = 0
    """Message bodies since the service started, without the protocols' own headers."""


class TelemetryStatus(NamedTuple):
    account: Account = Account()
    store_bytes: int = 0
    store_used_pct: float = 0.0
    store_full: bool = False
    """Samples are being thinned or dropped to make room."""
    store_problem: str = ""
    """Why the store cannot be written now, and what to do."""
    store_damage: str = ""
    """What was found damaged since the service started, and where it is kept."""
    card_bytes: int = 0
    """What the store has written since the service started; 0 where the kernel does not count it."""
    influx: UplinkStatus | None = None
    mqtt: UplinkStatus | None = None
    """None if the site has no such server, as for `influx`."""


class ActiveAlarm(NamedTuple):
    key: str
    severity: Severity
    text: str
    advice: str
    since_unix_s: float
    acknowledged: bool = False
