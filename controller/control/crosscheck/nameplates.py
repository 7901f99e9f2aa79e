"""The site file's figures against what the devices say of themselves, and against what they measure."""

from collections.abc import Iterator, Mapping
from math import log
from typing import NamedTuple

from controller.control.crosscheck.discrepancy import Cause, Discrepancy
from controller.control.layout import Layout
from controller.control.sensing.observation import Observation
from controller.site.schema import Site
from controller.site.sources import KINDS
from controller.snapshot import DeviceState, Snapshot

_RATED_ROLES = {"inverter": (0.6, 1.3), "genset": (0.6, 1.3), "pv": (0.35, 2.0)}
"""The site file's rating over the devices'. They may give VA, and an array is often larger than its inverter.
A device's rating is that of the first of these roles that it has."""
_CAPACITY_RATIO = 1.5
_IMPLIED_RATIO = 2.0
_IMPLIED_PCT = (5.0, 90.0)
"""A monitor's charge allows for the rate of discharge, and its count of amp-hours does not."""
_FACTORY_AH = 200
"""What a charge controller holds until somebody sets it."""
_SAME_RATIO = 0.2
_VOLTAGE_PU = (0.75, 1.4)
_BANKS_V = (12.0, 24.0, 36.0, 48.0, 96.0, 120.0)
_RESTING_PU = 1.07
_NEAR_PU = 0.04
_STEADY_HZ = 0.3
_CONFIRM_S = 20.0

Verdicts = Iterator[tuple[tuple[str, ...], Discrepancy | None]]
"""Each key of the site file that can be judged now, with None if it is right."""
Known = Mapping[tuple[str, ...], Discrepancy | None]
"""The verdicts so far."""


def _number(device: DeviceState, *points: str) -> float | None:
    for point in points:
        if (reading := device.readings.get(point)) and isinstance(reading.value, float) and reading.value > 0:
            return reading.value
    return None


def rated_kw(
    layout: Layout, snapshot: Snapshot, source: str, role: str
) -> tuple[tuple[str, ...], float | None]:
    """A source's devices, and their ratings together if each gives one."""
    ratings_w = {
        name: _number(device, "rated_w", "rated_power_w")
        for name, device in snapshot.devices.items()
        if next((each for each in _RATED_ROLES if f"{each}.power_w" in device.signals), None) == role
        and (source == role or layout.speaks_for(name, source))
    }
    known_w = [watts for watts in ratings_w.values() if watts]
    return tuple(ratings_w), sum(known_w) / 1000 if known_w and len(known_w) == len(ratings_w) else None


def judge_ratings(filed: Site, layout: Layout, snapshot: Snapshot) -> Verdicts:
    """Each source's rating against what its devices give as their own."""
    for name, source in filed.sources.items():
        if source.role not in _RATED_ROLES:
            continue
        devices, own_kw = rated_kw(layout, snapshot, name, source.role)
        if own_kw is None:
            continue
        kind, (least, most), filed_kw = (
            KINDS[source.role],
            _RATED_ROLES[source.role],
            source.equipment.rated_kw,
        )
        section = (kind.plural, name) if kind.plural and getattr(filed, kind.plural) else (kind.section,)
        place, names = (*section, "rated_kw"), ", ".join(devices)
        if least <= filed_kw / own_kw <= most:
            yield place, None
        else:
            text = f"The rating of {names} is {own_kw:g} kW, but the site file has {filed_kw:g} kW"
            yield place, _misfiled("rating", text, devices, place, own_kw)


def _misfiled(
    cause: Cause, text: str, devices: tuple[str, ...], place: tuple[str, ...], value: float
) -> Discrepancy:
    path = ".".join(place)
    return Discrepancy(cause, f"{text}: correct {path} in the site file", devices, "", place, value)


def stated_kwh(snapshot: Snapshot, nominal_v: float) -> tuple[str, float] | None:
    """The battery's capacity as its own monitor has it, or else as a charger was set."""
    found = None
    for name, device in snapshot.devices.items():
        amp_hours, kwh = _number(device, "capacity_ah"), _number(device, "capacity_kwh")
        kwh = kwh or (amp_hours and amp_hours * nominal_v / 1000)
        if kwh and "battery.soc_pct" in device.signals:
            return name, kwh
        if kwh and not found and amp_hours != _FACTORY_AH:
            found = name, kwh
    return found


def implied_kwh(snapshot: Snapshot, nominal_v: float) -> tuple[str, float] | None:
    """The capacity that a monitor is set to, from the amp-hours used and the charge that is left."""
    for name, device in snapshot.devices.items():
        used, left = device.readings.get("consumed_ah"), device.signals.get("battery.soc_pct")
        if not (used and left and isinstance(used.value, float) and isinstance(left.value, float)):
            continue
        if used.value < 0 and _IMPLIED_PCT[0] <= left.value <= _IMPLIED_PCT[1]:
            return name, float(f"{used.value / (left.value - 100) * nominal_v / 10:.3g}")
    return None


def judge_battery(filed: Site, snapshot: Snapshot, voltage_v: float | None, known: Known) -> Verdicts:
    """A voltage that has once suited the site file and now does not is a true fault, and no mistake."""
    if (battery := filed.battery) is None or not voltage_v or voltage_v < _BANKS_V[0] / 2:
        return
    nominal_v, place = battery.nominal_voltage_v, ("battery", "nominal_voltage_v")
    if (place in known and known[place] is None) or _VOLTAGE_PU[0] <= voltage_v / nominal_v <= _VOLTAGE_PU[1]:
        yield place, None
    else:
        text = f"The battery is at {voltage_v:.0f} V, but the site file has a bank of {nominal_v:g} V"
        nominal_v = min(_BANKS_V, key=lambda bank_v: abs(log(voltage_v / _RESTING_PU / bank_v)))
        nominal_v = (
            nominal_v if voltage_v < _VOLTAGE_PU[1] * _BANKS_V[-1] else round(voltage_v / _RESTING_PU, -1)
        )
        yield place, _misfiled("voltage", text, (), place, nominal_v)
    filed_kwh, place = battery.capacity_kwh, ("battery", "capacity_kwh")
    found, ratio, was = stated_kwh(snapshot, nominal_v), _CAPACITY_RATIO, known.get(place)
    # An implied figure drifts between full charges, so once it has been right it is not looked at again.
    if found is None and (was or place not in known):
        found, ratio = implied_kwh(snapshot, nominal_v), _IMPLIED_RATIO
    if found is None:
        return
    name, own_kwh = found
    if 1 / ratio <= filed_kwh / own_kwh <= ratio:
        yield place, None
    elif not (was and abs((was.value or 0.0) / own_kwh - 1) < _SAME_RATIO):
        text = f"The capacity in {name} is {own_kwh:.4g} kWh, but the site file has {filed_kwh:.4g} kWh"
        yield (
            place,
            Discrepancy("capacity", f"{text}: correct the one that is wrong", (name,), "", place, own_kwh),
        )


class FrequencyWatch(NamedTuple):
    right: bool = False
    """The plant has run at the site file's frequency, so any other is a true fault."""
    other_for_s: float | None = None
    """How long it has run at the other standard frequency. None if it does not."""
    frequency_hz: float | None = None
    right_for_s: float = 0.0

    @property
    def wrong(self) -> bool:
        """The hardware has held the other frequency for long enough to be believed."""
        return (self.other_for_s or 0.0) >= _CONFIRM_S


def other_frequency_hz(site: Site) -> int:
    """The standard frequency that the site file does not have."""
    return 60 if site.site.frequency_hz == 50 else 50


def watch_frequency(
    state: FrequencyWatch, filed: Site, devices: Mapping[str, DeviceState], seen: Observation, dt_s: float
) -> FrequencyWatch:
    """Tell a 50 Hz plant from a 60 Hz one, before anything is shed or steered on the difference."""
    hz, filed_hz, other_hz = seen.frequency_hz, filed.site.frequency_hz, other_frequency_hz(filed)
    if hz is None:
        return state
    steady = (
        state.frequency_hz is None or abs(hz - state.frequency_hz) < _STEADY_HZ + 4 * seen.frequency_noise_hz
    )
    if abs(hz / filed_hz - 1) <= _NEAR_PU:
        right_for_s = state.right_for_s + dt_s if steady else 0.0
        if state.frequency_hz is None or right_for_s >= (_CONFIRM_S if state.wrong else 2.0):
            return FrequencyWatch(right=True)
        return FrequencyWatch(False, state.other_for_s if state.wrong else None, hz, right_for_s)
    if state.wrong or any(_number(device, "nominal_frequency_hz") == other_hz for device in devices.values()):
        return FrequencyWatch(False, _CONFIRM_S, hz)
    # An overloaded turbine may come to rest at any speed, but its ballast is then empty.
    ballast_kw = (
        seen.ballast_kw if filed.ballast and not (seen.inverter_online or seen.genset_running) else None
    )
    starved = other_hz < filed_hz and ballast_kw is not None and ballast_kw < 0.03 * (seen.hydro_kw or 0.0)
    if abs(hz / other_hz - 1) > 2 * _NEAR_PU or starved or not (steady or state.other_for_s is not None):
        return FrequencyWatch(frequency_hz=hz)
    return FrequencyWatch(False, (state.other_for_s or 0.0) + dt_s * steady, hz)


def frequency_discrepancy(filed: Site) -> Discrepancy:
    """The discrepancy that the plant runs at the other standard frequency."""
    own_hz, filed_hz = other_frequency_hz(filed), filed.site.frequency_hz
    text = f"The plant runs at {own_hz} Hz, but the site file has {filed_hz} Hz"
    return _misfiled("frequency", text, (), ("site", "frequency_hz"), own_hz)
