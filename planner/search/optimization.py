"""A whole search: the site as it stands, and again for each case of the sensitivity study."""

from collections.abc import Callable

from controller.errors import InputError
from controller.site import Site
from planner.economics.appraisal import pump_notes, sun_notes
from planner.economics.costing import price_notes
from planner.economics.finance import check_finance
from planner.resources.turbine import hydro_proposal, penstock_notes
from planner.resources.year import Year, build_year
from planner.search.choice import Choice, Searches, axes_over_years, choose
from planner.search.outlook import outlook
from planner.search.ranking import edge_notes
from planner.search.sensitivity import SITE_SWEEPS, Sweeps, cases
from planner.search.space import Axes, designs_on, listed_axes, scope_notes, search_axes, untried_resources
from planner.simulation.designs import PARTS, Facts, design_from
from planner.simulation.operation import Operation
from planner.simulation.years import Years, build_years

MOST_DESIGN_YEARS = 20_000_000
_COUNT = "planning.weather_years"


def optimize(
    site: Site,
    year: Year,
    *,
    seed: int = 0,
    top: int = 10,
    sweeps: Sweeps | None = None,
    jobs: int | None = None,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
    many_years: bool = False,
) -> Facts:
    """`seed` is the one that made `year`. `on_progress` is told of designs newly done, and the total.

    The design is chosen on `year` alone, or with `many_years` over the site's weather years. The result
    then has the winner's `weather`, `life` and `finance` too.
    """
    operation = Operation(site, year)
    origin, sweeps = (SITE_SWEEPS, site.planning.sensitivity) if sweeps is None else ("--sweep", sweeps)
    # All cases are checked before any is run, so that a slip in the last does not waste the wait.
    trials = list(cases(site, sweeps, origin))
    if many_years:
        check_finance(site)
    years = Years(site, build_years(site, seed), jobs) if many_years else None
    axes = axes_over_years(years, year) if years else search_axes(operation)
    if (count := len(designs_on(site, axes))) * len(trials) > MOST_DESIGN_YEARS:
        raise InputError(
            f"{origin}: {len(trials)} cases of {count:,} designs are more than the "
            f"{MOST_DESIGN_YEARS:,} years allowed. Try fewer values or sizes."
        )
    counts = [
        len(designs_on(case, _without_swept({**axes, **listed_axes(case)}, values)))
        for values, case in trials
    ]
    searches = Searches(jobs, on_progress)
    searches.total = sum(counts)
    if years:
        choice = choose(searches, years, year, seed, top)
        found: Facts = {"holds_in_bad_years": bool(choice.found["best"]), **choice.found}
        years = (choice.years or years).with_limits(bad_years=site.planning.search.bad_years)
        found |= outlook(years, design_from(found["best"] or found["nearest"]), seed)
    else:
        choice = Choice(searches.in_one_year(operation, axes, top), axes)
        found = choice.found
    rows = []
    for (values, case), count in zip(trials, counts, strict=True):
        searches.total -= count  # a guess, which the case's own search replaces
        rows.append(_case_row(searches, choice, case, values, year, seed))
    axes, designs = choice.axes, designs_on(site, choice.axes)
    untried = untried_resources(site, designs)
    notes = [
        *filter(None, [choice.warning]),
        *year.notes,
        *(sun_notes(site) if any(axes["pv_kw"]) else ()),
        *price_notes(site, designs),
        *pump_notes(site),
        *(penstock_notes(site) if any(axes["hydro_kw"]) else ()),
        *(f"The {name} is described but was not tried: {why}" for name, why in untried.items()),
        *scope_notes(axes, designs, feasible=bool(found["best"])),
        *(edge_notes(axes, found["best"]) if found["best"] else ()),
    ]
    found["proposed_hydro"] = hydro_proposal(site, (found["best"] or found["nearest"])["hydro_kw"])
    head = {"site": site.site.id, "currency": site.site.currency, "sizes": axes}
    return head | found | {"sensitivity": rows, "not_tried": list(untried), "notes": notes}


def _case_row(
    searches: Searches, choice: Choice, case: Site, values: dict[str, float], year: Year, seed: int
) -> Facts:
    """The winner of one case of a sweep, searched for as the site's own was."""
    year = build_year(case, seed) if _alters_year(values) else year
    # Sizes that are not listed follow from the demand and the weather, which a case may change.
    if choice.years:
        chosen = None if _COUNT in values else choice.chosen
        weather = build_years(case, seed, chosen) if _alters_year(values) else choice.years.years
        years = Years(case, weather, searches.jobs)
        if not choice.found.get("holds_in_bad_years", True):
            years = years.with_limits(bad_years=choice.years.site.planning.search.bad_years)
        axes = _without_swept(axes_over_years(years, year, choice.wider), values)
        outcome = searches.over_years(years, axes, choice.wider, top=None)
    else:
        operation = Operation(case, year)
        outcome = searches.in_one_year(operation, _without_swept(search_axes(operation), values), top=1)
    design = outcome["best"] or outcome["nearest"]
    design.pop("rank", None)
    return {"values": values, "feasible": bool(outcome["best"]), "binding": outcome["binding"], **design}


def _without_swept(axes: Axes, values: dict[str, float]) -> Axes:
    """A size that is swept is not searched."""
    sizes = {part.axis: values.get(f"{part.table}.{part.size_key}") for part in PARTS}
    return {**axes, **{axis: [size] for axis, size in sizes.items() if size}}


def _alters_year(values: dict[str, float]) -> bool:
    outside = ("planning.", "control.", "battery.", "inverter.", "genset.", "gensets.", "inverters.")
    inside = _COUNT in values
    return inside or not all(key.startswith(outside) or ".cost." in key for key in values)
