"""How hard the battery may be charged and discharged now, and how much of it is reserved."""

from math import inf
from typing import NamedTuple

from controller.control.layout import layout_of
from controller.control.numbers import clamp, held_for_s
from controller.control.sensing.charge_estimate import estimate_soc_pct, soc_error_pct
from controller.control.sensing.observation import Observation
from controller.control.sources.kinds import KINDS
from controller.models.dispatch_rules import overdue_reserve_soc_pct
from controller.models.inverter import dc_input_kw
from controller.site.plant import Battery
from controller.site.schema import Site
from controller.snapshot import SECONDS_PER_DAY

FULL_SOC_PCT = 97.0
_FULL_HOLD_S = 1800.0
TAPER_PER_H = {"lead-acid": 1.0, "lithium": 6.0}
"""Near full, a battery takes this share of its empty part in an hour."""


class BatteryState(NamedTuple):
    last_full_s: float
    soc_pct: float | None = None
    estimated: bool = False
    remembered_soc_pct: float | None = None
    """Where an estimate starts from after a gap or a restart."""
    unknown_for_s: float = 0.0
    full_for_s: float = 0.0
    full_charge_due: bool = False
    reserve_soc_pct: float = 0.0
    charge_limit_kw: float = 0.0
    """At the battery's terminals, as is the discharge limit."""
    discharge_limit_kw: float = 0.0
    high_voltage_cap_kw: float = inf
    low_voltage_cap_kw: float = inf
    reason: str = ""
    reckoned_soc_pct: float | None = None
    """While `soc_pct` is unknown: a cautious count from the last figure, the load and the usual weather."""
    soc_error_pct: float = 0.0
    """Added to a device's figure that the battery's voltage shows to be too low."""


def dc_generation_kw(site: Site, seen: Observation) -> float | None:
    """What the sources on the battery put into its terminals, less what a diversion load burns."""
    layout, total_kw = layout_of(site), 0.0
    for name in layout.on_battery:
        power_kw = seen.of(name).field(KINDS[layout.sources[name].role].power_field)
        if power_kw is None:
            return None
        total_kw += power_kw
    diverts = site.hydro is not None and site.hydro.connection == "battery"
    return total_kw - ((seen.ballast_kw or 0.0) if diverts else 0.0)


def _charge_kw(site: Site, seen: Observation) -> float | None:
    if (measured_kw := seen.battery_kw) is not None:
        return measured_kw
    generation_kw = dc_generation_kw(site, seen)
    if generation_kw is None or seen.inverter_kw is None or site.inverter is None:
        return None
    return generation_kw - dc_input_kw(seen.inverter_kw, site.inverter.efficiency)


def _voltage_cap_kw(cap_kw: float, beyond: bool, flow_kw: float, rated_kw: float, dt_s: float) -> float:
    """Back off quickly while the voltage is out of bounds, and creep back when it is not."""
    if beyond:
        return 0.8 * clamp(flow_kw, 0.0, min(cap_kw, rated_kw))
    cap_kw += 0.005 * rated_kw * dt_s
    return cap_kw if cap_kw < rated_kw else inf


def _temperature_shares(battery: Battery, temperature_c: float | None) -> tuple[float, float]:
    """The shares of the charge and discharge limits that this temperature allows."""
    if temperature_c is None:
        return 1.0, 1.0
    charge = clamp((battery.max_temperature_c - temperature_c) / 5, 0.0, 1.0)
    if battery.chemistry == "lithium":
        charge = min(charge, clamp(temperature_c / 5, 0.0, 1.0))
    return charge, clamp((battery.max_temperature_c + 10 - temperature_c) / 10, 0.0, 1.0)


def care_for_battery(
    site: Site, state: BatteryState, seen: Observation, now_s: float, dt_s: float
) -> BatteryState:
    """The state of charge to act on, the reserve, and the limits on charge and discharge."""
    battery = site.battery
    if battery is None:
        return state
    charge_kw, voltage_v = _charge_kw(site, seen), seen.battery_voltage_v
    soc_pct = seen.soc_pct if battery.soc_source == "device" else None
    estimated, error_pct = soc_pct is None, 0.0
    if soc_pct is not None:
        error_pct = soc_error_pct(
            battery, state.soc_error_pct, soc_pct, charge_kw, voltage_v, dt_s, state.soc_pct
        )
        soc_pct, estimated = min(soc_pct + error_pct, 100.0), error_pct > 0
    else:
        soc_pct = estimate_soc_pct(battery, state.remembered_soc_pct, charge_kw, voltage_v, dt_s)

    full_for_s = held_for_s(state.full_for_s, soc_pct is not None and soc_pct >= FULL_SOC_PCT, dt_s)
    last_full_s = now_s if full_for_s >= _FULL_HOLD_S else state.last_full_s
    overdue_days = (now_s - last_full_s) / SECONDS_PER_DAY - battery.full_charge_days
    due = battery.chemistry == "lead-acid" and battery.full_charge_days > 0 and overdue_days >= 0
    reserve_soc_pct = overdue_reserve_soc_pct(battery.reserve_soc_pct, overdue_days if due else 0.0)

    charge_share, discharge_share = _temperature_shares(battery, seen.battery_temperature_c)
    charge_limit_kw = battery.charge_limit_kw * charge_share
    discharge_limit_kw = battery.discharge_limit_kw * discharge_share
    high_cap_kw, low_cap_kw = state.high_voltage_cap_kw, state.low_voltage_cap_kw
    if voltage_v is not None and charge_kw is not None:
        too_high = voltage_v > battery.high_voltage_v * 0.995
        high_cap_kw = _voltage_cap_kw(high_cap_kw, too_high, charge_kw, battery.charge_limit_kw, dt_s)
        too_low = voltage_v < battery.low_voltage_v
        low_cap_kw = _voltage_cap_kw(low_cap_kw, too_low, -charge_kw, battery.discharge_limit_kw, dt_s)
        charge_limit_kw = min(charge_limit_kw, high_cap_kw)
        discharge_limit_kw = min(discharge_limit_kw, low_cap_kw)
    kw_per_a = (voltage_v or battery.nominal_voltage_v) / 1000
    if seen.charge_limit_a is not None:
        charge_limit_kw = min(charge_limit_kw, seen.charge_limit_a * kw_per_a)
    if seen.discharge_limit_a is not None:
        discharge_limit_kw = min(discharge_limit_kw, seen.discharge_limit_a * kw_per_a)
    if soc_pct is not None:
        room_kwh = max(0.0, (100.0 if due else battery.max_soc_pct) - soc_pct) / 100 * battery.capacity_kwh
        charge_limit_kw = min(charge_limit_kw, room_kwh * TAPER_PER_H[battery.chemistry])
        if soc_pct <= battery.min_soc_pct:
            discharge_limit_kw = 0.0

    if soc_pct is None:
        reason = "The battery's charge is unknown"
    elif charge_share < 1:
        reason = "Charging is limited by the battery's temperature"
    elif due:
        reason = "The battery needs a full charge"
    else:
        reason = "The battery takes any surplus and covers any shortfall"
    return BatteryState(
        last_full_s=last_full_s,
        soc_pct=soc_pct,
        estimated=estimated and soc_pct is not None,
        remembered_soc_pct=state.remembered_soc_pct if soc_pct is None else soc_pct,
        unknown_for_s=held_for_s(state.unknown_for_s, soc_pct is None, dt_s),
        full_for_s=full_for_s,
        full_charge_due=due,
        reserve_soc_pct=reserve_soc_pct,
        charge_limit_kw=charge_limit_kw,
        discharge_limit_kw=discharge_limit_kw,
        high_voltage_cap_kw=high_cap_kw,
        low_voltage_cap_kw=low_cap_kw,
        reason=reason,
        reckoned_soc_pct=state.reckoned_soc_pct if soc_pct is None else None,
        soc_error_pct=error_pct,
    )
