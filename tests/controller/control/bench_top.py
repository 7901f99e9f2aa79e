"""Dispatch on a bench: the test sets the readings, and relays and engine do as they are told."""

from controller.control.dispatch.energy import dispatch, initial_dispatch
from controller.control.sensing.observation import Observation
from controller.site import Site
from controller.snapshot import Now
from tests.simulators.days import local_s


def feeder(channel, priority, **more):
    return {"priority": priority, "relay": "relays", "channel": channel, **more}


def village(**changes):
    """A 40 kW village in round numbers: clinic 4, school 6, two sets of homes 10 each, shops 10."""
    table = {
        "version": 1,
        "site": {"id": "bench"},
        "demand": {"daily_kwh": 960},
        "pv": {"rated_kw": 100, "coupling": "ac"},
        "battery": {"chemistry": "lithium", "capacity_kwh": 200, "min_soc_pct": 20, "reserve_soc_pct": 30},
        "inverter": {"rated_kw": 60, "efficiency": 1},
        "genset": {"rated_kw": 50},
        "feeders": {
            "clinic": feeder(1, 1, share=4),
            "school": feeder(2, 2, share=6),
            "east": feeder(3, 3, share=10),
            "west": feeder(4, 3, share=10),
            "shops": feeder(5, 4, share=10),
        },
        "control": {"enabled": True},
    }
    for section, change in changes.items():
        table[section] = None if change is None else table.get(section, {}) | change
    return Site.model_validate(table)


class BenchTop:
    def __init__(self, site, hour=12.0, month=6, **readings):
        self.site, self.start_local_s, self.now_s = site, local_s(month, hour), 0.0
        self.state = initial_dispatch(site, self.now)
        self.closed = {name: not feeder.deferrable for name, feeder in site.feeders.items()}
        self.readings = {"soc_pct": 60, "pv_kw": 0, "genset_auto": True, **readings}
        self.engine_obeys, self.engine_turning = True, False
        self.phases, self.switchings = [], []

    @property
    def now(self):
        return Now(self.now_s, self.start_local_s + self.now_s)

    @property
    def on(self):
        return {name for name, closed in self.closed.items() if closed}

    @property
    def phase(self):
        return self.state.genset.phase.value

    def run(self, duration_s, step_s=1.0, **readings):
        self.readings |= readings
        for _ in range(round(duration_s / step_s)):
            self.now_s += step_s
            feeders = [self.site.feeders[name] for name in self.on]
            seen = Observation(
                energised=True,
                load_kw=sum(f.deferrable.power_kw if f.deferrable else f.share for f in feeders),
                inverter_online=True,
                genset_running=self.engine_turning,
                feeders_closed=dict(self.closed),
                controls=frozenset({"genset.run"}),
            )
            self.state = dispatch(self.site, self.state, seen._replace(**self.readings), self.now)
            if self.engine_obeys:
                self.engine_turning = self.state.genset.run_requested
            if not self.phases or self.phases[-1][1] != self.phase:
                self.phases.append((self.now_s, self.phase))
            for name, feeder in self.state.feeders.by_name.items():
                if feeder.on != self.closed[name]:
                    self.closed[name] = feeder.on
                    self.switchings.append((self.now_s, name, feeder.on))
        return self
