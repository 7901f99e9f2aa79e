"""Turns cycles into batches of lines. It runs inside the control loop, so it does little at a time."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

from controller.control.plan import Plan
from controller.cycle import Cycle, DeviceCounts, Event
from controller.site.schema import Site
from controller.snapshot import Now
from controller.telemetry import measurements as names
from controller.telemetry.accountant import Accountant
from controller.telemetry.lines import Fields, encode, series
from controller.telemetry.reasons import present_reason
from controller.telemetry.status import ActiveAlarm, TelemetryStatus
from controller.telemetry.store.batch import Batch, Buffer, Record
from controller.telemetry.totals import COUNTERS, Tally

PLANT_INTERVAL_S = 10
SLOW_INTERVAL_S = 60
PLAN_STEP_S = 900
_CLOCK_JUMP_MS = 1000
_MOST_DEVICES_A_SECOND = 10
_MOST_RECORDS_A_BATCH = 1000
_LONGEST_PLAN_S = 72 * 3600


class Sampler:
    def __init__(self, site: Site, closed: Buffer, status: Callable[[], TelemetryStatus]) -> None:
        self._site, self._closed, self._telemetry_status = site, closed, status
        self._accountant = Accountant(site)
        self.open: Batch | None = None
        self.alarms: tuple[ActiveAlarm, ...] = ()
        self.latest_site_fields: Fields = {}
        self._series: dict[tuple[str, str], str] = {}
        self._second: int | None = None
        self._seconds = 0
        self._epoch_ms: int | None = None
        self._due: dict[str, tuple[int, object]] = {}
        self._event_ms = 0
        self._plan: Plan | None = None
        self._cleared: dict[str, ActiveAlarm] = {}
        self._worst_cycle_s = self._worst_lateness_s = 0.0
        self._counted: Tally = dict.fromkeys(COUNTERS, 0.0)
        self.counted_before: Mapping[str, float] | None = None
        """The counters as this run found them. Until they are known, none is reported."""

    def counters(self) -> Tally:
        if self.counted_before is None:
            return {}
        return {key: round(self.counted_before.get(key, 0.0) + self._counted[key], 4) for key in COUNTERS}

    def close(self) -> None:
        if (batch := self.open) is not None:
            batch.tally = self._accountant.take()
            for key in COUNTERS:
                self._counted[key] += batch.tally.get(key, 0.0)
            self.open = None
            self._closed.add(batch)

    def _batch(self, now: Now, unix_s: float) -> Batch:
        unix_ms, batch = int(unix_s * 1000), self.open
        epoch_ms = round((unix_s - now.monotonic_s) * 1000)
        if self._epoch_ms is None:
            self._epoch_ms = epoch_ms
        elif abs(epoch_ms - self._epoch_ms) >= _CLOCK_JUMP_MS:
            if self._second is not None:
                self._second += (epoch_ms - self._epoch_ms) // 1000
            self._epoch_ms, self._event_ms = epoch_ms, 0
        elif now.clock_set:
            # Slow corrections of a clock that is set add up to no jump.
            self._epoch_ms = epoch_ms
        if (
            batch is None
            or abs(batch.epoch_ms - self._epoch_ms) >= _CLOCK_JUMP_MS
            or batch.clock_set != now.clock_set
            or batch.first_ms // 60_000 != unix_ms // 60_000
        ):
            self.close()
            batch = self.open = Batch(unix_ms // 1000 * 1000, unix_ms, self._epoch_ms, now.clock_set)
        batch.last_ms = max(batch.last_ms, unix_ms)
        return batch

    def on_cycle(self, cycle: Cycle) -> None:
        batch = self._batch(cycle.now, cycle.unix_s)
        self._accountant.count(cycle)
        self._worst_cycle_s = max(self._worst_cycle_s, cycle.health.cycle_time_s)
        self._worst_lateness_s = max(self._worst_lateness_s, cycle.health.lateness_s)
        second, previous = int(cycle.unix_s), self._second
        if previous is None or second > previous or second < previous - 1:
            self._second = second
            # The second in which a run starts may already have been sampled by the run before it.
            if previous is not None:
                self._seconds += min(max(second - previous, 1), 2)
                self._sample(cycle, batch, second * 1000)

    def _is_due(self, name: str, interval_s: int, state: object = None) -> bool:
        """True the first time, after each interval, and whenever the state changes."""
        due = self._due.get(name)
        if due is not None and self._seconds < due[0] and state == due[1]:
            return False
        self._due[name] = (self._seconds + interval_s, state)
        return True

    def _add(self, batch: Batch, unix_ms: int, measurement: str, fields: Fields, **tag: str) -> None:
        key = (measurement, "".join(tag.values()))
        if key not in self._series:
            self._series[key] = series(measurement, {"site": self._site.site.id, **tag})
        if line := encode(self._series[key], fields, unix_ms):
            batch.lines.append(line)

    def _sample(self, cycle: Cycle, batch: Batch, unix_ms: int) -> None:
        add, status = partial(self._add, batch, unix_ms), cycle.status
        self.latest_site_fields = names.site_fields(cycle, self._accountant.unserved_kw)
        add(names.SITE, self.latest_site_fields)
        if self._is_due(names.PLANT, PLANT_INTERVAL_S):
            add(names.PLANT, names.plant_fields(cycle))
        course = (status.mode, status.strategy, status.grid_former, status.genset_phase)
        if self._is_due(names.CONTROL, SLOW_INTERVAL_S, (course, status.black_start_phase)):
            add(names.CONTROL, names.control_fields(status))
        for source in cycle.observation.sources:
            # Wind and sun start and stop too often to be worth a point each time.
            state = (source.state, source.supplying) if source.role not in ("pv", "wind") else None
            if self._is_due(f"source:{source.name}", SLOW_INTERVAL_S, state):
                add(names.SOURCE, names.source_fields(cycle, source), source=source.name)
        for name, feeder in status.feeders.items():
            closed = names.feeder_is_closed(cycle, name)
            if self._is_due(f"feeder:{name}", SLOW_INTERVAL_S, (closed, feeder.shed)):
                told = feeder._replace(reason=present_reason(self._site, cycle, feeder.reason))
                add(names.FEEDER, names.feeder_fields(told, closed), feeder=name)
        self._sample_devices(cycle, batch, unix_ms)
        if self.counted_before is not None and self._is_due(names.ENERGY, SLOW_INTERVAL_S):
            add(names.ENERGY, self.counters())
        if self._is_due(names.HEALTH, SLOW_INTERVAL_S, self.alarms):
            self._sample_health(cycle, batch, unix_ms)
        if status.plan is not self._plan and cycle.now.clock_set:
            self._plan = status.plan
            if status.plan is not None:
                self._sample_plan(cycle, batch, status.plan)

    def _sample_devices(self, cycle: Cycle, batch: Batch, unix_ms: int) -> None:
        interval_s, devices = self._site.telemetry.device_interval_s, cycle.snapshot.devices
        # Many devices spread themselves over the interval, so that no one cycle pays for them all.
        room = max(_MOST_DEVICES_A_SECOND, 4 * len(devices) // min(interval_s, SLOW_INTERVAL_S))
        for name, device in devices.items():
            if device.online and self._is_due(f"device:{name}", interval_s):
                self._add(batch, unix_ms, names.DEVICE, names.device_fields(device), device=name)
                room -= 1
            if self._is_due(f"link:{name}", SLOW_INTERVAL_S, (device.online, device.faults)):
                counts = cycle.health.devices.get(name, DeviceCounts())
                self._add(batch, unix_ms, names.LINK, names.link_fields(device, counts), device=name)
                room -= 1
            if room <= 0:
                return

    def _sample_health(self, cycle: Cycle, batch: Batch, unix_ms: int) -> None:
        fields = dict(names.health_fields(cycle, self._telemetry_status(), self.alarms))
        fields["cycle_time_max_s"] = round(self._worst_cycle_s, 5)
        fields["lateness_max_s"] = round(self._worst_lateness_s, 5)
        self._worst_cycle_s = self._worst_lateness_s = 0.0
        self._add(batch, unix_ms, names.HEALTH, fields)
        for active, alarms in ((True, self.alarms), (False, tuple(self._cleared.values()))):
            for alarm in alarms:
                self._add(batch, unix_ms, names.ALARM, names.alarm_fields(alarm, active), alarm=alarm.key)
        self._cleared.clear()

    def _sample_plan(self, cycle: Cycle, batch: Batch, plan: Plan) -> None:
        """Every plan lands on the same quarter hours, so that a new one overwrites the last."""
        name = series(names.PLAN, {"site": self._site.site.id})
        first_s = (int(cycle.unix_s) // PLAN_STEP_S + 1) * PLAN_STEP_S
        batch.replaces_plan_from_ms = first_s * 1000
        for unix_s in range(first_s, first_s + _LONGEST_PLAN_S, PLAN_STEP_S):
            # A millisecond late, so that rounding between the two clocks cannot pick the step before.
            step = plan.step_at(cycle.now.local_s + unix_s - cycle.unix_s + 0.001)
            if step and (line := encode(name, names.plan_fields(self._site, step), unix_s * 1000)):
                batch.records.append(Record(names.PLAN, unix_s * 1000, line))

    def set_alarms(self, alarms: Iterable[ActiveAlarm]) -> None:
        self._cleared.update({alarm.key: alarm for alarm in self.alarms})
        self.alarms = tuple(alarms)
        for alarm in self.alarms:
            self._cleared.pop(alarm.key, None)

    def add_event(self, event: Event, now: Now, unix_s: float) -> None:
        batch = self._batch(now, unix_s)
        # Two events of one cycle would otherwise be one point to InfluxDB.
        unix_ms = round(event.unix_s * 1000)
        unix_ms = self._event_ms = self._event_ms + 1 if 0 <= self._event_ms - unix_ms < 1000 else unix_ms
        name = series(
            names.EVENT, {"site": self._site.site.id, "kind": event.kind, "severity": event.severity}
        )
        line = encode(name, {"source": event.source, "text": event.text}, unix_ms)
        self._keep(batch, f"{names.EVENT}/{event.kind}", unix_ms, line)

    def add_record(
        self, measurement: str, tags: Mapping[str, str], fields: Fields, at_s: float, now: Now, unix_s: float
    ) -> None:
        unix_ms = round(at_s * 1000)
        line = encode(series(measurement, {**tags, "site": self._site.site.id}), fields, unix_ms)
        self._keep(self._batch(now, unix_s), measurement, unix_ms, line)

    def _keep(self, batch: Batch, topic: str, unix_ms: int, line: bytes | None) -> None:
        if line and len(batch.records) < _MOST_RECORDS_A_BATCH:
            batch.records.append(Record(topic, unix_ms, line))
        elif line:
            batch.lost += 1
