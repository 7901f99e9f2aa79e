"""Perfect foresight: the look-ahead's own model, over the whole span at once, with the true series.

It keeps the plant's physical limits and drops all else: the reserve, quiet hours, minimum run and rest,
whole feeders, whole hours of the genset, and a changeover's one source at a time.
 Whatever a strategy does on the EnergyPlant, its hourly means
satisfy this model at no greater cost, so the model's optimum is a lower bound on every strategy.
"""

from collections import defaultdict

from controller.control.lookahead.equipment import by_bus, plain_engine, plain_pump, switched_pumps
from controller.control.lookahead.model import solve
from controller.control.lookahead.prices import site_prices
from controller.control.lookahead.problem import Load, Problem
from controller.control.lookahead.steps import step_edges, steps_h
from controller.models.fuel import genset_fuel_l_per_h
from controller.site.schema import Site
from simulators.evaluation.conditions import Conditions
from simulators.evaluation.outcome import Flows, Outcome, Scorer
from simulators.evaluation.plant import starting_storage

PERFECT_FORESIGHT = "perfect-foresight"


def _with_the_best_genset(site: Site) -> Site:
    """One genset that is no worse than any choice among several, so that the bound stays a bound."""
    if site.genset is None or len(gensets := list(site.gensets.values())) < 2:
        return site
    idle_l_per_h = min(genset_fuel_l_per_h(each, 0.0) for each in gensets)
    best = {
        "min_load_ratio": 0.0,
        "idle_fuel_l_per_h_kw": idle_l_per_h / site.genset.rated_kw,
        "fuel_l_per_kwh": min(each.fuel_l_per_kwh for each in gensets),
        "start_cost": min(each.start_cost for each in gensets),
    }
    return site.model_copy(update={"genset": site.genset.model_copy(update=best), "gensets": {}})


def foresee(site: Site, conditions: Conditions) -> Outcome:
    prices, site = site_prices(site), _with_the_best_genset(site)
    edges_s = step_edges(site, conditions.start_s, conditions.end_s, 3600)
    hours = [conditions.hour_at(edge_s) for edge_s in edges_s[:-1]]
    feeder_kw = {name: [kw[hour] for hour in hours] for name, kw in conditions.feeder_kw.items()}
    by_price: dict[float, list[str]] = defaultdict(list)
    for name in feeder_kw:
        by_price[prices.lost_per_kwh[name]].append(name)
    ac_kw, dc_kw = by_bus(site, conditions.hydro_kw, conditions.pv_kw, conditions.wind_kw)
    storage = starting_storage(site, prices)
    problem = Problem(
        steps_h=steps_h(edges_s),
        ac_kw=[ac_kw[hour] for hour in hours],
        dc_kw=[dc_kw[hour] for hour in hours],
        loads=tuple(
            Load(tuple(names), price, list(map(sum, zip(*(feeder_kw[name] for name in names), strict=True))))
            for price, names in by_price.items()
        ),
        pumps=tuple(
            plain_pump(name, pump, prices, edges_s, conditions.start_s)
            for name, pump in switched_pumps(site).items()
        ),
        storage=storage,
        engine=plain_engine(site),
    )
    schedule = solve(problem)

    scorer = Scorer(site, prices, PERFECT_FORESIGHT, conditions.start_s, storage.start_kwh)
    for step, duration_h in enumerate(problem.steps_h):
        demand_kwh, unserved_kwh = 0.0, {}
        for load, shed_kw in zip(problem.loads, schedule.shed_kw, strict=True):
            demand_kwh += load.kw[step] * duration_h
            for name in load.feeders if load.kw[step] > 0 else ():
                unserved_kwh[name] = shed_kw[step] * duration_h * feeder_kw[name][step] / load.kw[step]
        for pump, short_kwh in zip(problem.pumps, schedule.pump_short_kwh, strict=True):
            demand_kwh += pump.due_kwh[step]
            unserved_kwh[pump.feeder] = short_kwh[step]
        scorer.add(
            Flows(
                start_s=edges_s[step],
                duration_h=duration_h,
                running=schedule.running[step],
                starts=schedule.starts[step],
                genset_kw=schedule.genset_kw[step],
                discharge_kw=schedule.discharge_kw[step],
                stored_kwh=schedule.stored_kwh[step],
                demand_kwh=demand_kwh,
                unserved_kwh=unserved_kwh,
            )
        )
    scorer.outcome.details["bound"] = schedule.cost + storage.start_kwh * prices.energy_per_kwh
    return scorer.outcome
