"""The homes for which a solar home system is cheaper than their line."""

from typing import NamedTuple

import numpy as np

from controller.site import Site
from controller.site.geography import Lines
from controller.site.planning import Quote
from planner.economics.costing import terms_of
from planner.economics.home_system import PEAK_HOURS, price_home_system, size_home_system
from planner.economics.money import level_yearly_cost
from planner.lines.network import Network
from planner.series.synthetic import Values


class FarHome(NamedTuple):
    number: int
    """Its place among the homes, from 0."""
    line_m: float
    """Its part of the branch that would not be built."""
    line_per_year: float
    system_per_year: float
    system: Quote


def home_system_for(site: Site, daily_wh: float, sun_h: float) -> Quote:
    """The quote for a kind in [planning.homes] that uses about as much, or else one priced from its parts."""
    quoted = [kind for kind in site.planning.homes.values() if kind.home_system]
    kind = min(quoted, key=lambda kind: abs(kind.daily_wh - daily_wh), default=None)
    if kind and kind.home_system and 0.8 <= kind.daily_wh / daily_wh <= 1.25:
        return kind.home_system
    return price_home_system(
        site, size_home_system(site.planning.home_system, daily_wh, daily_wh / PEAK_HOURS, sun_h)
    )


def far_homes(site: Site, rules: Lines, network: Network, daily_wh: Values, sun_h: float) -> list[FarHome]:
    """A branch is cut where all that it feeds costs less on home systems. So neighbours share a line."""
    tree, rate = network.tree, terms_of(site).rate
    systems = {wh: home_system_for(site, wh, sun_h) for wh in set(daily_wh.tolist())}
    yearly = {
        wh: level_yearly_cost(q.capital, q.upkeep_per_year, q.life_years, rate) for wh, q in systems.items()
    }
    system_per_year = tree.at_homes(np.array([yearly[wh] for wh in daily_wh.tolist()]))
    line_per_year = np.sum(list(network.costs.values()), axis=0) * level_yearly_cost(
        1, rules.upkeep_share, rules.life_years, rate
    )
    line_per_year += tree.at_homes(daily_wh) * 0.365 * rules.energy_cost_per_kwh
    saving, parent = (system_per_year - line_per_year).tolist(), tree.parent.tolist()
    for node in range(len(parent) - 1, 0, -1):
        saving[parent[node]] += max(0.0, saving[node])
    cut = tree.from_plant((np.array(saving) < 0).astype(int)) > 0
    # Each span's cost and length fall on the homes beyond it, in equal parts.
    users = tree.below(tree.is_home.astype(int)).clip(1)
    borne, borne_m = (tree.from_plant(values * cut / users) for values in (line_per_year, tree.length_m))
    homes = [(int(tree.home[node]), node) for node in np.flatnonzero(cut & tree.is_home).tolist()]
    return [
        FarHome(
            home,
            float(borne_m[node]),
            float(borne[node]),
            float(system_per_year[node]),
            systems[daily_wh[home]],
        )
        for home, node in sorted(homes)
    ]
