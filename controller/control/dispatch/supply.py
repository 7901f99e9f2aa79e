"""What the sources and the battery can carry, as shedding needs to know it."""

from collections.abc import Mapping
from math import inf

from controller.control.dispatch.genset_causes import Situation
from controller.control.dispatch.gensets import GensetRun
from controller.control.dispatch.switchboard import COARSE_STEP_S, Supply
from controller.control.sensing.ballast_watch import LEAST_BALLAST_SHARE
from controller.control.sensing.observation import Observation, SourceReport, SourceState
from controller.control.sequences.genset import Phase
from controller.models.dispatch_rules import CRITICAL_RESTORE_MARGIN_PCT
from controller.site.schema import Site

_UNBUFFERED_DELAY_S = 0.9
"""With no battery, frequency falls as soon as the load passes the supply."""
_HELD_HZ = 0.2
_LASTS_RATIO = 0.98


def input_takes_all(site: Site, seen: Observation) -> bool:
    """Whether the inverter hands the whole load to the genset on its input, however small that is."""
    inverter, genset = site.inverter, site.genset
    if inverter is None or genset is None or genset.connection != "inverter-input":
        return False
    limited = not seen.controls.isdisjoint(("inverter.input_limit_a", "inverter.input_limit_w"))
    stored = inverter.input_limit_kw is not None and inverter.input_limit_kw <= genset.rated_kw
    return inverter.input == "switches" or not (limited or stored)


def _fuelled_kw(report: SourceReport, run: GensetRun, coarse: bool) -> tuple[float, float]:
    """What a genset can carry now, and what it gives or is about to give in place of the battery."""
    phase = run.sequence.phase
    on_its_way = phase in (Phase.STARTING, Phase.WARM_UP, Phase.RUNNING) and not run.not_supplying
    coming = on_its_way and report.state is not SourceState.UNKNOWN and report.connection != "changeover"
    if coarse:
        leaving = report.connection != "changeover" and phase is not Phase.BY_HAND
        carried_kw = report.could_kw if coming else 0.0 if leaving else report.most_kw
        return carried_kw, carried_kw
    # In parallel it is held at a light load before and after its run.
    held_back = report.connection == "parallel" and phase in (Phase.WARM_UP, Phase.COOL_DOWN, Phase.STOPPING)
    if held_back:
        return 0.0, report.could_kw if coming else 0.0
    return report.most_kw, report.could_kw if coming else report.least_kw


def _held(site: Site, seen: Observation, capacity_kw: float) -> bool:
    """Whether a ballast that no instrument measures still holds the frequency, and so has power to spare."""
    wire = site.io.get("ballast", {}).get("power_w")
    if not (site.ballast and site.ballast.isochronous and (seen.ballast_kw is None or (wire and wire.sum))):
        return False
    # A turbine that gives more than it can be counted on for is draining its forebay.
    lasts = capacity_kw >= _LASTS_RATIO * (seen.hydro_kw or 0.0)
    return lasts and (seen.frequency_hz or 0.0) > site.site.frequency_hz - _HELD_HZ


def take_supply(at: Situation, runs: Mapping[str, GensetRun], seen: Observation) -> Supply:
    """Shedding goes by the most that silent sources may give, and the battery's reserve by the least."""
    site, balance, battery = at.site, at.balance, at.battery
    carried_kw = coming_kw = spare_kw = 0.0
    for report in seen.sources:
        if report.name in runs:
            now_kw, soon_kw = _fuelled_kw(report, runs[report.name], at.dt_s >= COARSE_STEP_S)
            carried_kw, coming_kw = carried_kw + now_kw, coming_kw + soon_kw
            spare_kw += max(now_kw - (report.power_kw or 0.0), 0.0)
    capacity_kw = balance.renewable_kw + balance.doubtful_kw + balance.battery_can_give_kw + carried_kw
    surge_kw, without_battery_kw = balance.surge_kw + carried_kw, balance.renewable_kw + coming_kw
    if coming_kw and input_takes_all(site, seen):
        capacity_kw = surge_kw = min(coming_kw, capacity_kw + coming_kw - carried_kw)

    above_reserve_kw = above_minimum_kw = inf
    recovered = critical_recovered = True
    soc_pct = battery.reckoned_soc_pct if battery.soc_pct is None else battery.soc_pct
    if site.battery and soc_pct is not None:
        above_reserve_kw = at.stored_above_kw(battery.reserve_soc_pct, soc_pct)
        recovered = soc_pct >= battery.reserve_soc_pct + site.control.shedding.restore_margin_pct
        # Critical feeders are shed on a reading, never on a reckoning.
        if battery.soc_pct is not None:
            # Whatever the other instruments say, a battery that charges is not being emptied.
            charging = (seen.battery_current_a or 0.0) > 0 and at.dt_s < COARSE_STEP_S
            above_minimum_kw = inf if charging else at.stored_above_kw(site.battery.min_soc_pct)
            critical_recovered = soc_pct >= site.battery.min_soc_pct + CRITICAL_RESTORE_MARGIN_PCT
    elif site.battery and battery.unknown_for_s >= site.control.genset.lost_data_s:
        # Blind for this long, treat the battery as down to its reserve.
        above_reserve_kw, recovered = 0.0, False
    buffered = any(report.stores and report.supplying for report in seen.sources)
    if not buffered:
        above_reserve_kw = above_minimum_kw = inf
        recovered = critical_recovered = True
    supply = Supply(
        capacity_kw=capacity_kw,
        capacity_certain=seen.energised is not False and bool(seen.sources),
        without_battery_kw=without_battery_kw,
        step_kw=balance.step_kw + spare_kw,
        above_reserve_kw=above_reserve_kw,
        above_minimum_kw=above_minimum_kw,
        recovered=recovered,
        critical_recovered=critical_recovered,
        surge_kw=surge_kw,
        most_step_kw=balance.most_step_kw,
        buffered=buffered,
        carries_load=not (buffered or carried_kw)
        and at.dt_s < COARSE_STEP_S
        and _held(site, seen, capacity_kw),
    )
    has_ballast = site.ballast is not None and seen.ballast_working_share > LEAST_BALLAST_SHARE
    if not (buffered or carried_kw or has_ballast) and "turbine.gate_pct" in seen.controls:
        return supply._replace(gate_alone=seen.load_metered)
    hard_limit = not buffered and balance.complete and "turbine.gate_pct" not in seen.controls
    return supply._replace(overload_delay_s=_UNBUFFERED_DELAY_S) if hard_limit else supply
