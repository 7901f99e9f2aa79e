"""Counts energy, outages and supply quality, cycle by cycle."""

from collections import defaultdict
from math import isfinite

from controller.control.sources.kinds import KINDS
from controller.cycle import Cycle
from controller.models.fuel import genset_fuel_l_per_h
from controller.site.plant import Genset, Hydro
from controller.site.schema import Site
from controller.telemetry.measurements import battery_kw, feeder_is_closed, known_pv_kw, pv_is_partial
from controller.telemetry.totals import Tally, merge

_LONGEST_CYCLE_S = 10.0
"""Nothing is assumed of a longer gap between cycles."""


class _Means:
    """Means over consecutive windows, each judged against a narrow and a wide band."""

    def __init__(self, name: str, window_s: int, narrow: tuple[float, float], wide: tuple[float, float]):
        self._name, self._window_s, self._narrow, self._wide = name, window_s, narrow, wide
        self._window = 0
        self._sum = self._covered_s = 0.0

    def add(self, tally: Tally, unix_s: float, value: float | None, dt_s: float) -> None:
        window = int(unix_s // self._window_s)
        if window != self._window:
            if self._covered_s >= self._window_s / 2:
                merge(tally, self._judged(self._sum / self._covered_s))
            self._window, self._sum, self._covered_s = window, 0.0, 0.0
        if value is not None and isfinite(value):
            self._sum += value * dt_s
            self._covered_s += dt_s

    def _judged(self, mean: float) -> Tally:
        return {
            f"{self._name}_windows": 1,
            f"{self._name}_within_narrow": int(self._narrow[0] <= mean <= self._narrow[1]),
            f"{self._name}_within_wide": int(self._wide[0] <= mean <= self._wide[1]),
            **{f"{figure}:{self._name}": mean for figure in ("sum", "lowest", "highest")},
        }


class Accountant:
    def __init__(self, site: Site) -> None:
        self._site = site
        hz, volts = site.site.frequency_hz, site.site.voltage_v
        self._frequency = _Means("frequency", 10, (hz * 0.98, hz * 1.02), (hz * 0.85, hz * 1.15))
        self._voltage = _Means("voltage", 600, (volts * 0.9, volts * 1.1), (volts * 0.85, volts * 1.1))
        present: dict[str, object] = {
            "load": True,
            "hydro": site.hydro,
            "pv": site.pv,
            "wind": site.wind_turbine,
        }
        present |= {"genset": site.genset, "ballast": site.ballast}
        self._metered = [(name, f"{name}_kw", f"{name}_kwh") for name, has in present.items() if has]
        self._metered += [(role, KINDS[role].power_field, f"{role}_kwh") for role in site.other_sources]
        self._pumps = {name for name, feeder in site.feeders.items() if feeder.deferrable}
        self._tally: Tally = defaultdict(float)
        self._counted_s: float | None = None
        self._out: set[str] = set()
        self._energised: bool | None = None
        machines = {name: source.equipment for name, source in site.sources.items()}
        self._turbines = [name for name, machine in machines.items() if isinstance(machine, Hydro)]
        self._gensets = {name: machine for name, machine in machines.items() if isinstance(machine, Genset)}
        self._running: dict[str, bool] = {}
        self.unserved_kw = 0.0

    def take(self) -> Tally:
        """What was counted since the last call."""
        tally, self._tally = self._tally, defaultdict(float)
        # One NaN would spoil a counter for the life of the site.
        return {name: value for name, value in tally.items() if isfinite(value)}

    def count(self, cycle: Cycle) -> None:
        seen, tally, now_s = cycle.observation, self._tally, cycle.now.monotonic_s
        dt_s = 0.0 if self._counted_s is None else now_s - self._counted_s
        self._counted_s = now_s
        if not 0 < dt_s <= _LONGEST_CYCLE_S:
            return
        dt_h = dt_s / 3600
        tally["observed_s"] += dt_s
        for name, field, counter in self._metered:
            power_kw = known_pv_kw(cycle) if name == "pv" else seen.field(field)
            if power_kw is None or not isfinite(power_kw):
                tally[f"unknown_s:{name}"] += dt_s
            elif power_kw > 0:
                tally[counter] += power_kw * dt_h
        if pv_is_partial(cycle):
            tally["partial_s:pv"] += dt_s
        if (soc_pct := cycle.status.soc_pct) is not None and isfinite(soc_pct):
            tally["sum:soc"] += soc_pct * dt_s
            tally["soc_known_s"] += dt_s
        if cycle.status.spilled_kw > 0:
            tally["spilled_kwh"] += cycle.status.spilled_kw * dt_h
        if self._site.battery:
            self._count_battery(battery_kw(cycle), dt_s)
        self._count_machines(cycle, dt_s)
        self._count_supply(cycle, dt_s)

    def _count_battery(self, power_kw: float | None, dt_s: float) -> None:
        if power_kw is None or not isfinite(power_kw):
            self._tally["unknown_s:battery"] += dt_s
        else:
            self._tally["battery_out_kwh" if power_kw > 0 else "battery_in_kwh"] += (
                abs(power_kw) * dt_s / 3600
            )

    def _count_machines(self, cycle: Cycle, dt_s: float) -> None:
        tally = self._tally
        for name in self._turbines:
            if cycle.observation.of(name).turbine_online:
                tally[f"run_s:{name}"] += dt_s
        for name, genset in self._gensets.items():
            seen = cycle.observation.of(name)
            if seen.genset_running:
                output_kw = max(0.0, seen.genset_kw or 0.0)
                tally["fuel_l"] += genset_fuel_l_per_h(genset, output_kw) * dt_s / 3600
                tally["genset_run_s"] += dt_s
                if self._site.gensets:
                    tally[f"run_s:{name}"] += dt_s
                if self._running.get(name) is False:
                    tally["genset_starts"] += 1
            if seen.genset_running is not None:
                self._running[name] = seen.genset_running

    def _count_supply(self, cycle: Cycle, dt_s: float) -> None:
        seen, tally = cycle.observation, self._tally
        if seen.energised is None:
            tally["unknown_s:supply"] += dt_s
        else:
            if seen.energised:
                tally["energised_s"] += dt_s
            elif self._energised:
                tally["blackouts"] += 1
            self._energised = seen.energised
        # EN 50160 judges a supply that is there; a dead bus counts as an outage instead.
        self._frequency.add(tally, cycle.unix_s, seen.frequency_hz if seen.energised else None, dt_s)
        self._voltage.add(tally, cycle.unix_s, seen.voltage_v if seen.energised else None, dt_s)

        out: set[str] = set()
        self.unserved_kw = 0.0
        for name, feeder in cycle.status.feeders.items():
            fed = self._energised is not False and feeder_is_closed(cycle, name)
            if fed or (name in self._pumps and not feeder.on and not feeder.shed):
                continue
            out.add(name)
            self.unserved_kw += feeder.demand_kw
            tally[f"outage_s:{name}"] += dt_s
            tally[f"unserved:{name}"] += feeder.demand_kw * dt_s / 3600
            if name not in self._out:
                tally[f"outages:{name}"] += 1
        if out:
            tally["unserved_kwh"] += self.unserved_kw * dt_s / 3600
        self._out = out
