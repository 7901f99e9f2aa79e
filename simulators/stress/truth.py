"""What the simulated plant could really do at one instant. It never looks at the controller."""

from collections.abc import Iterable
from math import inf, sqrt
from typing import NamedTuple

from controller.models.dispatch_rules import CRITICAL_RESTORE_MARGIN_PCT, MOTOR_INRUSH_RATIO
from controller.models.hydro import linear_output_kw
from controller.site.plant import Genset, Hydro
from simulators.plant import genset, inverter, turbine
from simulators.plant.plant import Plant
from simulators.plant.setup import TRIP_CAUSES
from simulators.scenario.definition import Event
from simulators.stress.faults import clears_trips, commanders, trip_monitors

PROTECTION, PERSON = "protection", "a machine waits for a person"
_GENSET_START_S = genset.CRANK_S + genset.WARM_UP_S + genset.LOADING_S
_CHANGE_S = 5.0
_PICK_UP = 1.5
_USABLE_INERTIA = 1 - 0.8**2
"""The share of a rotor's energy that it gives up before its under-speed trip."""


class Offer(NamedTuple):
    kw: float
    start_s: float
    forms_grid: bool = True


class Truth:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._site, self._layout = plant, plant.site, plant.machines.layout
        self._starters = {name: commanders(self._layout, name, "run") for name in self._layout.machines}
        self._switches = {name: commanders(self._layout, name, "connect") for name in self._layout.machines}
        self.critical = [name for name, feeder in self._site.feeders.items() if feeder.critical]
        self._silent: set[str] = set()
        self._blind: set[str | None] = set()
        self._broken: set[str] = set()
        self._stuck: set[str] = set()
        self._monitors = {name: trip_monitors(self._layout, name) for name in self._layout.machines}
        self._shown = {name for name, devices in self._monitors.items() if devices}
        self._clearable = {name for name in self._layout.machines if clears_trips(self._layout, name)}
        self._unsafe: set[str] = set()
        self._blinded = False
        self._extra_kw: dict[str, float] = {}
        self._refusing = self._ballast_lost = False
        self._load_at_loss: set[str] = set()
        self._ran_away: bool | None = None
        self.controlled = True

    def note(self, event: Event) -> None:
        """Keep what an event has broken for good."""
        self._silent |= {name for name, fault in event.device_faults(self._site).items() if fault == "silent"}
        self._blind |= event.device_faults(self._site).keys()
        self._blinded |= bool(event.device_faults(self._site)) or event.kind == "controller-kill"
        if not TRIP_CAUSES.get(event.kind, {}).get(event.cause, True):
            self._unsafe.add(event.source)
        lasting = event.kind.endswith("-trip") and event.value > 0
        if lasting or event.kind in ("crank-failures", "genset-breaker-open"):
            self._broken.add(event.source)
        elif event.kind == "contactor-stuck":
            self._stuck.add(event.source)
        elif event.kind in ("feeder-short", "feeder-overload"):
            self._extra_kw[event.feeder] = inf if event.kind == "feeder-short" else event.value
        self._refusing |= event.kind == "input-refused"
        if event.kind == "ballast-loss":
            self._ballast_lost, self._load_at_loss = True, self._closed()
        self.controlled &= event.kind != "controller-kill"

    def _closed(self) -> set[str]:
        return {name for name, closed in self._plant.state.feeders_closed.items() if closed}

    def _oversped_unseen(self) -> bool:
        """A motor gate stays where it was opened to. With no ballast and no readings, nothing can save it."""
        if self._ran_away is None and self._ballast_lost and self._plant.state.turbine_trip == "overspeed":
            motor = any(turbine.drive for turbine in self._plant.machines.turbines)
            self._ran_away = motor and self._blinded and self._load_at_loss <= self._closed()
        return bool(self._ran_away)

    def must_not_start(self, name: str) -> bool:
        """Its trip needs a person, and Mebrat could see that."""
        return name in self._unsafe and name in self._shown and not self._blinded

    def _is_watched(self, name: str) -> bool:
        return self._blind.isdisjoint(self._monitors[name])

    def _waits_for_a_person(self, name: str) -> bool:
        # No bundled genset panel names the cause of a trip, and an unknown cause waits.
        state, role = self._plant.machines.states[name], self._layout.machines[name].role
        unnamed = role == "genset" and name in self._shown and state.genset_trip not in ("", "no-start")
        # Nor can a frozen or silent device name one.
        unseen = getattr(state, f"{role}_phase") == "tripped" and not self._is_watched(name)
        return unnamed or unseen or name in self._unsafe or name in self._broken

    def lit(self, feeder: str) -> bool:
        return self._plant.energised and self._plant.state.feeders_closed[feeder]

    def faulty(self, feeder: str) -> bool:
        return feeder in self._extra_kw

    def switchable(self, feeder: str) -> bool:
        relay = self._site.feeders[feeder].relay
        return self.controlled and relay is not None and relay not in self._silent

    def demand_kw(self, feeder: str) -> float:
        return self._plant.village.demand_kw(feeder) + self._extra_kw.get(feeder, 0.0)

    def _reaches(self, devices: list[str]) -> bool:
        return self.controlled and any(device not in self._silent for device in devices)

    def _can_join(self, name: str) -> bool:
        machines = self._plant.machines
        closed = {each.name for each in machines.generators if each.closed}
        if self._layout.machines[name].connection != "changeover" or name in closed:
            return True
        # The interlock forbids a change that the contactors' own contacts cannot confirm.
        contacts = {wire.device for _, key, _, wire in self._layout.wires() if key.endswith(".connected")}
        confirmed = contacts.isdisjoint(self._blind)
        return confirmed and self._reaches(self._switches[name]) and self._stuck.isdisjoint(closed | {name})

    def _battery_kw(self, floor_pct: float) -> float:
        plant, state, site = self._plant, self._plant.state, self._site
        if not (site.battery and site.inverter and state.battery_connected):
            return 0.0
        return site.battery.discharge_limit_kw * site.inverter.efficiency * (state.soc_pct > floor_pct) + (
            site.inverter.efficiency
            * (state.pv_available_kw if site.pv and site.pv.coupling == "dc" else 0.0)
            + (plant.wind_available_kw if site.wind_turbine and site.wind_turbine.coupling == "dc" else 0.0)
            / 2
        )

    def _offer(self, name: str, floor_pct: float) -> Offer | None:
        machine, state = self._layout.machines[name], self._plant.machines.states[name]
        equipment, startable = machine.equipment, self._reaches(self._starters[name])
        on_input = machine.connection == "inverter-input"
        if self._waits_for_a_person(name) and getattr(state, f"{machine.role}_phase") != "online":
            return None
        if machine.connection == "battery" or not self._can_join(name) or (on_input and self._refusing):
            return None
        change_s = _CHANGE_S * (machine.connection == "changeover")
        if isinstance(equipment, Genset):
            running = state.genset_phase == "online" and name not in self._broken
            fuelled = state.fuel_pct > self._site.control.genset.low_fuel_pct
            if not (running or (startable and fuelled and name not in self._broken)):
                return None
            # On a live bus, no contactor is moved to a genset that its panel does not show to be running.
            if change_s and self._plant.energised and not (state.genset_connected or self._is_watched(name)):
                return None
            kw = equipment.rated_kw * (equipment.base_load_ratio if on_input else 1.0)
            return Offer(kw, (0.0 if running else _GENSET_START_S) + change_s, not on_input)
        if isinstance(equipment, Hydro):
            return self._turbine(name, equipment, startable, change_s)
        if state.inverter_phase != "online" and not startable:
            return None
        kw = min(equipment.rated_kw, self._battery_kw(floor_pct) / len(self._layout.named("inverter")))
        # One that cannot be switched off clears its trip in its own time.
        start_s = inverter.START_S + (0.0 if name in self._clearable else inverter.RETRY_S)
        return Offer(kw, 0.0 if state.inverter_phase == "online" else start_s)

    def _turbine(self, name: str, hydro: Hydro, startable: bool, change_s: float) -> Offer | None:
        plant, state, river = self._plant, self._plant.machines.states[name], self._site.river
        online, total = state.turbine_phase == "online", self._site.hydro
        assert total is not None
        usable_pu = min(
            1.0, (plant.river_m3s - (river.residual_flow_m3s if river else 0.0)) / total.design_flow_m3s
        )
        if not online and not (startable and usable_pu > 1.2 * max(hydro.min_flow_ratio, 0.09)):
            return None
        kw = linear_output_kw(hydro, usable_pu)
        if online and not (startable and not self._ballast_lost):
            kw = state.hydro_kw if not startable else min(kw, state.hydro_kw + 0.1 * hydro.rated_kw)
        if not online and hydro.gate not in ("hand", "motor") and self._fixed_kw():
            # It joins the bus with its gate almost shut. Its rotor must carry the load until the gate opens.
            stored_kj, ramp_kw_per_s = (
                _USABLE_INERTIA * hydro.inertia_s * hydro.rated_kw,
                hydro.rated_kw / hydro.gate_stroke_s,
            )
            kw = min(kw, _PICK_UP * sqrt(2 * stored_kj * ramp_kw_per_s))
        on_input = hydro.connection == "inverter-input"
        return Offer(
            kw * (0.9 if on_input else 1.0), (0.0 if online else turbine.START_S) + change_s, not on_input
        )

    def _offers(self, floor_pct: float) -> list[Offer]:
        return [offer for name in self._layout.machines if (offer := self._offer(name, floor_pct))]

    def _fixed_kw(self) -> float:
        """The load that Mebrat cannot take off."""
        closed = self._plant.state.feeders_closed
        return sum(
            self.demand_kw(name)
            for name in closed
            if closed[name] and name not in self.critical and not self.switchable(name)
        )

    def start_s(self) -> float | None:
        """How soon a source that runs, or that Mebrat can start, could carry the critical load."""
        closed, battery = self._plant.state.feeders_closed, self._site.battery
        if not self.controlled or not all(closed[name] or self.switchable(name) for name in self.critical):
            return None
        need_kw = _PICK_UP * (self._fixed_kw() + sum(map(self.demand_kw, self.critical)))
        floor_pct = battery.min_soc_pct + CRITICAL_RESTORE_MARGIN_PCT if battery else 0.0
        return min(
            (offer.start_s for offer in self._offers(floor_pct) if offer.forms_grid and offer.kw >= need_kw),
            default=None,
        )

    def excuse(self) -> str:
        """Why the critical load may be dark now. Empty if nothing excuses it."""
        state, battery = self._plant.state, self._site.battery
        if any(map(self.faulty, self.critical)):
            return f"{PROTECTION}: the critical feeder itself has a fault"
        if self.start_s() is not None:
            return ""
        if self._oversped_unseen():
            return f"{PROTECTION}: the ballast burnt out, and Mebrat could not see or close the gate"
        if battery and (
            state.soc_pct <= battery.min_soc_pct + CRITICAL_RESTORE_MARGIN_PCT or not state.battery_connected
        ):
            return f"{PROTECTION}: the battery is empty or disconnected"
        for name, machine in self._layout.machines.items():
            phase = getattr(self._plant.machines.states[name], f"{machine.role}_phase")
            if phase != "online" and (
                self._waits_for_a_person(name) or not self._reaches(self._starters[name])
            ):
                return f"{PERSON}: {name}"
        return (
            f"{PROTECTION}: a feeder that cannot be switched off takes too much" if self._fixed_kw() else ""
        )

    def with_power_for(self, feeders: Iterable[str]) -> list[str]:
        """Those that Mebrat could switch on, and that the sources could carry."""
        site = self._site
        free = [
            name
            for name in feeders
            if self.switchable(name) and not (self.faulty(name) or site.feeders[name].wait_for_person)
        ]
        if not (free and self._plant.energised):
            return []
        floor_pct = (
            site.battery.reserve_soc_pct + site.control.shedding.restore_margin_pct + 1
            if site.battery
            else 0.0
        )
        offers_kw = [offer.kw for offer in self._offers(floor_pct)]
        changeover = any(machine.connection == "changeover" for machine in self._layout.machines.values())
        most_kw = 0.9 * (max(offers_kw, default=0.0) if changeover else sum(offers_kw))
        return [name for name in free if self._need_kw(name) <= most_kw]

    def _need_kw(self, feeder: str) -> float:
        """With its pick-up, and after every sound feeder that is on or has a higher priority."""
        site, state = self._site, self._plant.state
        wanted, rules = site.feeders[feeder], site.control.shedding
        need_kw = rules.pickup_ratio * self.demand_kw(feeder)
        need_kw = max(need_kw, MOTOR_INRUSH_RATIO * wanted.motor.power_kw * 1.1) if wanted.motor else need_kw
        for name, other in site.feeders.items():
            if state.feeders_closed[name] and not (other.deferrable and self.switchable(name)):
                need_kw += self.demand_kw(name)
            elif other.priority < wanted.priority and not other.deferrable and not self.faulty(name):
                need_kw += rules.pickup_ratio * self.demand_kw(name)
        return need_kw
