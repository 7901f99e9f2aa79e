"""The measurements and their fields. Dashboards and other programs depend on these names."""

from controller.control.plan import PlanStep
from controller.control.sensing.observation import SourceReport
from controller.control.status import ControlStatus, FeederStatus
from controller.cycle import Cycle, DeviceCounts
from controller.site.schema import Site
from controller.site.sources import OTHER_ROLES
from controller.snapshot import DeviceState
from controller.telemetry.lines import Fields
from controller.telemetry.status import ActiveAlarm, TelemetryStatus

SITE = "site"
PLANT = "plant"
CONTROL = "control"
SOURCE = "source"
FEEDER = "feeder"
DEVICE = "device"
LINK = "link"
ENERGY = "energy"
HEALTH = "health"
ALARM = "alarm"
EVENT = "event"
PLAN = "plan"
FORECAST = "forecast"
SOLVER = "solver"

SEVERITY_LEVELS = {"info": 1, "warning": 2, "critical": 3}
_NOT_FOR_FIELDS = frozenset({"time", "site", "device", "_field", "_measurement"})


def rounded(value: float | None, digits: int) -> float | None:
    """Digits that no sensor vouches for would only cost bytes."""
    return None if value is None else round(value, digits) + 0.0


def battery_kw(cycle: Cycle) -> float | None:
    """At the battery's terminals; positive while it discharges."""
    seen = cycle.observation
    if seen.battery_voltage_v is None or seen.battery_current_a is None:
        return None
    return -seen.battery_voltage_v * seen.battery_current_a / 1000


def pv_is_partial(cycle: Cycle) -> bool:
    """Some PV devices answer and some do not, so the figure is the least that the array gives."""
    return cycle.observation.pv_kw is None and cycle.observation.pv_heard_kw is not None


def known_pv_kw(cycle: Cycle) -> float | None:
    """The whole array's power, or else that of the devices which answer."""
    return cycle.observation.pv_heard_kw if pv_is_partial(cycle) else cycle.observation.pv_kw


def others_kw(cycle: Cycle) -> dict[str, float | None]:
    """The power of each of the `OTHER_ROLES` that the site has."""
    return {each.role: each.power_kw for each in cycle.observation.sources if each.role in OTHER_ROLES}


def site_fields(cycle: Cycle, unserved_kw: float | None) -> Fields:
    seen = cycle.observation
    return {
        "frequency_hz": rounded(seen.frequency_hz, 3),
        "voltage_v": rounded(seen.voltage_v, 1),
        "load_kw": rounded(seen.load_kw, 2),
        "hydro_kw": rounded(seen.hydro_kw, 2),
        "pv_kw": rounded(known_pv_kw(cycle), 2),
        "pv_partial": pv_is_partial(cycle) or None,
        "wind_kw": rounded(seen.wind_kw, 2),
        **{f"{role}_kw": rounded(power_kw, 2) for role, power_kw in others_kw(cycle).items()},
        "genset_kw": rounded(seen.genset_kw, 2),
        "inverter_kw": rounded(seen.inverter_kw, 2),
        "ballast_kw": rounded(seen.ballast_kw, 2),
        "battery_kw": rounded(battery_kw(cycle), 2),
        "spilled_kw": rounded(cycle.status.spilled_kw, 2),
        "unserved_kw": rounded(unserved_kw, 2),
        "soc_pct": rounded(cycle.status.soc_pct, 1),
    }


def plant_fields(cycle: Cycle) -> Fields:
    seen, status = cycle.observation, cycle.status
    return {
        "energised": seen.energised,
        "hydro_available_kw": rounded(status.hydro_available_kw, 2),
        "gate_pct": rounded(seen.gate_pct, 1),
        "forebay_level_pct": rounded(seen.forebay_level_pct, 1),
        "turbine_online": seen.turbine_online,
        "ballast_duty_pct": rounded(seen.ballast_duty_pct, 1),
        "ballast_setpoint_kw": rounded(seen.ballast_setpoint_kw, 2),
        "inverter_setpoint_kw": rounded(seen.inverter_setpoint_kw, 2),
        "inverter_online": seen.inverter_online,
        "battery_voltage_v": rounded(seen.battery_voltage_v, 2),
        "battery_current_a": rounded(seen.battery_current_a, 1),
        "battery_temperature_c": rounded(seen.battery_temperature_c, 1),
        "pv_available_kw": rounded(status.pv_available_kw, 2),
        "genset_running": seen.genset_running,
        "fuel_pct": rounded(seen.fuel_pct, 1),
    }


def control_fields(status: ControlStatus) -> Fields:
    return {
        "mode": status.mode.value,
        "strategy": status.strategy,
        "grid_former": status.grid_former,
        "genset_phase": status.genset_phase,
        "black_start_phase": status.black_start_phase,
        **{f"{subject.replace('-', '_')}_reason": reason for subject, reason in status.reasons.items()},
    }


def source_fields(cycle: Cycle, source: SourceReport) -> Fields:
    return {
        "role": source.role,
        "connection": source.connection,
        "state": source.state.value,
        "supplying": source.supplying,
        "power_kw": rounded(known_pv_kw(cycle) if source.role == "pv" else source.power_kw, 2),
        "least_kw": rounded(source.least_kw, 2),
        "most_kw": rounded(source.most_kw, 2),
    }


def feeder_is_closed(cycle: Cycle, name: str) -> bool:
    """What its relay says, or else what the controller last asked of it."""
    closed = cycle.observation.feeders_closed.get(name)
    return cycle.status.feeders[name].on if closed is None else closed


def feeder_fields(feeder: FeederStatus, closed: bool) -> Fields:
    return {
        "closed": closed,
        "shed": feeder.shed,
        "demand_kw": rounded(feeder.demand_kw, 2),
        "reason": feeder.reason,
    }


def device_fields(device: DeviceState) -> Fields:
    """A word gets a name of its own: InfluxDB refuses a field that is a word here and a number there."""
    fields: dict[str, float | str] = {}
    for name, reading in device.readings.items():
        if isinstance(reading.value, str):
            fields[f"{name}_text"] = reading.value
        elif reading.value is not None:
            fields[f"{name}_value" if name in _NOT_FOR_FIELDS else name] = round(reading.value, 3)
    return fields


def link_fields(device: DeviceState, counts: DeviceCounts) -> Fields:
    return {
        "online": device.online,
        "reads": counts.reads,
        "writes": counts.writes,
        "errors": counts.errors,
        "problem": device.problem,
        "faults": "; ".join(device.faults),
    }


def health_fields(cycle: Cycle, telemetry: TelemetryStatus, alarms: tuple[ActiveAlarm, ...]) -> Fields:
    account, devices = telemetry.account, cycle.snapshot.devices
    return {
        "cycles": cycle.health.cycles,
        "missed_cycles": cycle.health.missed_cycles,
        "clock_set": cycle.now.clock_set,
        "devices_offline": sum(not device.online for device in devices.values()),
        "alarms_active": len(alarms),
        "alarm_level": max((SEVERITY_LEVELS[alarm.severity] for alarm in alarms), default=0),
        "backlog_samples": account.waiting if telemetry.influx else 0,
        "rejected_samples": account.rejected,
        "lost_samples": account.dropped + account.lost,
        "store_used_pct": round(telemetry.store_used_pct, 1),
        "card_bytes": telemetry.card_bytes,
        "uplink_bytes": sum(uplink.sent_bytes for uplink in (telemetry.influx, telemetry.mqtt) if uplink),
    }


def alarm_fields(alarm: ActiveAlarm, active: bool) -> Fields:
    return {
        "active": active,
        "level": SEVERITY_LEVELS[alarm.severity] if active else 0,
        "acknowledged": alarm.acknowledged,
        "text": alarm.text,
        "advice": alarm.advice,
    }


def plan_fields(site: Site, step: PlanStep) -> Fields:
    off = [site.feeders[name].label or name for name in sorted(step.feeders_off) if name in site.feeders]
    return {
        "soc_pct": rounded(step.soc_pct, 1),
        "genset_kw": rounded(step.genset_kw, 2),
        "load_kw": rounded(step.load_kw, 2),
        "renewable_kw": rounded(step.renewable_kw, 2),
        "feeders_off": len(off),
        "feeders_off_text": "; ".join(off),
    }
