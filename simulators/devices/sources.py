"""Where a simulated device finds its values in the plant."""

from collections.abc import Callable, Collection
from typing import Literal

from controller.signals import PHASES
from controller.site import Site
from simulators.devices.wiring import Wiring
from simulators.plant.electrical.generator import voltage_pu
from simulators.plant.layout import MACHINE_ROLES, layout_of
from simulators.plant.port import MachineView, PlantPort, PlantState

Source = Callable[[], float | str | None]
Number = Callable[[], float]

ENGINE_TURNING = ("warming", "online", "cooling")
_POWER_ROLES = ("inverter", "meter", "turbine", "genset", "pv", "wind", "ballast")
_ENERGY_FIELDS = {role: f"{role}_energy_kwh" for role in _POWER_ROLES} | {
    "meter": "load_energy_kwh",
    "turbine": "hydro_energy_kwh",
}
_LEAST_SUPPLY_V = 85
_PV_INPUT_RATIO = 1.6
"""A charge controller's input voltage, over the battery's."""


class Instruments:
    """The plant as one device of a site measures it. Devices in one role carry equal parts of it."""

    def __init__(
        self, site: Site, name: str, plant: PlantPort, roles: Collection[str], whole_of: str | None = None
    ) -> None:
        """`whole_of` is for the far end of a wire: all of that machine, or of every one if it is empty."""
        self.site, self.name, self.plant, self.roles = site, name, plant, roles
        self.layout, self._whole = layout_of(site), whole_of is not None
        if whole_of is None:
            seen = {role: self.layout.seen_by(name, role) for role in MACHINE_ROLES}
        else:
            seen = {self.layout.machines[whole_of].role: whole_of} if whole_of else {}
        self._machines = {role: machine for role, machine in seen.items() if machine in plant.state.machines}
        self.state: PlantState | MachineView = (
            MachineView(plant.state, self._machines) if self._machines else plant.state
        )
        """Of several machines of a kind, it shows the one that this device sees."""
        self.role = next((role for role in _POWER_ROLES if role in roles), None)
        """The role whose power is the device's own."""
        self.feeders = {f.channel: key for key, f in site.feeders.items() if f.relay == name and f.channel}
        self.watchdogs: dict[str, Literal["fed", "lapsed"]] = {}
        """By point, once it has been written."""
        self._counts = {role: self._count(role) for role in _POWER_ROLES}
        self.signals = self._signals() | self._phase_signals() | self._input_signals()
        self._wiring = (
            None if self._whole else Wiring(self, lambda of: Instruments(site, name, plant, (), of))
        )
        self.show(self._wiring.signals if self._wiring else {})

    def show(self, signals: dict[str, Number]) -> None:
        """Add these signals, or put them in place of the true ones."""
        self.signals |= signals
        self._own_w = self.signals.get(f"{self.role}.power_w", lambda: 0)

    def _count(self, role: str) -> int:
        return 1 if self._whole or self._machine(role) else self.layout.sharing(self.name, role)

    def _machine(self, role: str) -> str:
        return self._machines.get("turbine" if role == "ballast" else role, "")

    def count(self, role: str) -> int:
        return self._counts.get(role, 1)

    def rated_w(self, role: str | None) -> float:
        site = self.site
        parts = {
            "turbine": site.hydro, "ballast": site.ballast, "inverter": site.inverter,
            "pv": site.pv, "wind": site.wind_turbine, "genset": site.genset,
        }  # fmt: skip
        if role in self._machines:
            return 1000 * self.layout.machines[self._machines[role]].equipment.rated_kw
        if role in parts:
            part = parts[role]
            return 1000 * part.rated_kw / self.count(role) if part else 10_000
        return max(10_000, sum(1000 * part.rated_kw for part in parts.values() if part))

    def has_supply(self) -> bool:
        """For a meter that is fed by the voltage that it measures."""
        if not self.plant.state.meters_need_supply:
            return True
        return self.signals.get(f"{self.role}.voltage_v", self.voltage_v)() >= _LEAST_SUPPLY_V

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
        s = self.state
        if s.genset_phase == "online" and not s.genset_apart:
            return s.measured_frequency_hz
        return (
            round(s.genset_speed_pu * self.site.site.frequency_hz, 2)
            if s.genset_phase in ENGINE_TURNING
            else 0
        )

    def turbine_hz(self) -> float:
        s = self.state
        if s.turbine_phase == "online" and not s.turbine_apart:
            return s.measured_frequency_hz
        return s.turbine_speed_pu * self.site.site.frequency_hz

    def _engine_voltage_v(self) -> float:
        s = self.state
        if s.genset_phase == "online" and not s.genset_apart:
            return self.voltage_v()
        return self._own_voltage_v(s.genset_speed_pu) if s.genset_phase in ENGINE_TURNING else 0

    def _turbine_voltage_v(self) -> float:
        s = self.state
        if s.turbine_phase == "online" and not s.turbine_apart:
            return self.voltage_v()
        return self._own_voltage_v(s.turbine_speed_pu) if s.turbine_phase in ("starting", "online") else 0

    def _own_voltage_v(self, speed_pu: float) -> float:
        return self.site.site.voltage_v * voltage_pu(speed_pu) * (1 + 0.001 * self.flicker())

    def power_w(self) -> float:
        return self._own_w()

    def charge_current_a(self) -> float:
        """A charge controller sees only its own current."""
        return self.power_w() / (self.state.battery_voltage_v or 48)

    def energy_kwh(self, role: str | None) -> float:
        field = _ENERGY_FIELDS.get(role or "")
        return float(getattr(self.state, field)) / self.count(role or "") if field else 0.0

    def _signals(self) -> dict[str, Number]:
        s = self.state
        hydro = (
            self.layout.machines[name].equipment if (name := self._machine("turbine")) else self.site.hydro
        )
        on_battery = getattr(hydro, "connection", "") == "battery"
        turbine, ballast, inverter, pv, wind, genset = (
            1000 / self.count(role) for role in ("turbine", "ballast", "inverter", "pv", "wind", "genset")
        )
        return {
            "meter.power_w": self._meter_w(),
            "meter.frequency_hz": lambda: s.meter_shows[0] if s.meter_shows else s.measured_frequency_hz,
            "meter.voltage_v": self.voltage_v,
            "meter.live": lambda: s.voltage_v > 0.6 * self.site.site.voltage_v,
            "turbine.frequency_hz": self.turbine_hz,
            "turbine.voltage_v": (
                (lambda: self.battery_voltage_v() * s.turbine_voltage_pu)
                if on_battery
                else self._turbine_voltage_v
            ),
            "turbine.connected": lambda: s.turbine_connected,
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
            "inverter.setpoint_w": lambda: s.inverter_setpoint_kw * inverter,
            "inverter.online": lambda: s.inverter_phase == "online",
            "inverter.tripped": lambda: s.inverter_phase == "tripped",
            "battery.soc_pct": lambda: s.shown_soc_pct,
            "battery.voltage_v": lambda: s.battery_voltage_v,
            "battery.current_a": lambda: s.battery_current_a,
            "battery.temperature_c": lambda: s.battery_temperature_c,
            "battery.charge_limit_a": lambda: s.battery_charge_limit_a,
            "battery.discharge_limit_a": lambda: s.battery_discharge_limit_a,
            "battery.may_charge": lambda: s.battery_connected,
            "battery.may_discharge": lambda: s.battery_connected,
            "pv.power_w": lambda: s.pv_kw * pv,
            "pv.limited": lambda: s.pv_kw < 0.95 * s.pv_available_kw,
            "wind.power_w": lambda: s.wind_kw * wind,
            "genset.power_w": lambda: s.genset_kw * genset,
            "genset.frequency_hz": self.engine_hz,
            "genset.running": lambda: s.genset_phase in ENGINE_TURNING,
            "genset.auto": lambda: s.genset_auto,
            "genset.tripped": lambda: s.genset_phase == "tripped",
            "genset.fuel_pct": lambda: s.fuel_pct,
            "genset.voltage_v": self._engine_voltage_v,
            "genset.connected": lambda: s.genset_connected,
        }

    def _phase_signals(self) -> dict[str, Number]:
        s, total_w, phases = self.state, self._meter_w(), self.site.site.phases

        def power_w(index: int) -> Number:
            return total_w if phases == 1 else lambda: total_w() * s.phase_shares[index]

        def voltage_v(index: int) -> Number:
            return lambda: self.voltage_v() * s.phase_voltages_pu[index]

        return {
            f"meter.{name}_l{n}_{unit}": source(n - 1) if n <= phases else lambda: 0.0
            for n in PHASES
            for name, unit, source in (("power", "w", power_w), ("voltage", "v", voltage_v))
        }

    def _meter_w(self) -> Number:
        s, share = self.state, 1000 / self.count("meter")
        return lambda: (s.meter_shows[1] if s.meter_shows else s.load_kw) * share

    def _input_signals(self) -> dict[str, Number]:
        s, share = self.state, 1000 * self._share_of_inverters()
        load: dict[str, Number] = {"inverter.load_w": lambda: s.load_kw * share}
        if not self.layout.has_input:
            return load
        return load | {
            "inverter.input_power_w": lambda: s.input_kw * share,
            "inverter.input_voltage_v": lambda: s.input_voltage_v * (1 + 0.001 * self.flicker()),
            "inverter.input_frequency_hz": lambda: (
                s.measured_frequency_hz if s.input_connected else round(s.input_frequency_hz, 2)
            ),
            "inverter.input_connected": lambda: s.input_connected,
        }

    def _share_of_inverters(self) -> float:
        if "inverter" in self._machines and self.site.inverter:
            return self.rated_w("inverter") / 1000 / self.site.inverter.rated_kw
        return 1 / self.count("inverter")

    def controls(self) -> dict[str, Number]:
        """What each control stands at while nobody has written it."""
        s, village, battery = self.state, self.site.site, self.site.battery
        limit_share = 1000 * self._share_of_inverters()
        volts = village.voltage_v * self.layout.phases_fed(self._machine("inverter"))
        charger_w = self.site.inverter.charges_kw * limit_share if self.site.inverter else 0.0
        return {
            "turbine.gate_pct": lambda: s.gate_setpoint_pct,
            "turbine.run": lambda: s.turbine_phase != "stopped",
            "ballast.setpoint_w": self.signals["ballast.setpoint_w"],
            "inverter.setpoint_w": self.signals["inverter.setpoint_w"],
            "inverter.run": lambda: s.inverter_phase != "stopped",
            "pv.limit_pct": lambda: 100,
            "genset.run": self.signals["genset.running"],
            "genset.setpoint_w": lambda: s.genset_setpoint_kw * 1000 / self.count("genset"),
            "turbine.connect": self.signals["turbine.connected"],
            "genset.connect": self.signals["genset.connected"],
            "inverter.input_limit_w": lambda: s.input_limit_kw * limit_share,
            "inverter.input_limit_a": lambda: s.input_limit_kw * limit_share / volts,
            "inverter.charge_limit_a": lambda: charger_w / (battery.nominal_voltage_v if battery else 48),
            **(self._wiring.controls if self._wiring else {}),
        }

    def actuate(self, control: str, value: float | None, after_s: float = 0) -> None:
        role, _, what = control.partition(".")
        if role == "relay":
            if value is not None and self._wiring:
                self._wiring.actuate(what, value)
            return
        value = value * self.count(role) if value and what == "setpoint_w" else value
        if (machine := self._machine(role)) or after_s:
            self.plant.actuate(control, value, machine, after_s)
        else:
            self.plant.actuate(control, value)

    def by_name(self) -> dict[str, Source]:
        """For points with the usual names, which no role needs but which a real device would show."""
        s, signals = self.state, self.signals
        charger = self.role in ("pv", "wind")
        pv_role = "wind" if self.role == "wind" else "pv"
        voltage_v = signals.get(f"{self.role}.voltage_v", self.voltage_v)
        return {
            "power_w": self.power_w,
            "frequency_hz": signals.get(f"{self.role}.frequency_hz", signals["meter.frequency_hz"]),
            "voltage_v": voltage_v,
            "current_a": lambda: abs(self.power_w()) / volts if (volts := voltage_v()) else 0,
            "energy_total_kwh": lambda: self.energy_kwh(self.role),
            "load_power_w": signals["inverter.load_w"],
            "load_total_kwh": lambda: s.load_energy_kwh,
            "soc_pct": signals["battery.soc_pct"],
            "soh_pct": lambda: 100,
            "battery_voltage_v": signals["battery.voltage_v"],
            "battery_current_a": self.charge_current_a if charger else signals["battery.current_a"],
            "battery_power_w": lambda: s.battery_voltage_v * signals["battery.current_a"](),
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
