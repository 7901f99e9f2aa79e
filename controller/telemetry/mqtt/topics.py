"""MQTT topics, and the messages that describe the site."""

import json
import re
from collections.abc import Iterable, Mapping
from math import isfinite
from typing import Any
from urllib.parse import quote

from controller.cycle import Cycle
from controller.site.schema import Site
from controller.telemetry import measurements
from controller.telemetry.lines import Fields
from controller.telemetry.status import ActiveAlarm

ONLINE, OFFLINE = "online", "offline"

# The separator, the wildcards, the escape itself, and the code points for which a broker may hang up.
_NONCHARACTERS = "\ufdd0-\ufdef" + "".join(
    chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF)
)
_RESERVED = re.compile(f"[/+#%\x00-\x1f\x7f-\x9f\ud800-\udfff{_NONCHARACTERS}]")


def level(name: str) -> str:
    """A name as one level of a topic: as written, but with what MQTT reserves percent-encoded."""
    return _RESERVED.sub(lambda match: quote(match[0], safe="", errors="replace"), name)


class Topics:
    def __init__(self, site_id: str) -> None:
        self.root = f"mebrat/{level(site_id)}"
        self.status = f"{self.root}/status"
        self.state = f"{self.root}/state"
        self.energy = f"{self.root}/energy"
        self.control = f"{self.root}/control"
        self.alarms = f"{self.root}/alarms"
        self.locks = f"{self.root}/locks"
        self.event = f"{self.root}/event"
        self.command = f"{self.root}/command"
        self.reply = f"{self.root}/reply"

    def feeder(self, name: str) -> str:
        return f"{self.root}/feeder/{level(name)}"

    def device(self, name: str) -> str:
        return f"{self.root}/device/{level(name)}"


def payload(document: Mapping[str, Any]) -> bytes:
    plain = {k: None if isinstance(v, float) and not isfinite(v) else v for k, v in document.items()}
    return json.dumps(plain, ensure_ascii=False, separators=(",", ":")).encode(errors="replace")


def state(cycle: Cycle, site_fields: Fields) -> dict[str, Any]:
    seen = cycle.observation
    return {
        "time": round(cycle.unix_s),
        "clock_set": cycle.now.clock_set,
        **site_fields,
        "battery_voltage_v": measurements.rounded(seen.battery_voltage_v, 2),
        "battery_temperature_c": measurements.rounded(seen.battery_temperature_c, 1),
        "fuel_pct": measurements.rounded(seen.fuel_pct, 1),
    }


def standing(site: Site, topics: Topics, cycle: Cycle, alarms: Iterable[ActiveAlarm]) -> dict[str, Any]:
    """By topic, the messages that change seldom, and so are sent only when they do."""
    status, active = cycle.status, [alarm._asdict() for alarm in alarms]
    messages: dict[str, Any] = {
        topics.control: {
            "mode": status.mode.value,
            "strategy": status.strategy,
            "grid_former": status.grid_former,
            "genset_phase": status.genset_phase,
            "black_start_phase": status.black_start_phase,
            "energised": cycle.observation.energised,
        },
        topics.alarms: {"count": len(active), "alarms": active},
        topics.locks: {"count": len(status.locks), "locks": [lock._asdict() for lock in status.locks]},
    }
    for name, feeder in status.feeders.items():
        label = site.feeders[name].label if name in site.feeders else ""
        closed = measurements.feeder_is_closed(cycle, name)
        messages[topics.feeder(name)] = {"label": label or name, "closed": closed, "shed": feeder.shed}
    for name, device in cycle.snapshot.devices.items():
        messages[topics.device(name)] = {"online": device.online, "faults": device.faults}
    return messages
