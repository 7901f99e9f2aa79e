"""The whole simulated plant. It knows nothing of registers or of the controller."""

from collections.abc import Callable
from functools import partial
from heapq import heappop, heappush
from itertools import count
from math import inf
from random import Random

from controller.almanac.calendar import hour_of_year
from controller.site.schema import Site
from planner.resources.year import Year, build_year
from simulators.plant import actuators, disturbances
from simulators.plant.bus import Bus
from simulators.plant.electrical.changeover import CONTACTOR_S, Contactors
from simulators.plant.electrical.dc_side import DcSide
from simulators.plant.electrical.imperfections import TICK_S, Metering, grid_frequency_hz
from simulators.plant.electrical.island import STEP_S
from simulators.plant.electrical.phases import Phases
from simulators.plant.machines import Machines
from simulators.plant.miswiring import miswire
from simulators.plant.port import PlantState, Violation, ViolationKind
from simulators.plant.setup import Disturbance, Mismatch, Start
from simulators.plant.steady import settle
from simulators.plant.village import Village
from simulators.plant.weather import Flutter, HourlySeries, Ramp

_SLOW_STEPS = 20
_SLOW_S = _SLOW_STEPS * STEP_S
_WRITE_DELAY_S = 0.05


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
        site, self.filed_site = miswire(site, mismatch.miswired)
        """What a controller is told. It differs from `site` where the plant is miswired."""
        self.site, self._start_local_s, self._calendar_speed = site, start_local_s, calendar_speed
        self.state = state = PlantState(soc_pct=start.soc_pct, fuel_pct=start.fuel_pct)
        state.inaccuracy = (
            mismatch.power_error_pct / 100,
            mismatch.power_lag_s,
            mismatch.unmetered_loss_pct / 100,
        )
        self._steps, self.now_s = 0, 0.0
        self._delay_steps = max(1, round(_WRITE_DELAY_S * mismatch.delay / STEP_S))
        self._pending: list[tuple[int, int, Callable[[], None]]] = []
        self._order = count()
        self._first_hour = hour_of_year(start_local_s)
        self.violations: list[Violation] = []
        """What was done to the plant that harms real equipment."""

        random = Random(seed)
        self.machines = machines = Machines(site, state, mismatch, self._record)
        self.bus = Bus(site, state, mismatch, machines)
        self.contactors = Contactors(machines.generators, state, self._record)
        self.village = Village(site, year.feeder_kw, year.load_kw, random, _SLOW_S)
        self._phases = Phases(site, state)
        self._dc = None
        if site.battery and site.inverter:
            self._dc = DcSide(site.battery, site.inverter, machines.turbines, state, self._record)
        self.bank = self._dc.bank if self._dc else None
        self.turbine = machines.turbines[0] if machines.turbines else None
        self.engine = machines.engines[0] if machines.engines else None
        needs_supply = mismatch.meters_need_supply
        state.meters_need_supply = machines.layout.is_built_of_parts if needs_supply is None else needs_supply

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
        self.fixed = {name: Ramp(value, value, 0, 0) for name, value in fixed.items() if value is not None}
        """Sun, wind and river, where a scenario has set them."""
        self.pv_clean_share, self._pv_limit_kw = 1.0, inf
        self._pv_on_ac = bool(site.pv and site.pv.coupling == "ac")
        self._wind_on_ac = bool(site.wind_turbine and site.wind_turbine.coupling == "ac")
        self.shorted: set[str] = set()
        """Feeders with a short circuit."""
        self.grid_mean_hz = self.river_m3s = self.wind_available_kw = 0.0
        self._settle(start)
        self._metering = Metering(mismatch, Random(seed + 1)) if mismatch.poor_instruments else None
        self._imperfect = bool(self._metering or mismatch.late_inverter)
        self._tick_steps = round(TICK_S / STEP_S) if self._imperfect else _SLOW_STEPS

    @property
    def local_s(self) -> float:
        return self._start_local_s + self.now_s * self._calendar_speed

    @property
    def energised(self) -> bool:
        return self.bus.energised

    @property
    def ballast_energy_kwh(self) -> float:
        return self.state.ballast_energy_kwh

    def actuate(self, control: str, value: float | None, source: str = "", after_s: float = 0) -> None:
        """As `PlantPort.actuate`."""
        after_s += CONTACTOR_S if control.endswith(".connect") else 0.0
        act = partial(actuators.apply, self, control, value, source)
        self.later(after_s + self._delay_steps * STEP_S, act)

    def switch(self, feeder: str, closed: bool) -> None:
        self.actuate(f"feeder:{feeder}", float(closed))

    def start_motor(self, feeder: str) -> None:
        self.disturb(Disturbance(kind="motor-start", feeder=feeder))

    def later(self, after_s: float, act: Callable[[], None]) -> None:
        """Do something at the step nearest to this long from now."""
        heappush(self._pending, (self._steps + max(1, round(after_s / STEP_S)), next(self._order), act))

    def disturb(self, event: Disturbance) -> None:
        """Raises InputError if the site has nothing that the event could strike."""
        disturbances.strike(self, event)
        self.draw_load()
        self.machines.gather()

    def advance(self, until_s: float) -> None:
        last, pending, tick = int(until_s / STEP_S + 1e-6), self._pending, self._tick_steps
        if self._steps >= last:
            return
        while self._steps < last:
            stop = (self._steps // tick + 1) * tick
            stop = last if last < stop else stop
            stop = pending[0][0] if pending and pending[0][0] < stop else stop
            self.bus.run(stop - self._steps)
            self._steps, self.now_s = stop, stop * STEP_S
            while pending and pending[0][0] <= stop:
                heappop(pending)[2]()
                self.bus.changed = True
            if self._imperfect and stop % tick == 0:
                if self._metering:
                    self._metering.tick(self.state)
                for inverter in self.machines.inverters:
                    inverter.tick()
                self.bus.changed = True
            if stop % _SLOW_STEPS == 0:
                self._slow_step(_SLOW_S)
        if self.state.machines:
            self.machines.gather()

    @property
    def hour(self) -> float:
        """Of the year."""
        return self._first_hour + self.now_s * self._calendar_speed / 3600

    def draw_load(self) -> None:
        """Put the closed feeders on the bus. Call it after anything that may have changed them."""
        state, bus = self.state, self.bus
        bus.changed = True
        if self.shorted and any(state.feeders_closed[name] for name in self.shorted):
            bus.trip_sources()
        bus.nominal_load_kw = self.village.draw(
            state.feeders_closed, bus.energised, self.now_s, state.feeder_kw
        )

    def limit_pv(self, limit_kw: float) -> None:
        self._pv_limit_kw = limit_kw
        self._offer_renewables()

    def _record(self, kind: ViolationKind, source: str) -> None:
        self.violations.append(Violation(self.now_s, kind, source))

    def _read_weather(self, hour: float, now_s: float) -> None:
        site, state, fixed, series = self.site, self.state, self.fixed, self._series
        if site.pv:
            pv_kw = fixed["pv"].at(now_s) if "pv" in fixed else series["pv"].at(hour) * self._clouds.next()
            state.pv_available_kw = min(pv_kw, site.pv.rated_kw) * self.pv_clean_share
        if site.wind_turbine:
            kw = fixed["wind"].at(now_s) if "wind" in fixed else series["wind"].at(hour) * self._gusts.next()
            self.wind_available_kw = min(kw, site.wind_turbine.rated_kw)
        if site.hydro:
            self.river_m3s = fixed["river"].at(now_s) if "river" in fixed else series["river"].at(hour)
        state.air_temperature_c = series["air"].at(hour)
        self.village.update(hour, now_s)

    def _offer_renewables(self) -> float:
        """Tell the bus what PV and wind offer it. Returns what PV offers, on whichever side it is."""
        pv_kw = min(self.state.pv_available_kw, self._pv_limit_kw)
        self.bus.ac_renewable_target_kw = pv_kw * self._pv_on_ac + self.wind_available_kw * self._wind_on_ac
        return pv_kw

    def _step_renewables(self, ac_kw: float, inverter_kw: float, calendar_dt_s: float) -> None:
        state, bus, dc = self.state, self.bus, self._dc
        pv_kw, wind_kw = self._offer_renewables(), self.wind_available_kw
        ac_share = ac_kw / bus.ac_renewable_target_kw if bus.ac_renewable_target_kw else 0.0
        dc_share = 0.0
        if dc:
            offered_kw = pv_kw * (not self._pv_on_ac) + wind_kw * (not self._wind_on_ac)
            given_kw = dc.step(inverter_kw, offered_kw, calendar_dt_s)
            dc_share = given_kw / offered_kw if offered_kw else 0.0
            bus.inverter_low_kw, bus.inverter_high_kw = dc.low_kw, dc.high_kw
        state.pv_kw = pv_kw * (ac_share if self._pv_on_ac else dc_share)
        state.wind_kw = wind_kw * (ac_share if self._wind_on_ac else dc_share)
        state.pv_energy_kwh += state.pv_kw * calendar_dt_s / 3600
        state.wind_energy_kwh += state.wind_kw * calendar_dt_s / 3600

    def _slow_step(self, dt_s: float) -> None:
        state, bus, machines, hour = self.state, self.bus, self.machines, self.hour
        calendar_dt_s = dt_s * self._calendar_speed
        hours_per_step = calendar_dt_s / 3600 / _SLOW_STEPS
        ac_sum_kw, load_sum_kw = bus.take_sums()
        state.load_energy_kwh += load_sum_kw * hours_per_step
        inverter_sum_kw = 0.0
        for inverter in machines.inverters:
            inverter_sum_kw += inverter.account(hours_per_step)
        if bus.grid_hz:
            bus.grid_hz = grid_frequency_hz(self.grid_mean_hz, self.now_s)
        self._read_weather(hour, self.now_s)
        self._step_renewables(ac_sum_kw / _SLOW_STEPS, inverter_sum_kw / _SLOW_STEPS, calendar_dt_s)

        if machines.forebay:
            machines.forebay.step(self.river_m3s, dt_s)
        for turbine in machines.turbines:
            turbine.account(hours_per_step, calendar_dt_s)
            turbine.step(self.river_m3s, dt_s)
        for engine in machines.engines:
            engine.account(hours_per_step)
            engine.step(dt_s, calendar_dt_s, hour)
        self.contactors.check()
        self._step_voltage_and_inverters(dt_s)
        self.draw_load()

    def _step_voltage_and_inverters(self, dt_s: float) -> None:
        state, bus, machines, phases = self.state, self.bus, self.machines, self._phases
        rated_kw = inf if bus.grid_hz else bus.rated_kw
        if phases.step(bus.nominal_load_kw, state.load_kw - bus.ac_renewable_kw, rated_kw, dt_s):
            bus.trip_sources()
        bus.sag_pu = phases.sag_pu
        if self.bank:
            imbalance = phases.imbalance if bus.inverters_alone and not bus.grid_hz else 1.0
            for inverter in machines.inverters:
                inverter.step(dt_s, self.bank, imbalance, state.input_connected)
        if machines.ac_input:
            machines.ac_input.step(dt_s)

    def _settle(self, start: Start) -> None:
        state = self.state
        if start.load_kw is not None:
            self.village.fixed = Ramp(start.load_kw, start.load_kw, 0, 0)
        state.feeders_closed = {name: not feeder.deferrable for name, feeder in self.site.feeders.items()}
        self._read_weather(self.hour, 0.0)
        state.battery_temperature_c = state.air_temperature_c
        if self.bank and start.battery_temperature_c is not None:
            state.battery_temperature_c, self.bank.held_temperature = start.battery_temperature_c, True
        self._step_renewables(0.0, 0.0, 0.0)
        settle(self, start)
        self.bus.run(_SLOW_STEPS)
        self._slow_step(0.0)
        self.machines.gather()
