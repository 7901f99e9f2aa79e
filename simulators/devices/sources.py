"""Where a simulated device finds its values in the plant."""

from collections.abc import Callable, Collection, Mapping
from typing import Literal

from controller.devices.drivers.selection import usual_layout
from controller.devices.profiles.loading import load_profile
from controller.site import Site
from simulators.plant.port import PlantPort

Source = Callable[[], float | str | None]
Number = Callable[[], float]

ENGINE_TURNING = ("warming", "online", "cooling")
_POWER_ROLES = ("inverter", "meter", "turbine", "genset", "pv", "wind", "ballast")
_PV_INPUT_RATIO = 1.6
"""A charge controller's input voltage, over the battery's."""


class Instruments:
    """The plant as one device of a site measures it. Devices in one role carry equal parts of it."""

    def __init__(self, site: Site, name: str, plant: PlantPort, roles: Collection[str]) -> None:
        self.site, self.name, self.plant, self.roles = site, name, plant, roles
        self.state = plant.state
        self.role = next((role for role in _POWER_ROLES if role in roles), None)
        """The role whose power is the device's own."""
        self.feeders = {f.channel: key for key, f in site.feeders.items() if f.relay == name and f.channel}
        self.watchdogs: dict[str, Literal["fed", "lapsed"]] = {}
        """By point, once it has been written."""
        self._counts = _devices_per_signal(site)
        self.signals = self._signals()

    def count(self, role: str) -> int:
        return self._counts.get(f"{role}.power_w", 1)

    def rated_w(self, role: str | None) -> float:
        site = self.site
        parts = {
            "turbine": site.hydro, "ballast": site.ballast, "inverter": site.inverter,
            "pv": site.pv, "wind": site.wind_turbine, "genset": site.genset,
        }  # fmt: skip
        if role in parts:
            part = parts[role]
            return 1000 * part.rated_kw / self.count(role) if part else 10_000
        return max(10_000, sum(1000 * part.rated_kw for part in parts.values() if part))

    def flicker(self) -> float:
        """From -1 to 1, new every quarter of a second: the noise in the last digit of a real instrument."""
        tick = int(self.plant.now_s * 4) + 1
        return (tick * tick * 7919 % 2003) / 1001 - 1

    def voltage_v(self) -> float:
        return self.state.voltage_v * (1 + 0.001 * self.flicker())

    def battery_voltage_v(self) -> float:
        return self.state.battery_voltage_v * (1 + 0.0003 * self.flicker())

    def pv_voltage_v(self) -> float:
        lit = self.state.pv_available_kw > 0 or (self.role == "wind" and self.state.wind_kw > 0)
        return (
            min(self.state.battery_voltage_v or 48, 60) * _PV_INPUT_RATIO + 0.3 * self.flicker() if lit else 0
        )

    def engine_hz(self) -> float:
        phase = self.state.genset_phase
        if phase == "online":
            return self.state.measured_frequency_hz
        return self.site.site.frequency_hz if phase in ENGINE_TURNING else 0

    def turbine_hz(self) -> float:
        if self.state.turbine_phase == "online":
            return self.state.measured_frequency_hz
        return self.state.turbine_speed_pu * self.site.site.frequency_hz

    def power_w(self) -> float:
        return self.signals[f"{self.role}.power_w"]() if self.role else 0

    def charge_current_a(self) -> float:
        """A charge controller sees only its own current."""
        return self.power_w() / (self.state.battery_voltage_v or 48)

    def energy_kwh(self, role: str | None) -> float:
        field = {"meter": "load", "turbine": "hydro"}.get(role or "", role)
        return float(getattr(self.state, f"{field}_energy_kwh", 0)) / self.count(role or "")

    def _signals(self) -> dict[str, Number]:
        s = self.state
        meter, turbine, ballast, inverter, pv, wind, genset = (
            1000 / self.count(role)
            for role in ("meter", "turbine", "ballast", "inverter", "pv", "wind", "genset")
        )
        return {
            "meter.power_w": lambda: (s.meter_shows[1] if s.meter_shows else s.load_kw) * meter,
            "meter.frequency_hz": lambda: s.meter_shows[0] if s.meter_shows else s.measured_frequency_hz,
            "meter.voltage_v": self.voltage_v,
            "turbine.frequency_hz": self.turbine_hz,
            "turbine.power_w": lambda: s.hydro_kw * turbine,
            "turbine.gate_pct": lambda: s.gate_pct,
            "turbine.forebay_level_pct": lambda: s.forebay_level_pct,
            "turbine.online": lambda: s.turbine_phase == "online",
            "turbine.tripped": lambda: s.turbine_phase == "tripped",
            "ballast.power_w": lambda: s.ballast_kw * ballast,
            "ballast.duty_pct": lambda: s.ballast_duty_pct,
            "ballast.setpoint_w": lambda: s.ballast_setpoint_kw * ballast,
            "inverter.power_w": lambda: s.inverter_kw * inverter,
            "inverter.frequency_hz": lambda: s.measured_frequency_hz,
            "inverter.voltage_v": self.voltage_v,
            "inverter.load_w": lambda: s.load_kw * inverter,
            "inverter.setpoint_w": lambda: s.inverter_setpoint_kw * inverter,
            "inverter.online": lambda: s.inverter_phase == "online",
            "inverter.tripped": lambda: s.inverter_phase == "tripped",
            "battery.soc_pct": lambda: s.soc_pct,
            "battery.voltage_v": lambda: s.battery_voltage_v,
            "battery.current_a": lambda: s.battery_current_a,
            "battery.temperature_c": lambda: s.battery_temperature_c,
            "battery.charge_limit_a": lambda: s.battery_charge_limit_a,
            "battery.discharge_limit_a": lambda: s.battery_discharge_limit_a,
            "pv.power_w": lambda: s.pv_kw * pv,
            "pv.limited": lambda: s.pv_kw < 0.95 * s.pv_available_kw,
            "wind.power_w": lambda: s.wind_kw * wind,
            "genset.power_w": lambda: s.genset_kw * genset,
            "genset.frequency_hz": self.engine_hz,
            "genset.running": lambda: s.genset_phase in ENGINE_TURNING,
            "genset.auto": lambda: s.genset_auto,
            "genset.tripped": lambda: s.genset_phase == "tripped",
            "genset.fuel_pct": lambda: s.fuel_pct,
            **{f"relay.closed_{channel}": self._closed(feeder) for channel, feeder in self.feeders.items()},
        }

    def _closed(self, feeder: str) -> Number:
        state = self.state
        return lambda: state.feeders_closed.get(feeder, False)

    def controls(self) -> dict[str, Number]:
        """What each control stands at while nobody has written it."""
        s = self.state
        return {
            "turbine.gate_pct": lambda: s.gate_setpoint_pct,
            "turbine.run": lambda: s.turbine_phase != "stopped",
            "ballast.setpoint_w": self.signals["ballast.setpoint_w"],
            "inverter.setpoint_w": self.signals["inverter.setpoint_w"],
            "inverter.run": lambda: s.inverter_phase != "stopped",
            "pv.limit_pct": lambda: 100,
            "genset.run": self.signals["genset.running"],
            "genset.setpoint_w": lambda: s.genset_setpoint_kw * 1000 / self.count("genset"),
            **{f"relay.close_{channel}": self._closed(feeder) for channel, feeder in self.feeders.items()},
        }

    def actuate(self, control: str, value: float | None) -> None:
        role, _, what = control.partition(".")
        if role != "relay":
            self.plant.actuate(control, value * self.count(role) if value and what == "setpoint_w" else value)
        elif value is not None and (feeder := self.feeders.get(int(what.removeprefix("close_")))):
            self.plant.switch(feeder, bool(value))

    def by_name(self) -> dict[str, Source]:
        """For points with the usual names, which no role needs but which a real device would show."""
        s, signals = self.state, self.signals
        charger = self.role in ("pv", "wind")
        pv_role = "wind" if self.role == "wind" else "pv"
        return {
            "power_w": self.power_w,
            "frequency_hz": signals.get(f"{self.role}.frequency_hz", signals["meter.frequency_hz"]),
            "voltage_v": self.voltage_v,
            "current_a": lambda: abs(self.power_w()) / s.voltage_v if s.voltage_v else 0,
            "energy_total_kwh": lambda: self.energy_kwh(self.role),
            "load_power_w": signals["inverter.load_w"],
            "load_total_kwh": lambda: s.load_energy_kwh,
            "soc_pct": signals["battery.soc_pct"],
            "soh_pct": lambda: 100,
            "battery_voltage_v": signals["battery.voltage_v"],
            "battery_current_a": self.charge_current_a if charger else signals["battery.current_a"],
            "battery_power_w": lambda: s.battery_voltage_v * s.battery_current_a,
            "battery_temperature_c": signals["battery.temperature_c"],
            "charged_total_kwh": lambda: s.battery_charged_kwh,
            "discharged_total_kwh": lambda: s.battery_discharged_kwh,
            "charge_limit_a": signals["battery.charge_limit_a"],
            "discharge_limit_a": signals["battery.discharge_limit_a"],
            "pv_power_w": signals[f"{pv_role}.power_w"],
            "pv_voltage_v": self.pv_voltage_v,
            "pv_current_a": lambda: signals[f"{pv_role}.power_w"]() / (self.pv_voltage_v() or 1),
            "rated_power_w": lambda: self.rated_w(self.role),
            "heartbeat": lambda: int(self.plant.now_s * 10) % 60_000 + 1,
            "serial": lambda: f"SIM-{self.name}",
            **dict.fromkeys(
                ("temperature_c", "case_temperature_c", "heatsink_c", "dc_heatsink_c", "ac_heatsink_c"),
                lambda: s.air_temperature_c + 8,
            ),
        }


def _devices_per_signal(site: Site) -> Mapping[str, int]:
    counts: dict[str, int] = {}
    for device in site.devices.values():
        layout = usual_layout(load_profile(device.profile, site.folder), device.roles)
        for role in layout.roles if device.roles is None else device.roles:
            if (signal := f"{role}.power_w") in layout.signals:
                counts[signal] = counts.get(signal, 0) + 1
    return counts
