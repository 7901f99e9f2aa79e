"""What the plan weighs against fuel, in the site's currency."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.models.battery import wear_cost_per_kwh
from controller.models.fuel import genset_fuel_l_per_h
from controller.models.prices import running_fuel_price_per_l
from controller.site.schema import Site

WHOLE_VILLAGE = "village"
"""Stands for the load of a site that describes no feeders for it."""

_USUAL_USD_PER_KWH = 0.30
"""About what diesel power costs in fuel. It stands in at a site with no genset."""
_LOSS_MULTIPLES = {1: 30.0, 2: 10.0, 3: 5.0, 4: 3.0, 5: 2.0, 6: 1.8, 7: 1.6, 8: 1.4, 9: 1.2}
"""By priority, against the price of a stored kWh. All pass 1, so fuel is burnt before load is shed."""
_ORDINARY_PRIORITY = 3


class Prices(NamedTuple):
    energy_per_kwh: float
    """The genset's fuel at full load. Energy left in the battery is valued at this."""
    wear_per_kwh: float
    """For each kWh that the battery gives."""
    lost_per_kwh: Mapping[str, float]
    """By feeder."""

    @property
    def dearest_loss_per_kwh(self) -> float:
        """The highest cost of a kWh that is not served."""
        return max(self.lost_per_kwh.values())


def site_prices(site: Site) -> Prices:
    """The costs that the plan weighs: fuel, battery wear and unserved energy."""
    genset, per_usd = site.genset, site.planning.currency_per_usd
    usual = _USUAL_USD_PER_KWH * (per_usd or 1)
    fuel = (
        genset_fuel_l_per_h(genset, genset.rated_kw) / genset.rated_kw * running_fuel_price_per_l(site)
        if genset
        else 0
    )
    energy = fuel or usual
    wear = wear_cost_per_kwh(site.battery, per_usd) if site.battery else 0.0
    # A lost kWh matters no less to the village because its fuel is cheap.
    base = max(energy, usual) + wear
    lost = {
        name: feeder.lost_load_cost_per_kwh or base * _LOSS_MULTIPLES[feeder.priority]
        for name, feeder in site.feeders.items()
    }
    return Prices(energy, wear, {WHOLE_VILLAGE: base * _LOSS_MULTIPLES[_ORDINARY_PRIORITY], **lost})
