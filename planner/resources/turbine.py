"""A turbine for a river that has a head but no [hydro], and its price from its parts."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from controller.models import hydro
from controller.models.prices import has_exchange_rate, price_multiple
from controller.models.river import monthly_flow_m3s
from controller.site import Site
from controller.site.planning import Cost, HydroPrices, PricePoint
from controller.site.plant import Hydro
from planner.series.synthetic import Values

LEAST_HEAD_M = hydro.HEAD_RANGES_M["cross-flow"][0]
PELTON_FROM_M = hydro.HEAD_RANGES_M["Pelton"][0]
NET_HEAD_SHARE = 0.96
"""The penstock's bore is chosen to lose the rest."""
PENSTOCK_M_PER_M = 5
"""For each metre of head, where the site file gives no length."""
PRICED_BORE_M = 0.3
BALLAST_MARGIN = 1.15
_EFFICIENCY = 0.65
_UPKEEP_SHARE = 0.015
_PRICED_KW = np.geomspace(0.2, 5000, 51)


class Scheme(NamedTuple):
    """Whatever sets the price of a turbine, apart from its size."""

    gross_head_m: float
    penstock_m: float
    manning_n: float
    prices: HydroPrices
    currency_per_usd: float

    @property
    def net_head_m(self) -> float:
        return NET_HEAD_SHARE * self.gross_head_m

    def flow_m3s(self, rated_kw: float) -> float:
        return rated_kw / hydro.water_power_kw(1.0, self.net_head_m, _EFFICIENCY)

    def bore_m(self, rated_kw: float) -> float:
        flow_m3s = self.flow_m3s(rated_kw)
        return hydro.penstock_friction_diameter_m(
            flow_m3s, self.gross_head_m, self.penstock_m, self.manning_n
        )


def has_flows(site: Site) -> bool:
    """Whether the site file says how much water there is."""
    return bool(site.river and (site.river.file or any(monthly_flow_m3s(site.river) or ())))


def why_not_proposed(site: Site) -> str | None:
    """What keeps the planner from proposing a turbine for the site's river, with the cure."""
    if not (site.river and has_flows(site)):
        return "its flows are not known. Give river.flow_m3s or river.file."
    if not site.river.gross_head_m:
        return "its head is not known. Give river.gross_head_m."
    if site.river.gross_head_m < LEAST_HEAD_M:
        return f"no usual turbine suits a head under {LEAST_HEAD_M} m. Describe one under [hydro]."
    if not has_exchange_rate(site) and None in dict(_prices(site)).values():
        return "its prices are not known. Give [planning.hydro_prices], or planning.currency_per_usd."
    return None


def _prices(site: Site) -> HydroPrices:
    """With those that [terrain] has for ranking intakes, where there are no others."""
    prices, ground = site.planning.hydro_prices, site.terrain
    shared = (
        {"penstock_per_m": ground.penstock_cost_per_m, "civil_works": ground.works_cost} if ground else {}
    )
    return prices.model_copy(
        update={key: price for key, price in shared.items() if getattr(prices, key) is None}
    )


def scheme_of(site: Site) -> Scheme | None:
    """None if the site has its own turbine, or none can be proposed."""
    if site.hydro or site.river is None or why_not_proposed(site):
        return None
    head_m = site.river.gross_head_m or 0.0
    length_m = site.river.penstock_length_m or PENSTOCK_M_PER_M * head_m
    return Scheme(
        head_m, length_m, site.river.manning_n, _prices(site), site.planning.currency_per_usd or 1.0
    )


def part_prices(scheme: Scheme, rated_kw: float) -> dict[str, float]:
    """What each part costs, installed.

    The typical prices are rough. Machines cost less for each kW as they grow, turbines also as the head
    rises, and the civil works follow the flow. Together they give about 3,500 USD a kW at 16 kW and 20 m.
    """
    prices, flow_m3s = scheme.prices, scheme.flow_m3s(rated_kw)

    def priced(given: float | None, amount: float, typical_usd: float) -> float:
        return float(typical_usd * scheme.currency_per_usd if given is None else given * amount)

    pipe_m = scheme.penstock_m * scheme.bore_m(rated_kw) / PRICED_BORE_M
    return {
        "turbine": priced(
            prices.turbine_per_kw, rated_kw, 1500 * rated_kw**0.75 * (20 / scheme.net_head_m) ** 0.2
        ),
        "generator": priced(prices.generator_per_kw, rated_kw, 600 * rated_kw**0.8),
        "load controller": priced(prices.load_controller_per_kw, rated_kw, 500 + 130 * rated_kw),
        "penstock": priced(prices.penstock_per_m, pipe_m, 120 * pipe_m),
        "civil works": priced(prices.civil_works, 1, 3000 + 105_000 * flow_m3s**0.75),
    }


def cost_at(scheme: Scheme, rated_kw: float) -> Cost:
    """The prices of one size, as a site file has them."""
    capital = sum(part_prices(scheme, rated_kw).values())
    return Cost(size=rated_kw, capital=capital, upkeep_per_year=_UPKEEP_SHARE * capital)


@lru_cache(maxsize=16)
def proposed_turbine(scheme: Scheme) -> Hydro:
    """Of 1 kW, with a price curve over all sizes. Its design flow goes with its rating."""
    smallest, *others = (cost_at(scheme, size_kw) for size_kw in _PRICED_KW.tolist())
    curve = tuple(PricePoint(size=cost.size, capital=cost.capital) for cost in others)
    return Hydro(
        rated_kw=1,
        net_head_m=scheme.net_head_m,
        design_flow_m3s=scheme.flow_m3s(1),
        efficiency=_EFFICIENCY,
        part_flow="pelton" if scheme.net_head_m >= PELTON_FROM_M else "cross-flow",
        cost=smallest.model_copy(update={"larger": curve if smallest.capital else ()}),
    )


def suited_speed_rpm(turbine: Hydro, frequency_hz: float) -> float:
    """The fastest synchronous speed, with four poles or more, that suits this kind of turbine."""
    _, highest = hydro.SPECIFIC_SPEED_RANGES["Pelton" if turbine.part_flow == "pelton" else "cross-flow"]
    speeds_rpm = [60 * frequency_hz / pairs for pairs in (2, 3, 4, 5, 6, 10)]
    suited = (
        rpm
        for rpm in speeds_rpm
        if hydro.specific_speed(rpm, turbine.rated_kw, turbine.net_head_m) <= highest
    )
    return next(suited, speeds_rpm[-1])


def turbines_kw(turbines: list[Hydro], river_m3s: Values, residual_m3s: float) -> Values:
    """The most that these turbines give. Those behind a changeover or on one input run one at a time."""
    if len(turbines) == 1:
        # In most hours the turbine has all the water that it can take, and a search asks for many sizes.
        (turbine,), wettest = turbines, river_m3s[[river_m3s.argmax()]]
        less = river_m3s - residual_m3s < turbine.max_flow_ratio * turbine.design_flow_m3s
        output_kw = hydro.hydro_output_kw(turbine, wettest, residual_m3s).repeat(len(river_m3s))
        output_kw[less] = hydro.hydro_output_kw(turbine, river_m3s[less], residual_m3s)
        return output_kw
    by_size = sorted(turbines, key=lambda turbine: turbine.rated_kw)
    together = turbines[0].connection in ("parallel", "battery")
    orders = [by_size, by_size[::-1]] if together else [[turbine] for turbine in turbines]
    return np.asarray(
        np.max([hydro.shared_output_kw(order, river_m3s, residual_m3s) for order in orders], axis=0)
    )


def penstock_notes(site: Site) -> list[str]:
    """For a proposed turbine whose penstock's length is a guess."""
    if (scheme := scheme_of(site)) is None or (site.river and site.river.penstock_length_m):
        return []
    return [f"The penstock is taken to be {scheme.penstock_m:g} m long. Give river.penstock_length_m."]


def hydro_proposal(site: Site, rated_kw: float) -> dict[str, Any] | None:
    """The proposed turbine of this size, with the price of each part. None if there is none."""
    if not rated_kw or (scheme := scheme_of(site)) is None:
        return None
    turbine, parts = proposed_turbine(scheme), part_prices(scheme, rated_kw)
    assert turbine.cost
    # A search reads its price from a curve, which is within a part in a thousand of the parts' sum.
    to_curve = turbine.cost.capital * price_multiple(turbine.cost, rated_kw) / (sum(parts.values()) or 1)
    return {
        "turbine": turbine.part_flow,
        "rated_kw": rated_kw,
        "net_head_m": scheme.net_head_m,
        "design_flow_m3s": scheme.flow_m3s(rated_kw),
        "speed_rpm": suited_speed_rpm(
            turbine.model_copy(update={"rated_kw": rated_kw}), site.site.frequency_hz
        ),
        "penstock_length_m": scheme.penstock_m,
        "penstock_bore_m": scheme.bore_m(rated_kw),
        "parts": {name: price * to_curve for name, price in parts.items()},
    }
