"""A plant of energy balances alone. It shows the controller the present, and nothing later."""

from collections.abc import Sequence

from controller.control.dispatch.energy import DispatchState, genset_runs
from controller.control.dispatch.switchboard import rank
from controller.control.layout import layout_of
from controller.control.lookahead.equipment import (
    by_bus,
    plain_engine,
    plain_pump,
    plain_storage,
    switched_pumps,
)
from controller.control.lookahead.prices import Prices
from controller.control.lookahead.problem import Storage
from controller.control.numbers import clamp
from controller.control.sensing.observation import Observation
from controller.models.battery import stored_kw, terminal_kw
from controller.models.dispatch_rules import genset_share_kw
from controller.models.inverter import ac_output_kw, dc_input_kw, most_output_kw
from controller.site.schema import Site
from simulators.evaluation.conditions import Conditions
from simulators.evaluation.outcome import Flows

_NO_STORAGE = Storage(0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0, ())
_CONTROLS = frozenset({"genset.run", "genset.setpoint_w", "inverter.input_limit_w"})


def starting_storage(site: Site, prices: Prices) -> Storage:
    """Half way from the reserve to full. A periodic full charge may pass the usual highest charge."""
    battery = site.battery
    soc_pct = (battery.reserve_soc_pct + battery.max_soc_pct) / 2 if battery else 0.0
    storage = plain_storage(site, prices, soc_pct) or _NO_STORAGE
    if battery and site.inverter and battery.chemistry == "lead-acid" and battery.full_charge_days:
        return storage._replace(max_kwh=battery.capacity_kwh)
    return storage


class EnergyPlant:
    def __init__(self, site: Site, prices: Prices, conditions: Conditions, edges_s: Sequence[float]) -> None:
        self._site, self._conditions, self._edges_s = site, conditions, edges_s
        self._ac_kw, self._dc_kw = by_bus(site, conditions.hydro_kw, conditions.pv_kw, conditions.wind_kw)
        self._storage, self._layout = starting_storage(site, prices), layout_of(site)
        self._engines = {
            name: engine
            for name in self._layout.names["genset"]
            if (engine := plain_engine(self._layout.with_only((name,))))
        }
        self._pumps = {
            name: plain_pump(name, pump, prices, edges_s, conditions.start_s)
            for name, pump in switched_pumps(site).items()
        }
        self._tanks_kwh = dict.fromkeys(self._pumps, 0.0)
        self._closed = {name: not feeder.deferrable for name, feeder in site.feeders.items() if feeder.relay}
        ranks = {name: rank(feeder) for name, feeder in site.feeders.items()}
        self._lowest_first = sorted(
            [*conditions.feeder_kw, *self._pumps], key=lambda name: -ranks.get(name, 0)
        )
        self._step = 0
        self._genset_kw = self._inverter_kw = 0.0
        self._running: dict[str, float] = {}
        """The power of each genset that runs."""
        self._source = next(iter(self._layout.behind_changeover), "")
        self.stored_kwh = self._storage.start_kwh

    def _drawn_kw(self, hour: int, duration_h: float) -> dict[str, float]:
        closed = self._closed
        drawn_kw = {
            name: kw[hour] for name, kw in self._conditions.feeder_kw.items() if closed.get(name, True)
        }
        for name, pump in self._pumps.items():
            if closed.get(name, True):
                room_kw = (pump.most_kwh - self._tanks_kwh[name]) / duration_h
                drawn_kw[name] = clamp(room_kw, 0.0, pump.most_kw[self._step])
        return drawn_kw

    def _present(self) -> tuple[int, float]:
        start_s, end_s = self._edges_s[self._step : self._step + 2]
        return self._conditions.hour_at(start_s), (end_s - start_s) / 3600

    def observe(self) -> Observation:
        """As the step begins. A feeder that is open shows nothing of its demand."""
        site, conditions = self._site, self._conditions
        hour, duration_h = self._present()
        hydro_kw = conditions.hydro_kw[hour] if site.hydro else None
        pv_kw = conditions.pv_kw[hour] if site.pv else None
        seen = Observation(
            energised=True,
            load_kw=sum(self._drawn_kw(hour, duration_h).values()),
            hydro_kw=hydro_kw,
            hydro_available_kw=hydro_kw,
            pv_kw=pv_kw,
            pv_available_kw=pv_kw,
            wind_kw=conditions.wind_kw[hour] if site.wind_turbine else None,
            inverter_kw=self._inverter_kw if site.inverter else None,
            soc_pct=100 * self.stored_kwh / site.battery.capacity_kwh if site.battery else None,
            genset_kw=self._genset_kw if site.genset else None,
            genset_running=bool(self._running) if site.genset else None,
            feeders_closed=self._closed,
            controls=_CONTROLS,
            changing_to=self._source,
        )
        machines = {
            name: seen._replace(genset_kw=self._running.get(name, 0.0), genset_running=name in self._running)
            for name in self._layout.several.get("genset", ())
        }
        for role, fields in (("turbine", ("hydro_kw", "hydro_available_kw")), ("inverter", ("inverter_kw",))):
            ratings_kw = {
                name: self._layout.sources[name].equipment.rated_kw
                for name in self._layout.several.get(role, ())
            }
            for name, rated_kw in ratings_kw.items():
                share = rated_kw / sum(ratings_kw.values())
                machines[name] = seen._replace(**{field: share * getattr(seen, field) for field in fields})
        return seen._replace(machines=machines) if machines else seen

    def advance(self, orders: DispatchState) -> Flows:
        hour, duration_h = self._present()
        self._closed = {name: orders.feeders.by_name[name].on for name in self._closed}
        running = [
            name for name, run in genset_runs(self._site, orders).items() if run.sequence.run_requested
        ]
        started = {name for name in running if name not in self._running}
        self._running, self._source = dict.fromkeys(running, 0.0), orders.selection.source
        served_kw = self._drawn_kw(hour, duration_h)
        apart = self._layout.behind_changeover and self._source not in self._layout.turbines
        net_kw = sum(served_kw.values()) - (0.0 if apart else self._ac_kw[hour])
        short_kw, discharge_kw = self._supply(net_kw, self._dc_kw[hour], orders, duration_h)
        # What dispatch left on and nothing can carry is lost too, as protection would lose it.
        for name in self._lowest_first if short_kw > 0 else ():
            cut_kw = min(short_kw, served_kw.get(name, 0.0))
            served_kw[name] = served_kw.get(name, 0.0) - cut_kw
            short_kw -= cut_kw

        demand_kwh, unserved_kwh = 0.0, {}
        for name, power_kw in self._conditions.feeder_kw.items():
            demand_kwh += power_kw[hour] * duration_h
            unserved_kwh[name] = (power_kw[hour] - served_kw.get(name, 0.0)) * duration_h
        for name, pump in self._pumps.items():
            demand_kwh += pump.due_kwh[self._step]
            left_kwh = (
                self._tanks_kwh[name] + served_kw.get(name, 0.0) * duration_h - pump.due_kwh[self._step]
            )
            self._tanks_kwh[name], unserved_kwh[name] = max(left_kwh, 0.0), max(-left_kwh, 0.0)
        self._step += 1
        return Flows(
            start_s=self._edges_s[self._step - 1],
            duration_h=duration_h,
            running=bool(running),
            starts=len(started),
            genset_kw=self._genset_kw,
            discharge_kw=discharge_kw,
            stored_kwh=self.stored_kwh,
            demand_kwh=demand_kwh,
            unserved_kwh=unserved_kwh,
            engines={name: (kw, name in started) for name, kw in self._running.items()}
            if len(self._engines) > 1
            else None,
        )

    def _supply(
        self, net_kw: float, dc_kw: float, orders: DispatchState, duration_h: float
    ) -> tuple[float, float]:
        """Run the genset and the battery. Gives the power still lacking, and the battery's discharge."""
        storage, limits = self._storage, orders.battery
        one_way, efficiency = storage.one_way_efficiency, storage.inverter_efficiency
        room_kw = terminal_kw((storage.max_kwh - self.stored_kwh) / duration_h, one_way)
        left_kw = -terminal_kw((storage.min_kwh - self.stored_kwh) / duration_h, one_way)
        charge_kw = clamp(room_kw, 0.0, min(storage.charge_limit_kw, limits.charge_limit_kw))
        discharge_kw = clamp(left_kw, 0.0, min(storage.discharge_limit_kw, limits.discharge_limit_kw))
        high_kw = most_output_kw(dc_kw + discharge_kw, storage.inverter_kw, efficiency)
        low_kw = clamp(ac_output_kw(dc_kw - charge_kw, efficiency), -storage.inverter_kw, high_kw)

        low_kw = max(low_kw, -storage.charger_kw)
        engines = {name: self._engines[name] for name in self._running if self._source in ("", name)}
        rated_kw = sum(engine.rated_kw for engine in engines.values())
        min_kw = sum(engine.min_kw for engine in engines.values())
        # On an inverter's input it has no setpoint.
        setpoint_kw = rated_kw if self._layout.on_input else orders.genset_kw
        self._genset_kw = genset_share_kw(setpoint_kw, net_kw, low_kw, high_kw, min_kw, rated_kw)
        self._running |= {
            name: self._genset_kw * engine.rated_kw / rated_kw for name, engine in engines.items()
        }
        self._inverter_kw = clamp(net_kw - self._genset_kw, min(low_kw, 0.0), high_kw)
        into_kw = min(dc_kw - dc_input_kw(self._inverter_kw, efficiency), charge_kw)
        self.stored_kwh += stored_kw(into_kw, one_way) * duration_h
        return max(0.0, net_kw - self._genset_kw - high_kw), max(0.0, -into_kw)
