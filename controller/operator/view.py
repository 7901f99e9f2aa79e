"""The live state as one JSON object, which the page, `mebrat status` and other programs read."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from math import isfinite
from typing import Any

from controller.clock import Clock
from controller.control.modes import FEEDER, GENSET
from controller.control.plan import Plan
from controller.control.sensing.observation import SourceReport
from controller.control.sequences.black_start import Step
from controller.control.status import Mode
from controller.cycle import Cycle, Event
from controller.operator.alarms.engine import Alarm
from controller.operator.alarms.keeper import AlarmKeeper
from controller.operator.identity import identity_of
from controller.operator.outlook import outlook
from controller.operator.prospects import Prospects
from controller.operator.recent import Recent
from controller.operator.todo import todo
from controller.operator.words import feeder_label, listed
from controller.secrets import redact
from controller.site.checks.commissioning import commissioning_state
from controller.site.schema import Site
from controller.telemetry.measurements import plant_fields, pv_is_partial, site_fields, source_fields
from controller.telemetry.reasons import present_reason
from controller.telemetry.subsystem import Telemetry

VERSION = 1
EVENTS_SHOWN = 40
ENDED_ALARMS_SHOWN = 20
TRACE_S = 120
STALLED_S = 10.0

BLACK_START_STEPS = {
    Step.OPENING: "Open all feeders",
    Step.WAITING: "Wait for a source to be ready",
    Step.STARTING: "Start the source",
    Step.STABILISING: "Wait for steady frequency",
    Step.RESTORING: "Bring the feeders back, one at a time",
}


def _finite(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {k: None if isinstance(v, float) and not isfinite(v) else v for k, v in fields.items()}


def _by_count(count: int, one: str, many: str) -> str:
    return one if count == 1 else many.format(count=count)


def _headline(
    cycle: Cycle, feeders: list[dict[str, Any]], alarms: list[Alarm], age_s: float
) -> tuple[str, str]:
    """The one thing to know, and how grave it is."""
    off = sum(feeder["state"] == "shed" for feeder in feeders if not feeder["deferrable"])
    serious = [alarm for alarm in alarms if alarm.severity != "info"]
    if age_s > STALLED_S:
        return "critical", "The controller has stalled, and these figures are old"
    if cycle.status.mode is Mode.STOPPED:
        return "critical", "The plant is stopped"
    if cycle.observation.energised is False:
        return "critical", "The village has no power"
    level = serious[0].severity if serious else "ok"
    if cycle.observation.energised is None:
        return "warning" if level == "ok" else level, "The state of the plant is unknown"
    if cycle.status.black_start_phase:
        return "warning" if level == "ok" else level, "The power is coming back"
    if serious:
        return level, _by_count(
            len(serious),
            "The power is on, but 1 alarm needs you",
            "The power is on, but {count} alarms need you",
        )
    if labels := [f["label"] for f in feeders if f["critical"] and f["state"] in ("off", "shed")]:
        return "warning", f"The power is on, but not at {listed(labels)}"
    if off:
        return "info", _by_count(
            off,
            "The power is on, but there is too little for 1 feeder",
            "The power is on, but there is too little for {count} feeders",
        )
    if cycle.status.mode is Mode.MONITOR:
        return "info", "The power is on. Mebrat only watches"
    if orders := len(cycle.status.overrides_s):
        return "info", _by_count(
            orders,
            "The power is on, with 1 override in force",
            "The power is on, with {count} overrides in force",
        )
    if cycle.status.locks:
        return "info", "The power is on, with a work lock in force"
    return "ok", "The power is on, and all is well"


def _feeder(site: Site, cycle: Cycle, name: str, prospects: Prospects) -> dict[str, Any]:
    feeder, status = site.feeders[name], cycle.status.feeders.get(name)
    closed = cycle.observation.feeders_closed.get(name)
    if cycle.observation.energised is False:
        state = "dead"
    elif closed is None:
        state = "unknown"
    else:
        state = "on" if closed else "shed" if status and status.shed else "off"
    back = prospects.feeder(cycle, name, state)
    return _finite(
        {
            "name": name,
            "label": feeder_label(site, name),
            "priority": feeder.priority,
            "critical": feeder.critical,
            "deferrable": feeder.deferrable is not None,
            "switchable": feeder.relay is not None,
            "state": state,
            "closed": closed,
            "reason": present_reason(site, cycle, status.reason) if status else "",
            "back": back.text,
            "waits_for_person": name in cycle.status.waiting_feeders,
            "back_local_s": back.value_s,
            "demand_kw": round(status.demand_kw, 2) if status else None,
            "override_s": _seconds(cycle.status.overrides_s.get(FEEDER + name)),
        }
    )


def _source(cycle: Cycle, source: SourceReport) -> dict[str, Any]:
    fields = {"name": source.name, "rated_kw": source.rated_kw, **source_fields(cycle, source)}
    fuel_pct = cycle.observation.of(source.name).fuel_pct if source.role == "genset" else None
    return _finite(fields | {"partial": source.role == "pv" and pv_is_partial(cycle), "fuel_pct": fuel_pct})


def _seconds(left_s: float | None) -> int | None:
    return None if left_s is None else max(0, round(left_s))


def _black_start(cycle: Cycle) -> dict[str, Any]:
    phase, order = cycle.status.black_start_phase, list(BLACK_START_STEPS)
    reached = order.index(Step(phase)) if phase in order else -1
    steps = [
        {
            "phase": step,
            "text": text,
            "state": "done" if index < reached else "now" if index == reached else "later",
        }
        for index, (step, text) in enumerate(BLACK_START_STEPS.items())
    ]
    return {"phase": phase, "held": cycle.status.black_start_held, "steps": steps if phase else []}


class View:
    """On each cycle it only takes note. The work is done when somebody asks."""

    def __init__(self, site: Site, clock: Clock, alarms: AlarmKeeper, telemetry: Telemetry) -> None:
        self._site, self._clock, self._alarms, self._telemetry = site, clock, alarms, telemetry
        self._cycle: Cycle | None = None
        self._events: deque[Event] = deque(maxlen=EVENTS_SHOWN)
        self._trace: deque[float | None] = deque(maxlen=round(TRACE_S / site.control.period_s))
        self._outlook: tuple[Plan | None, int, dict[str, Any] | None] = (None, 0, None)
        self._recent, self._prospects = Recent(), Prospects(site)
        self.services_due: Callable[[], Sequence[str]] = tuple
        self.revision = 0
        """Counts up whenever the state may have changed."""
        identity, battery, settings = identity_of(site), site.battery, site.operator.alarms
        self._about = {
            "id": identity.id,
            "name": identity.name,
            "utc_offset_h": identity.utc_offset_h,
            "frequency_hz": identity.frequency_hz,
            "frequency_band_hz": identity.frequency_hz * settings.frequency_band_pct / 100,
            "voltage_v": identity.voltage_v,
            "equipment": identity.equipment,
            "commissioning": commissioning_state(site),
            "min_soc_pct": battery and battery.min_soc_pct,
            "reserve_soc_pct": battery and battery.reserve_soc_pct,
            "control_enabled": site.control.enabled,
        }

    def on_cycle(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self._recent.note(cycle)
        self._prospects.note(cycle)
        self._trace.append(cycle.observation.frequency_hz or None)
        self.revision += 1

    def on_event(self, event: Event) -> None:
        self._events.append(event)
        self.revision += 1

    def recall(self, stored: list[Event]) -> None:
        """Put the store's latest events, newest first, before those of this run."""
        oldest_s = self._events[0].unix_s - 0.002 if self._events else float("inf")
        earlier = [event for event in reversed(stored) if event.unix_s < oldest_s]
        self._events = deque((*earlier, *self._events), EVENTS_SHOWN)

    def recent_history(self) -> dict[str, Any]:
        return self._recent.history(self._clock.now().monotonic_s, self._clock.unix_s())

    def status(self) -> dict[str, Any] | None:
        """None until the first cycle."""
        site, cycle = self._site, self._cycle
        if cycle is None:
            return None
        status, (alarms, passed), kind_of = cycle.status, self._alarms.present, self._alarms.kind_of
        described = [alarm.described(kind_of(alarm)) for alarm in alarms]
        ended, battery = (*passed, *self._alarms.history)[:ENDED_ALARMS_SHOWN], self._prospects.battery(cycle)
        age_s = self._clock.now().monotonic_s - cycle.now.monotonic_s
        feeders = [
            _feeder(site, cycle, name, self._prospects)
            for name in sorted(site.feeders, key=lambda n: site.feeders[n].priority)
        ]
        level, headline = _headline(cycle, feeders, alarms, age_s)
        figures = _finite({**site_fields(cycle, None), **plant_fields(cycle)})
        del figures["unserved_kw"]
        return {
            "version": VERSION,
            "site": self._about,
            "unix_s": round(cycle.unix_s, 3),
            "local_s": round(cycle.now.local_s, 3),
            "clock_set": cycle.now.clock_set,
            "age_s": round(age_s, 1),
            "stalled": age_s > STALLED_S,
            "level": level,
            "headline": headline,
            "todo": todo(cycle, described, self.services_due(), stalled=age_s > STALLED_S),
            "mode": status.mode,
            "strategy": status.strategy,
            "grid_former": status.grid_former,
            **figures,
            "pv_partial": pv_is_partial(cycle),
            "battery_outlook": battery.text,
            "battery_lasts_s": _seconds(battery.value_s),
            "soc_estimated": status.soc_estimated,
            "genset_phase": status.genset_phase,
            "genset_override_s": _seconds(status.overrides_s.get(GENSET)),
            "frequency_trace_hz": [round(hz, 2) if hz and isfinite(hz) else None for hz in self._trace],
            "sources": [_source(cycle, source) for source in cycle.observation.sources],
            "feeders": feeders,
            "alarms": described,
            "ended_alarms": [a.described(kind_of(a)) for a in ended],
            "reasons": dict(status.reasons),
            "black_start": _black_start(cycle),
            "halts": [
                halt._asdict() | {"restart_in_s": _seconds(halt.restart_in_s)} for halt in status.halts
            ],
            "locks": [
                lock._asdict() | {"age_s": _seconds(cycle.now.local_s - lock.local_s)}
                for lock in status.locks
            ],
            "plan": self._plan(status.plan, cycle.now.local_s),
            "devices": [
                {
                    "name": name,
                    "online": device.online,
                    "problem": redact(device.problem),
                    "faults": device.faults,
                    "notes": device.notes,
                }
                for name, device in cycle.snapshot.devices.items()
            ],
            "health": self._health(cycle),
            "events": [{**event._asdict(), "text": redact(event.text)} for event in reversed(self._events)],
        }

    def readings(self, device: str) -> dict[str, Any]:
        """All that one device gives now, by the names of its profile."""
        state = self._cycle.snapshot.devices.get(device) if self._cycle else None
        points = [
            _finite({"name": name, "value": reading.value, "quality": reading.quality})
            for name, reading in (state.readings.items() if state else ())
        ]
        return {"version": VERSION, "name": device, "readings": points}

    def _plan(self, plan: Plan | None, local_s: float) -> dict[str, Any] | None:
        slot = int(local_s // 300)
        if plan is not self._outlook[0] or slot != self._outlook[1]:
            self._outlook = (plan, slot, outlook(self._site, plan, local_s) if plan else None)
        return self._outlook[2]

    def _health(self, cycle: Cycle) -> dict[str, Any]:
        telemetry = self._telemetry.status()
        uplinks = {"influx": telemetry.influx, "mqtt": telemetry.mqtt}
        return {
            "cycles": cycle.health.cycles,
            "missed_cycles": cycle.health.missed_cycles,
            "store_used_pct": round(telemetry.store_used_pct, 1),
            "backlog_samples": telemetry.account.waiting if telemetry.influx else 0,
            "uplinks": {
                name: {"connected": up.connected, "problem": up.problem} for name, up in uplinks.items() if up
            },
        }
