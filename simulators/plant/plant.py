"""The whole simulated plant. It knows nothing of registers or of the controller."""

from collections import deque
from math import inf
from random import Random

from controller.almanac.calendar import hour_of_year
from controller.errors import InputError
from controller.site.schema import Site
from planner.resources.year import Year, build_year
from simulators.plant.battery import BatteryBank
from simulators.plant.bus import STEP_S, Bus
from simulators.plant.genset import Engine
from simulators.plant.imperfections import TICK_S, LateSetpoint, Metering, grid_frequency_hz
from simulators.plant.port import PlantState
from simulators.plant.setup import Disturbance, Mismatch, Start
from simulators.plant.turbine import NO_LOAD_FLOW_PU, Turbine
from simulators.plant.village import Village
from simulators.plant.weather import Flutter, HourlySeries, Ramp

_SLOW_STEPS = 20
_SLOW_S = _SLOW_STEPS * STEP_S
_WRITE_DELAY_S = 0.05
_INVERTER_START_S = 3.0
_GENSET_UNDERSPEED_PU = 0.8


class Plant:
    """Electrical dynamics run in the plant's own seconds. `calendar_speed` hurries only the calendar:
    sun, river, demand, battery charge and fuel."""

    def __init__(
        self,
        site: Site,
        start_local_s: float,
        seed: int = 0,
        calendar_speed: float = 1.0,
        year: Year | None = None,
        start: Start | None = None,
        mismatch: Mismatch | None = None,
    ) -> None:
        year, start, mismatch = year or build_year(site, seed), start or Start(), mismatch or Mismatch()
        self.site, self._start_local_s, self._calendar_speed = site, start_local_s, calendar_speed
        self.state = state = PlantState(soc_pct=start.soc_pct, fuel_pct=start.fuel_pct)
        self._steps = 0
        self._delay_steps = max(1, round(_WRITE_DELAY_S * mismatch.delay / STEP_S))
        self._pending: deque[tuple[int, str, float | None]] = deque()
        self._first_hour = hour_of_year(start_local_s)

        random = Random(seed)
        self.bus = Bus(site, state, mismatch)
        self.village = Village(site, year.feeder_kw, year.load_kw, random, _SLOW_S)
        residual_m3s = site.river.residual_flow_m3s if site.river else 0.0
        self.turbine = Turbine(site.hydro, residual_m3s, state) if site.hydro else None
        self.bank = BatteryBank(site.battery, state) if site.battery else None
        self.engine = Engine(site.genset, state) if site.genset else None
        self._series = {
            "pv": HourlySeries(year.pv_kw_per_kw * (site.pv.rated_kw if site.pv else 0.0)),
            "wind": HourlySeries(
                year.wind_kw_per_kw * (site.wind_turbine.rated_kw if site.wind_turbine else 0.0)
            ),
            "river": HourlySeries(year.river_m3s),
            "air": HourlySeries(year.air_c),
        }
        self._clouds, self._gusts = Flutter(random, 0.08, 90, _SLOW_S), Flutter(random, 0.2, 15, _SLOW_S)
        fixed = {"pv": start.pv_kw, "wind": start.wind_kw, "river": start.river_m3s}
        self._fixed = {name: Ramp(value, value, 0, 0) for name, value in fixed.items() if value is not None}
        self._pv_clean_share = 1.0
        self._pv_limit_kw = inf
        self._inverter_run, self._inverter_broken_until_s = True, 0.0
        self._inverter_starting_s = self._overloaded_s = self._genset_slow_s = 0.0
        self.river_m3s = self.wind_available_kw = self.ballast_energy_kwh = 0.0
        self._grid_hz = 0.0
        self._settle(start)
        self._metering = Metering(mismatch, Random(seed + 1)) if mismatch.poor_instruments else None
        self._late_inverter = None
        if site.inverter and mismatch.late_inverter:
            ramp_pct = mismatch.inverter_ramp_pct_per_s
            ramp_kw = ramp_pct and ramp_pct / 100 * site.inverter.rated_kw
            self._late_inverter = LateSetpoint(mismatch.inverter_delay_s, ramp_kw, state.inverter_setpoint_kw)
        imperfect = self._metering or self._late_inverter
        self._tick_steps = round(TICK_S / STEP_S) if imperfect else _SLOW_STEPS

    @property
    def now_s(self) -> float:
        return self._steps * STEP_S

    @property
    def local_s(self) -> float:
        return self._start_local_s + self.now_s * self._calendar_speed

    @property
    def energised(self) -> bool:
        state = self.state
        phases = (state.turbine_phase, state.inverter_phase, state.genset_phase)
        return "online" in phases or self._grid_hz > 0

    def actuate(self, control: str, value: float | None) -> None:
        self._pending.append((self._steps + self._delay_steps, control, value))

    def switch(self, feeder: str, closed: bool) -> None:
        self.actuate(f"feeder:{feeder}", float(closed))

    def start_motor(self, feeder: str) -> None:
        self.disturb(Disturbance(kind="motor-start", feeder=feeder))

    def advance(self, until_s: float) -> None:
        last, pending, tick = int(until_s / STEP_S + 1e-6), self._pending, self._tick_steps
        while self._steps < last:
            stop = min(last, (self._steps // tick + 1) * tick, pending[0][0] if pending else last)
            self.bus.run(stop - self._steps)
            self._steps = stop
            while pending and pending[0][0] <= stop:
                self._apply(*pending.popleft()[1:])
            if self._metering and stop % tick == 0:
                self._metering.tick(self.state)
            if self._late_inverter and stop % tick == 0:
                self.bus.inverter_obeys_kw = self._late_inverter.tick(self.state.inverter_setpoint_kw)
            if stop % _SLOW_STEPS == 0:
                self._slow_step(_SLOW_S)

    def _apply(self, control: str, value: float | None) -> None:
        state, site = self.state, self.site
        if control == "inverter.setpoint_w":
            state.inverter_setpoint_kw = (value or 0.0) / 1000
        elif control == "ballast.setpoint_w":
            state.ballast_setpoint_kw = (value or 0.0) / 1000
        elif control == "turbine.gate_pct" and state.turbine_phase == "online":
            state.gate_setpoint_pct = state.gate_pct if value is None else min(max(value, 0.0), 100.0)
        elif control == "genset.setpoint_w" and self.engine:
            self.engine.setpoint_kw = None if value is None else value / 1000
            state.genset_setpoint_kw = state.genset_setpoint_kw if value is None else value / 1000
        elif control == "pv.limit_pct" and site.pv:
            self._pv_limit_kw = inf if value is None else value / 100 * site.pv.rated_kw
            self._aim_ac_renewables()
        elif value is None:
            return
        elif control.startswith("feeder:"):
            state.feeders_closed[control.removeprefix("feeder:")] = bool(value)
            self._draw_load()
        elif control == "turbine.run" and self.turbine:
            self.turbine.run = bool(value)
        elif control == "turbine.reset" and self.turbine and value:
            self.turbine.reset()
        elif control == "genset.run" and self.engine:
            self.engine.remote_start = bool(value)
        elif control == "inverter.run":
            self._inverter_run = bool(value)

    def disturb(self, event: Disturbance) -> None:
        state, kind, value = self.state, event.kind, event.value
        if kind == "load":
            self.village.fixed = Ramp(self.village.base_kw, value, self.now_s, event.over_s)
            self.village.update(self._hour, self.now_s)
        elif kind in ("pv", "wind", "river"):
            present = {"pv": state.pv_available_kw, "wind": self.wind_available_kw, "river": self.river_m3s}
            self._fixed[kind] = Ramp(present[kind], value, self.now_s, event.over_s)
        elif kind in ("motor-start", "motor-stop"):
            feeder = self.site.feeders.get(event.feeder)
            if feeder is None or feeder.motor is None:
                raise InputError(f'{kind}: "{event.feeder}" is not a feeder with a motor. Name one that has.')
            self.village.switch_motor(event.feeder, kind == "motor-start", self.now_s)
        elif kind == "turbine-trip" and self.turbine:
            self.turbine.trip("external", locked_s=value)
        elif kind == "blocked-intake" and self.turbine:
            self.turbine.blocked_share = min(value, 1.0)
        elif kind == "inverter-trip" and self.site.inverter:
            state.inverter_phase, state.inverter_trip = "tripped", "overload"
            self._inverter_broken_until_s = self.now_s + value
        elif kind == "ballast-loss" and self.site.ballast:
            self.bus.ballast_health = max(0.0, 1 - value)
        elif kind == "dirty-panels" and self.site.pv:
            self._pv_clean_share = max(0.0, 1 - value)
        elif kind == "crank-failures" and self.engine:
            self.engine.crank_failures = round(value)
        elif kind in ("genset-hand-start", "genset-hand-stop", "genset-to-auto") and self.engine:
            state.genset_auto, self.engine.hand_start = kind == "genset-to-auto", kind == "genset-hand-start"
        elif kind == "outside-grid":
            self._grid_hz = self.bus.grid_hz = value
        elif kind == "fuel" and self.engine:
            state.fuel_pct, self.engine.deliveries = min(value, 100.0), False
        else:
            raise InputError(
                f"{kind}: this site has no such equipment. Remove the event, or choose another site."
            )
        self._draw_load()

    @property
    def _hour(self) -> float:
        return self._first_hour + self.now_s * self._calendar_speed / 3600

    def _draw_load(self) -> None:
        state = self.state
        self.bus.nominal_load_kw = self.village.draw(
            state.feeders_closed, self.energised, self.now_s, state.feeder_kw
        )

    def _read_weather(self) -> None:
        site, state, hour, fixed = self.site, self.state, self._hour, self._fixed

        def read(name: str, flutter: Flutter | None = None) -> float:
            if name in fixed:
                return fixed[name].at(self.now_s)
            return self._series[name].at(hour) * (flutter.next() if flutter else 1.0)

        if site.pv:
            state.pv_available_kw = min(read("pv", self._clouds), site.pv.rated_kw) * self._pv_clean_share
        if site.wind_turbine:
            self.wind_available_kw = min(read("wind", self._gusts), site.wind_turbine.rated_kw)
        if site.hydro:
            self.river_m3s = read("river")
        state.air_temperature_c = read("air")
        self.village.update(hour, self.now_s)

    def _offered_kw(self, coupling: str) -> tuple[float, float]:
        """PV and wind on the AC or the DC side."""
        pv, wind = self.site.pv, self.site.wind_turbine
        return (
            min(self.state.pv_available_kw, self._pv_limit_kw) if pv and pv.coupling == coupling else 0.0,
            self.wind_available_kw if wind and wind.coupling == coupling else 0.0,
        )

    def _aim_ac_renewables(self) -> None:
        self.bus.ac_renewable_target_kw = sum(self._offered_kw("ac"))

    def _slow_step(self, dt_s: float) -> None:
        state, bus = self.state, self.bus
        calendar_dt_s = dt_s * self._calendar_speed
        hydro_kw, ballast_kw, out_kw, in_kw, genset_kw, ac_kw, load_kw = (kw / _SLOW_STEPS for kw in bus.sums)
        bus.sums = [0.0] * 7
        hours = calendar_dt_s / 3600
        state.hydro_energy_kwh += max(hydro_kw, 0.0) * hours
        state.genset_energy_kwh += genset_kw * hours
        state.inverter_energy_kwh += out_kw * hours
        state.load_energy_kwh += load_kw * hours
        self.ballast_energy_kwh += ballast_kw * hours

        if self._grid_hz:
            bus.grid_hz = grid_frequency_hz(self._grid_hz, self.now_s)
        self._read_weather()
        ac_pv_kw, ac_wind_kw = self._offered_kw("ac")
        bus.ac_renewable_target_kw = ac_offered_kw = ac_pv_kw + ac_wind_kw
        ac_share = ac_kw / ac_offered_kw if ac_offered_kw else 0.0
        dc_pv_kw, dc_wind_kw = self._step_dc_side(out_kw, in_kw, calendar_dt_s)
        state.pv_kw, state.wind_kw = ac_pv_kw * ac_share + dc_pv_kw, ac_wind_kw * ac_share + dc_wind_kw
        state.pv_energy_kwh += state.pv_kw * hours
        state.wind_energy_kwh += state.wind_kw * hours

        nominal_hz = self.site.site.frequency_hz
        if self.turbine:
            self.turbine.step(self.river_m3s, dt_s)
            bus.head_pu = self.turbine.head_pu
        if self.engine:
            self.engine.step(dt_s, calendar_dt_s, self._hour)
            bus.genset_loading = max(self.engine.loading, 0.0)
            stalling = (
                state.genset_phase == "online" and 0 < state.frequency_hz < _GENSET_UNDERSPEED_PU * nominal_hz
            )
            self._genset_slow_s = self._genset_slow_s + dt_s if stalling else 0.0
            if self._genset_slow_s >= 1.0:
                state.genset_phase = "tripped"
        self._step_inverter(dt_s)
        # Voltage regulators hold volts per hertz below 94 % speed.
        state.voltage_v = self.site.site.voltage_v * min(1.0, state.frequency_hz / nominal_hz / 0.94)
        self._draw_load()

    def _step_dc_side(self, out_kw: float, in_kw: float, dt_s: float) -> tuple[float, float]:
        """Charge controllers give what the battery and the inverter take. Returns their PV and wind."""
        bank, inverter, bus = self.bank, self.site.inverter, self.bus
        if bank is None or inverter is None:
            return 0.0, 0.0
        pv_kw, wind_kw = self._offered_kw("dc")
        offered_kw, efficiency = pv_kw + wind_kw, inverter.efficiency
        drawn_kw = out_kw / efficiency - in_kw * efficiency
        given_kw = min(offered_kw, bank.accepts_kw + max(drawn_kw, 0.0))
        bank.step(given_kw - drawn_kw, dt_s)
        bus.inverter_low_kw = -min(inverter.rated_kw, max(0.0, bank.accepts_kw - offered_kw) / efficiency)
        bus.inverter_high_kw = min(inverter.rated_kw, (bank.gives_kw + offered_kw) * efficiency)
        share = given_kw / offered_kw if offered_kw else 0.0
        return pv_kw * share, wind_kw * share

    def _step_inverter(self, dt_s: float) -> None:
        state, inverter = self.state, self.site.inverter
        if inverter is None or self.bank is None:
            return
        if not self._inverter_run:
            state.inverter_phase, state.inverter_trip, self._inverter_starting_s = "stopped", "", 0.0
        elif state.inverter_phase == "stopped" and self.now_s >= self._inverter_broken_until_s:
            self._inverter_starting_s += dt_s
            if self._inverter_starting_s >= _INVERTER_START_S and not self.bank.empty:
                state.inverter_phase, self._overloaded_s = "online", 0.0
        elif state.inverter_phase == "online":
            load_ratio = abs(state.inverter_kw) / inverter.rated_kw
            self._overloaded_s = max(0.0, self._overloaded_s + (dt_s if load_ratio > 1.02 else -dt_s / 10))
            if load_ratio > inverter.overload_ratio or self._overloaded_s >= inverter.overload_s:
                state.inverter_phase, state.inverter_trip = "tripped", "overload"
            elif self.bank.empty and state.battery_current_a < 0:
                state.inverter_phase, state.inverter_trip = "tripped", "battery-low"

    def _settle(self, start: Start) -> None:
        """Put every part where it would be after a long steady run."""
        site, state, bus = self.site, self.state, self.bus
        if start.load_kw is not None:
            self.village.fixed = Ramp(start.load_kw, start.load_kw, 0, 0)
        state.feeders_closed = {name: not feeder.deferrable for name, feeder in site.feeders.items()}
        self._read_weather()
        state.battery_temperature_c = state.air_temperature_c
        if self.bank and start.battery_temperature_c is not None:
            state.battery_temperature_c, self.bank.held_temperature = start.battery_temperature_c, True
        self._step_dc_side(0.0, 0.0, 0.0)
        self._aim_ac_renewables()

        most_hydro_kw = 0.0
        if site.hydro and self.turbine:
            usable_pu = min(1.0, (self.river_m3s - self.turbine.river_bed_m3s) / site.hydro.design_flow_m3s)
            self.turbine.run = start.turbine_running and not start.dead_bus
            self.turbine.run &= usable_pu > max(site.hydro.min_flow_ratio, NO_LOAD_FLOW_PU + 0.01)
            if self.turbine.run:
                state.turbine_phase = "online"
                most_hydro_kw = site.hydro.rated_kw * (usable_pu - NO_LOAD_FLOW_PU) / (1 - NO_LOAD_FLOW_PU)
        if site.inverter and self.bank:
            state.inverter_phase, state.inverter_trip = (
                ("tripped", "overload") if start.dead_bus else ("online", "")
            )
        if self.engine and not self.energised and not start.dead_bus:
            self.engine.start_settled()
        self._draw_load()
        if self.energised:
            self._share_load(start, most_hydro_kw)
        bus.run(_SLOW_STEPS)
        self._slow_step(0.0)

    def _share_load(self, start: Start, most_hydro_kw: float) -> None:
        site, state, bus = self.site, self.state, self.bus
        # A plant that had been running would already have shed what it cannot carry.
        most_kw = (
            most_hydro_kw + bus.ac_renewable_target_kw + (bus.inverter_high_kw if site.inverter else 0.0)
        )
        genset_kw = site.genset.rated_kw if site.genset and state.genset_phase == "online" else 0.0
        for name in sorted(site.feeders, key=lambda name: -site.feeders[name].priority):
            if bus.nominal_load_kw > most_kw + genset_kw and not site.feeders[name].critical:
                state.feeders_closed[name] = False
                self._draw_load()
        state.frequency_hz, bus.ac_renewable_kw = site.site.frequency_hz, bus.ac_renewable_target_kw
        net_kw = bus.nominal_load_kw - bus.ac_renewable_kw
        if site.hydro and state.turbine_phase == "online":
            rated_kw = site.ballast.rated_kw if site.ballast else 0.0
            ballast_kw = rated_kw / 4 if start.ballast_kw is None else min(start.ballast_kw, rated_kw)
            state.hydro_kw = min(max(net_kw + ballast_kw, 0.01 * site.hydro.rated_kw), most_hydro_kw)
            left_kw = state.hydro_kw - net_kw
            ballast_kw = min(max(0.0, min(ballast_kw, left_kw), left_kw + bus.inverter_low_kw), rated_kw)
            state.ballast_kw = state.ballast_setpoint_kw = ballast_kw
            state.ballast_duty_pct = 100 * ballast_kw / rated_kw if rated_kw else 0.0
            bus.flow_pu = NO_LOAD_FLOW_PU + (1 - NO_LOAD_FLOW_PU) * state.hydro_kw / site.hydro.rated_kw
            state.gate_pct = state.gate_setpoint_pct = 100 * bus.flow_pu
        if genset_kw:
            state.genset_kw, bus.genset_loading = min(max(net_kw, 0.0), genset_kw), 1.0
        if site.inverter:
            state.inverter_kw = net_kw + state.ballast_kw - state.hydro_kw
            # One that holds frequency by itself takes no setpoint.
            state.inverter_setpoint_kw = 0.0 if site.inverter.holds_frequency else state.inverter_kw
