"""A village with the manual's tidal turbine. It runs in a copy of the package that has that kind of source.

It prints what happened as JSON. test_new_source.py holds the expected values.
"""

import asyncio
import json
import sys
from pathlib import Path
from types import SimpleNamespace

from rich.console import Console

from controller.control import core
from controller.control.frequency.actuators import left_to_actuators_kw
from controller.control.lookahead.scheduler import PlanScheduler
from controller.control.orders import Action, Order
from controller.devices.capabilities import capabilities
from controller.operator.terminal import render
from controller.site import load_site
from controller.snapshot import DeviceState, Now, Reading, Snapshot
from controller.telemetry.mqtt.discovery import announcements
from controller.telemetry.mqtt.topics import Topics
from tests.controller.operator.harness import NOON_S, running

SITE_FILE = """
version = 1
site = { id = "bay", utc_offset_h = 3 }
demand = { daily_kwh = 960 }
control = { enabled = true }
operator = { page = { port = 0 } }
tidal = { rated_kw = 30, firm_ratio = 0 }
inverter = { rated_kw = 25, efficiency = 1, overload_s = 60 }
battery = { chemistry = "lithium", capacity_kwh = 200 }
buses.line = { kind = "rtu", port = "line" }

[feeders]
clinic = { priority = 1, share = 4, relay = "relays", channel = 1 }
school = { priority = 2, share = 6, relay = "relays", channel = 2 }
east = { priority = 3, share = 10, relay = "relays", channel = 3 }
west = { priority = 3, share = 10, relay = "relays", channel = 4 }
shops = { priority = 4, share = 10, relay = "relays", channel = 5 }

[devices]
meter = { profile = "eastron-sdm630", bus = "line", unit = 1 }
tidal-meter = { profile = "eastron-sdm120", bus = "line", unit = 2, roles = ["tidal"] }
relays = { profile = "relay-board", bus = "line", unit = 3 }

[io.tidal]
run = { device = "relays", relay = 6 }
running = { device = "relays", contact = 1 }
tripped = { device = "relays", contact = 2 }
"""
RUN = 6


class Village:
    """Each feeder draws its share in kW. The turbine obeys its relay. The inverter gives the rest."""

    def __init__(self, site, tidal_kw, inverter=True, run=True):
        self.site, self.tidal_kw, self.inverter, self.silent, self.tripped = (
            site,
            tidal_kw,
            inverter,
            False,
            False,
        )
        self.relays = dict.fromkeys(range(1, RUN), 1.0) | {RUN: float(run)}
        self.plant, self.link = (
            SimpleNamespace(now_s=0.0),
            SimpleNamespace(guard=SimpleNamespace(ineffective={})),
        )
        self.state, self.steps = core.initial_state(site, self.now), []

    now = property(lambda self: Now(self.plant.now_s, NOON_S + self.plant.now_s))
    status = property(lambda self: self.state.status)

    @property
    def on(self):
        return sorted(name for name, feeder in self.site.feeders.items() if self.relays[feeder.channel])

    def _devices(self):
        turning = self.relays[RUN] and not self.tripped
        live = turning or self.inverter
        load_w = 1000 * live * sum(self.site.feeders[name].share for name in self.on)
        tidal_w = turning * (1000 * self.tidal_kw if self.inverter else load_w)
        hz = live * (50 + self.plant.now_s % 3 / 100)
        closed = {f"relay.closed_{channel}": on for channel, on in self.relays.items()}
        return {
            "meter": {"meter.power_w": load_w, "meter.frequency_hz": hz},
            "inverter": {
                "inverter.online": self.inverter,
                "inverter.power_w": load_w - tidal_w,
                "battery.soc_pct": 80,
            },
            "tidal-meter": {"tidal.power_w": None if self.silent else tidal_w},
            "relays": closed | {"relay.input_1": turning, "relay.input_2": self.tripped},
        }

    def run_until(self, until_s, on_cycle=None):
        controls = {"relays": frozenset(f"relay.close_{channel}" for channel in self.relays)}
        while self.plant.now_s < until_s:
            self.plant.now_s += 0.5
            devices = {}
            for name, signals in self._devices().items():
                readings = {
                    signal: Reading(None if value is None else float(value), self.plant.now_s)
                    for signal, value in signals.items()
                }
                devices[name] = DeviceState(True, {}, readings, controls.get(name, frozenset()))
            self.snapshot = Snapshot(devices)
            self.state, commands = core.step(self.state, self.snapshot, self.now)
            self.relays |= {int(each.control.rpartition("_")[2]): each.value for each in commands}
            if [self.state.black_start.step] != self.steps[-1:]:
                self.steps.append(self.state.black_start.step)
            if on_cycle:
                on_cycle(self)
        return self

    def obey(self, order):
        self.state = core.obey(self.state, order, self.now)
        return core.caveat(self.state, order)


def dispatch(site, tidal_kw, silent=False):
    village = Village(site, tidal_kw)
    village.silent = silent
    state = village.run_until(60).state
    return {"counted_kw": state.dispatch.balance.renewable_kw, "on": village.on}


def black_start(site):
    """The inverter is off, and nothing can start it."""
    firm = site.model_copy(update={"tidal": site.tidal.model_copy(update={"firm_ratio": 0.5})})
    village = Village(firm, 15, inverter=False, run=False)
    village.obey(Order(Action.HOLD_BLACK_START))
    village.obey(Order(Action.LOCK, source="tidal", name="Almaz"))
    village.run_until(20).obey(Order(Action.UNLOCK, source="tidal", name="Almaz"))
    held = village.run_until(40).relays[RUN]
    village.obey(Order(Action.RESUME_BLACK_START))
    return {"run_while_held": held, "steps": village.run_until(200).steps, "on": village.on}


def safety(site):
    def run_relay_after(order=None, tripped=False):
        village.tripped = tripped
        if order:
            village.obey(order)
        return village.run_until(village.plant.now_s + 3).relays[RUN]

    village = Village(site, 20, run=False)
    return {
        "at first": run_relay_after(),
        "locked": run_relay_after(Order(Action.LOCK, source="tidal", name="Almaz")),
        "unlocked": run_relay_after(Order(Action.UNLOCK, source="tidal", name="Almaz")),
        "tripped": run_relay_after(tripped=True),
        "trip gone": run_relay_after(),
        "reset": run_relay_after(Order(Action.RESET)),
        "stopped": run_relay_after(Order(Action.STOP)),
    }


def look_ahead(site):
    village, scheduler = Village(site, 20).run_until(5), PlanScheduler(site)
    state, seen = village.state.dispatch, village.state.observation
    for minute in range(24 * 60 + 1):
        now = Now(60 * minute, NOON_S + 60 * minute)
        scheduler.observe(state, seen, now)
    return {
        "planned_kw": list(scheduler.ask(state, seen, now).problem.ac_kw),
        "left_to_frequency_loop_kw": left_to_actuators_kw(site, seen, ("inverter",)),
    }


async def shown(site, state_dir):
    async with running(Village(site, 20), state_dir) as bench:
        bench.advance(178)
        await bench.telemetry.recorder.flush()
        status, console = await bench.status(), Console(width=100)
        with console.capture() as terminal:
            console.print(*render(status))
        return {
            "status": status,
            "terminal": terminal.get(),
            "counters": bench.telemetry.reader.counters(),
            **{path: await (await bench.get(f"api/{path}")).json() for path in ("recent", "history")},
            **{path: await (await bench.get(path)).text() for path in ("report.html", "report.csv")},
            "home_assistant": list(announcements(site, Topics("bay"), "homeassistant")),
        }


def main(folder):
    (folder / "site.toml").write_text(SITE_FILE)
    site = load_site(folder / "site.toml")
    return {
        "check": [each.text for each in capabilities(site) if each.available],
        "dispatch": {str(kw): dispatch(site, kw) for kw in (20, 10, 0)}
        | {"silent": dispatch(site, 20, True)},
        "black_start": black_start(site),
        "safety": safety(site),
        **look_ahead(site),
        **asyncio.run(shown(site, folder / "state")),
    }


if __name__ == "__main__":
    print(json.dumps(main(Path(sys.argv[1]))))
