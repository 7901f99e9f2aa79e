"""A load for rehearsing a site whose file has none, since a plant with no load tests nothing."""

from controller.models.demand import daily_profile_kw, running_motors_kw
from controller.site import Site
from controller.site.resources import Demand

_DAY = (*[0.25] * 5, 0.3, 0.4, 0.4, *[0.35] * 9, 0.5, 0.85, 1.0, 0.95, 0.7, 0.45, 0.3)
"""A village of lights and radios, against its evening peak."""
_PEAK_RATIO = 0.6
"""Of the largest machine that can form the grid."""


def with_some_load(site: Site) -> tuple[Site, str]:
    """The site to simulate, and what was assumed for it. That is empty if the site file has a demand."""
    demand = site.demand
    if any(daily_profile_kw(site)) or (demand and (demand.file or demand.days)):
        return site, ""
    machines = (site.hydro, site.genset, site.inverter)
    peak_kw = _PEAK_RATIO * max((machine.rated_kw for machine in machines if machine), default=1)
    profile_kw = tuple(
        round(peak_kw * share + sum(running_motors_kw(site, hour + 0.5).values()), 3)
        for hour, share in enumerate(_DAY)
    )
    note = (
        f"The site file has no [demand], so a village with an evening peak of {peak_kw:.3g} kW is assumed, "
        "and each motor in its hours. Add [demand] to rehearse with your own load."
    )
    return site.model_copy(update={"demand": Demand(profile_kw=profile_kw)}), note
