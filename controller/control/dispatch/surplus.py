"""How much power is left for pumps and other useful loads."""

from collections.abc import Mapping

from controller.control.dispatch.genset_causes import Situation
from controller.control.dispatch.gensets import GensetRun
from controller.control.dispatch.switchboard import COARSE_STEP_S, Feeders
from controller.control.layout import layout_of
from controller.control.sensing.demand_estimate import DemandEstimate
from controller.control.sensing.observation import Observation
from controller.models.dispatch_rules import INPUT_SHARE, MOTOR_INRUSH_RATIO
from controller.models.fuel import min_load_kw
from controller.site.plant import Genset

_BURNING_RATIO = 0.05
_PUMP_MARGIN = 0.9
"""With no battery, pumps leave the rest of the supply for the village's load to rise into."""


def surplus_for_pumps_kw(
    at: Situation,
    feeders: Feeders,
    demand: DemandEstimate,
    pumping_kw: float,
    runs: Mapping[str, GensetRun],
    seen: Observation,
) -> float:
    """What would be dumped with every switched pump off."""
    site, balance = at.site, at.balance
    gensets = layout_of(site).equipment("genset", Genset)
    forced_kw = sum(
        min_load_kw(gensets[source.name])
        for source in seen.sources
        if source.name in runs
        and runs[source.name].sequence.run_requested
        and (source.connection == "parallel" or (source.connection == "changeover" and source.supplying))
    )
    barred_kw = sum(
        at.feeder_kw[name] for name, each in feeders.by_name.items() if each.barred and not each.faults
    )
    firm_kw = max(at.demand_kw - barred_kw, demand.served_kw - pumping_kw)
    if site.battery is None and "turbine.gate_pct" not in seen.controls and at.dt_s < COARSE_STEP_S:
        # A motor in its working hours may start at any moment.
        standby_kw = sum(
            max(MOTOR_INRUSH_RATIO * motor.power_kw - at.feeder_kw[name], 0.0)
            for name in demand.typical.motors_due
            if (motor := site.feeders[name].motor) and feeders.by_name[name].on
        )
        return _PUMP_MARGIN * balance.renewable_kw + forced_kw - firm_kw - standby_kw
    surplus_kw = balance.renewable_kw + forced_kw - firm_kw - balance.battery_can_take_kw
    unsteered = (
        site.ballast
        and "turbine.gate_pct" not in seen.controls
        and at.demand_kw <= demand.served_kw + barred_kw + 1e-6
    )
    if unsteered and site.ballast and (seen.ballast_kw or 0.0) > _BURNING_RATIO * site.ballast.rated_kw:
        # Whatever the battery could take in theory, this much is being burnt.
        spare_kw = (
            0.0
            if site.hydro and site.hydro.connection == "battery"
            else (1 - INPUT_SHARE) * (seen.hydro_kw or 0.0)
        )
        surplus_kw = max(surplus_kw, (seen.ballast_kw or 0.0) - spare_kw + pumping_kw - _discharge_kw(seen))
    return surplus_kw


def _discharge_kw(seen: Observation) -> float:
    return max(-(seen.battery_kw or 0.0), 0.0)
