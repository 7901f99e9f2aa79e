"""A whole search: the site as it stands, and again for each case of the sensitivity study."""

from collections.abc import Callable

from controller.errors import InputError
from controller.site import Site
from planner.economics.appraisal import pump_notes, sun_notes
from planner.economics.costing import price_notes
from planner.economics.finance import check_finance
from planner.resources.turbine import hydro_proposal, penstock_notes
from planner.resources.year import Year, build_year
from planner.search.many_years import ManyYearSearch, sizing_operation, steadied_years, thinned
from planner.search.outlook import outlook
from planner.search.ranking import edge_notes, rank, refined
from planner.search.sensitivity import SITE_SWEEPS, Sweeps, cases
from planner.search.space import Axes, designs_on, listed_axes, scope_notes, search_axes, untried_resources
from planner.simulation.designs import PARTS, Facts, design_from, spell_design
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
    years, picked = steadied_years(site, year, seed, jobs) if many_years else (None, None)
    operation = sizing_operation(years, year) if years else operation

    def axes_of(operation: Operation) -> dict[str, list[float]]:
        axes = search_axes(operation)
        return thinned(operation.site, axes) if years and not listed_axes(site) else axes

    axes = axes_of(operation)
    designs = designs_on(site, axes)
    if len(designs) * len(trials) > MOST_DESIGN_YEARS:
        raise InputError(
            f"{origin}: {len(trials)} cases of {len(designs):,} designs are more than the "
            f"{MOST_DESIGN_YEARS:,} years allowed. Try fewer values or sizes."
        )
    counts = [
        len(designs_on(case, _without_swept(axes | listed_axes(case), values))) for values, case in trials
    ]
    total = len(designs) + sum(counts)

    def advance(done: int) -> None:
        on_progress(done, total)

    def extend(more: int) -> None:
        nonlocal total
        total += more

    def search(operation: Operation, years: Years | None, axes: Axes, top: int, by_kind: bool) -> Facts:
        if years:
            return ManyYearSearch(years, top, by_kind, advance, extend).run(
                axes, refine=not listed_axes(site)
            )
        ranking = rank(operation, designs_on(operation.site, axes), jobs, advance)
        ranking = ranking if listed_axes(site) else refined(ranking, operation, axes, jobs, advance, extend)
        return ranking.summary(top)

    found = search(operation, years, axes, top, by_kind=True)
    warnings, all_years = list[str](), years
    if years and not found["best"]:
        typical = Operation(site, year)
        typical_axes = search_axes(typical)
        extend(len(designs_on(site, typical_axes)))
        if (fallback := search(typical, None, typical_axes, top, by_kind=True))["best"]:
            warnings.append(_only_in_the_typical_year(found))
            found, axes, years = fallback | {"nearest_in_many_years": found["nearest"]}, typical_axes, None
    if all_years:
        found["holds_in_bad_years"] = bool(years and found["best"])
        found |= outlook(all_years, design_from(found["best"] or found["nearest"]), seed)
    rows = []
    for (values, case), count in zip(trials, counts, strict=True):
        case_year = build_year(case, seed) if _alters_year(values) else year
        case_years = years and Years(
            case,
            build_years(case, seed, None if _COUNT in values else picked)
            if _alters_year(values)
            else years.years,
            jobs,
        )
        case_operation = sizing_operation(case_years, case_year) if case_years else Operation(case, case_year)
        # Sizes that are not listed follow from the demand and the weather, which a case may change.
        case_axes = _without_swept(axes_of(case_operation), values)
        extend(len(designs_on(case, case_axes)) - count)
        outcome = search(case_operation, case_years, case_axes, top=1, by_kind=False)
        chosen = outcome["best"] or outcome["nearest"]
        chosen.pop("rank", None)
        rows.append(
            {"values": values, "feasible": bool(outcome["best"]), "binding": outcome["binding"], **chosen}
        )
    untried = untried_resources(site, designs)
    notes = [
        *warnings,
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


def _only_in_the_typical_year(found: Facts) -> str:
    """The warning for a winner that was chosen on one year, because none holds in enough of the many."""
    sized, nearest = found["sized_for"], found["nearest"]
    return (
        f"Warning: no design keeps the limits in {sized['weather_years'] - sized['allowed_misses']} of "
        f"{sized['weather_years']} weather years. The winner keeps them only in a typical year, when it "
        f"is new. The design that comes nearest ({spell_design(nearest)}) is "
        f"{100 * nearest['shortage_fraction']:.2g} % short in a bad year."
    )


def _without_swept(axes: Axes, values: dict[str, float]) -> Axes:
    """A size that is swept is not searched."""
    sizes = {part.axis: values.get(f"{part.table}.{part.size_key}") for part in PARTS}
    return {**axes, **{axis: [size] for axis, size in sizes.items() if size}}


def _alters_year(values: dict[str, float]) -> bool:
    outside = ("planning.", "control.", "battery.", "inverter.", "genset.", "gensets.", "inverters.")
    inside = _COUNT in values
    return inside or not all(key.startswith(outside) or ".cost." in key for key in values)
