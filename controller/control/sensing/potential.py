"""What sun and river could give while they are held back, which no instrument shows."""

from math import inf
from typing import NamedTuple

from controller.almanac.calendar import month_of
from controller.control.numbers import clamp, smooth
from controller.control.sensing.observation import Observation
from controller.models.expected import expected_pv_kw
from controller.models.river import monthly_flow_m3s
from controller.site.schema import Site
from controller.snapshot import Now

_GRAIN_S = 120
_SKY_FILTER_S = 600.0


class Potential(NamedTuple):
    slot: int = -1
    usual_pv_kw: float = 0.0
    usual_flow_pu: float = 1.0
    """The site file's river for this month, less the residual flow, against the design flow."""
    sky: float = 1.0
    """PV against the usual, when it last ran free."""
    curtailed_s: float = -inf
    """When PV was last held back."""
    pv_available_kw: float | None = None


def _usual_flow_pu(site: Site, local_s: float) -> float:
    flows_m3s = monthly_flow_m3s(site.river)
    if not (site.hydro and site.river and flows_m3s):
        return 1.0
    usable_m3s = flows_m3s[month_of(local_s) - 1] - site.river.residual_flow_m3s
    return clamp(usable_m3s / site.hydro.design_flow_m3s, 0.0, 1.0)


def weigh_potential(
    site: Site, state: Potential, seen: Observation, curtailing: bool, now: Now, dt_s: float
) -> Potential:
    """Estimate what PV could give with no limit, and the river's usual flow at this time."""
    slot, usual_pv_kw, usual_flow_pu, sky, curtailed_s, _ = state
    if (new_slot := int(now.local_s // _GRAIN_S)) != slot:
        slot, usual_flow_pu = new_slot, _usual_flow_pu(site, now.local_s)
        usual_pv_kw = expected_pv_kw(site, now.local_s) if now.clock_set else 0.0
    pv_kw = seen.pv_available_kw
    if site.pv is None or pv_kw is None:
        return Potential(slot, usual_pv_kw, usual_flow_pu, sky, curtailed_s)
    # A charge controller's "absorption" can be its whole bulk stage, so it counts only near a full battery.
    held_by_battery = (
        bool(seen.pv_limited) and (seen.battery_current_a or 0.0) >= 0 and (seen.soc_pct or 100) > 80
    )
    curtailed = curtailing or (site.pv.coupling == "dc" and held_by_battery)
    telling = seen.pv_kw is not None and (not curtailed or pv_kw > sky * usual_pv_kw)
    if telling and usual_pv_kw > 0.05 * site.pv.rated_kw:
        sky = smooth(sky, min(pv_kw / usual_pv_kw, 1.6), dt_s, _SKY_FILTER_S)
    available_kw = max(pv_kw, min(sky * usual_pv_kw, site.pv.rated_kw)) if curtailed else pv_kw
    return Potential(
        slot, usual_pv_kw, usual_flow_pu, sky, now.monotonic_s if curtailed else curtailed_s, available_kw
    )
