"""A whole search: the site as it stands, and again for each case of the sensitivity study."""

from collections.abc import Callable

from controller.errors import InputError
from controller.site import Site
from planner.economics.appraisal import pump_notes, sun_notes
from planner.economics.costing import price_notes
from planner.resources.year import Year, build_year
from planner.search.ranking import Ranking, edge_notes, rank, refined
from planner.search.sensitivity import SITE_SWEEPS, Sweeps, cases
from planner.search.space import Axes, designs_on, listed_axes, scope_notes, search_axes, untried_resources
from planner.simulation.designs import PARTS, Facts
from planner.simulation.operation import Operation

MOST_DESIGN_YEARS = 20_000_000


def optimize(
    site: Site,
    year: Year,
    *,
    seed: int = 0,
    top: int = 10,
    sweeps: Sweeps | None = None,
    jobs: int | None = None,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
) -> Facts:
    """`seed` is the one that made `year`. `on_progress` is told of designs newly done, and the total."""
    operation = Operation(site, year)
    axes = search_axes(operation)
    designs = designs_on(site, axes)
    origin, sweeps = (SITE_SWEEPS, site.planning.sensitivity) if sweeps is None else ("--sweep", sweeps)
    # All cases are checked before any is run, so that a slip in the last does not waste the wait.
    trials = list(cases(site, sweeps, origin))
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

    def search(operation: Operation, axes: Axes) -> Ranking:
        ranking = rank(operation, designs_on(operation.site, axes), jobs, advance)
        return ranking if listed_axes(site) else refined(ranking, operation, axes, jobs, advance, extend)

    found = search(operation, axes).summary(top)
    rows = []
    for (values, case), count in zip(trials, counts, strict=True):
        case_operation = Operation(case, build_year(case, seed) if _alters_year(values) else year)
        # Sizes that are not listed follow from the demand and the weather, which a case may change.
        case_axes = _without_swept(search_axes(case_operation), values)
        extend(len(designs_on(case, case_axes)) - count)
        outcome = search(case_operation, case_axes).summary(top=1)
        chosen = outcome["best"] or outcome["nearest"]
        chosen.pop("rank", None)
        rows.append(
            {"values": values, "feasible": bool(outcome["best"]), "binding": outcome["binding"], **chosen}
        )
    untried = untried_resources(site, designs)
    notes = [
        *year.notes,
        *(sun_notes(site) if any(axes["pv_kw"]) else ()),
        *price_notes(site, designs),
        *pump_notes(site),
        *(f"The {name} is described but was not tried: {why}" for name, why in untried.items()),
        *scope_notes(axes, designs, feasible=bool(found["best"])),
        *(edge_notes(axes, found["best"]) if found["best"] else ()),
    ]
    head = {"site": site.site.id, "currency": site.site.currency, "sizes": axes}
    return head | found | {"sensitivity": rows, "not_tried": list(untried), "notes": notes}


def _without_swept(axes: Axes, values: dict[str, float]) -> Axes:
    """A size that is swept is not searched."""
    sizes = {part.axis: values.get(f"{part.table}.{part.size_key}") for part in PARTS}
    return {**axes, **{axis: [size] for axis, size in sizes.items() if size}}


def _alters_year(values: dict[str, float]) -> bool:
    outside = ("planning.", "control.", "battery.", "inverter.", "genset.", "gensets.", "inverters.")
    return not all(key.startswith(outside) or ".cost." in key for key in values)
