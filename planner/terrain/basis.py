"""The flows, efficiencies and prices with which pairs are ranked, taken from the site file."""

import numpy as np

from controller.models.prices import has_exchange_rate
from controller.site import Site
from controller.site.plant import Hydro
from controller.site.resources import River
from planner.economics.costing import terms_of
from planner.economics.money import capital_recovery_factor
from planner.resources.turbine import Scheme, scheme_of
from planner.resources.year import Year, build_year
from planner.series.synthetic import Values, monthly_means
from planner.terrain.pairs import Basis

GUESSED_L_S_KM2 = 10.0
_UPKEEP_SHARE = 0.015
_LIFE_YEARS = 25
_TYPICAL_USD = {"line_cost_per_km": 8000.0, "other_cost_per_kwh": 0.6}


def knows_flows(site: Site) -> bool:
    """Whether the site file says how much water there is."""
    river = site.river or River()
    own = river.file or river.flow_m3s or river.runoff or (river.gauge and river.gauge.flow_m3s)
    return bool(own or (site.terrain and site.terrain.flow_l_s_km2))


def basis_of(site: Site, year: Year, outlet_km2: float, notes: list[str]) -> Basis:
    """`outlet_km2` stands in where [river] gives flows, but not their catchment."""
    assert site.terrain
    river, usual = site.river or River(), site.hydro or Hydro(rated_kw=1, net_head_m=1, design_flow_m3s=1)
    prices = {key: getattr(site.terrain, key) for key in _TYPICAL_USD}
    usd = site.planning.currency_per_usd or 1.0
    if not has_exchange_rate(site):
        notes.append("The pairs' typical prices are in USD. Give planning.currency_per_usd to convert them.")
    pumps_kw = sum(feeder.deferrable.power_kw for feeder in site.feeders.values() if feeder.deferrable)
    notes.append(
        "The pairs' costs are rough, and are meant only to rank them. Get quotes for the chosen one."
    )
    return Basis(
        m3s_per_km2=_m3s_per_km2(site, outlet_km2, notes),
        residual_m3s=river.residual_flow_m3s,
        efficiency=usual.efficiency,
        min_flow_ratio=usual.min_flow_ratio,
        load_kw=np.quantile(year.load_kw, np.linspace(0.01, 0.99, 50)),
        peak_kw=float(year.load_kw.max()) + pumps_kw,
        scheme=_scheme(site, river, usd),
        **{key: usd * _TYPICAL_USD[key] if price is None else price for key, price in prices.items()},
        yearly_share=capital_recovery_factor(terms_of(site).rate, _LIFE_YEARS) + _UPKEEP_SHARE,
    )


def _scheme(site: Site, river: River, usd: float) -> Scheme:
    """The prices with which the search would propose a turbine, whatever the site has now."""
    some_river = River(flow_m3s=(1,) * 12, gross_head_m=10, manning_n=river.manning_n)
    planning = site.planning.model_copy(update={"currency_per_usd": usd})
    scheme = scheme_of(site.model_copy(update={"hydro": None, "river": some_river, "planning": planning}))
    assert scheme
    return scheme


def _m3s_per_km2(site: Site, outlet_km2: float, notes: list[str]) -> Values:
    """Both the area ratio and the curve number give flows in proportion to the catchment."""
    if site.terrain and site.terrain.flow_l_s_km2:
        return np.full(12, site.terrain.flow_l_s_km2 / 1000)
    if not (site.river and knows_flows(site)):
        notes.append(
            f"Flows and powers are a guess, from {GUESSED_L_S_KM2:g} L/s for each km² all year. Give "
            "--flow-l-s-km2, or a site file with [river.gauge] or [river.runoff]."
        )
        return np.full(12, GUESSED_L_S_KM2 / 1000)
    area_km2 = site.river.catchment_km2 or outlet_km2
    if not site.river.catchment_km2 and (site.river.flow_m3s or (site.river.file and not site.river.gauge)):
        notes.append("The flows of [river] are taken to be those at the outlet, and are scaled by area.")
    river = site.river.model_copy(update={"catchment_km2": area_km2})
    year = build_year(site.model_copy(update={"river": river}))
    notes.extend(note for note in year.notes if "curve-number" in note)
    return np.asarray(monthly_means(year.river_m3s) / area_km2)
