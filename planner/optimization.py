"""A whole search: the site as it stands, and again for each case of the sensitivity study."""

from collections.abc import Callable

from controller.errors import InputError
from controller.site import Site
from planner.costing import price_notes
from planner.designs import PARTS, Facts
from planner.operation import Operation
from planner.search import edge_notes, rank
from planner.search_space import Axes, designs_on, search_axes
from planner.sensitivity import Sweeps, cases
from planner.year import Year, build_year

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
    sweeps = site.planning.sensitivity if sweeps is None else sweeps
    # All cases are checked before any is run, so that a slip in the last does not waste the wait.
    trials = [(values, case, _case_axes(axes, values)) for values, case in cases(site, sweeps)]
    if len(designs) * len(trials) > MOST_DESIGN_YEARS:
        raise InputError(
            f"planning.sensitivity: {len(trials)} cases of {len(designs):,} designs are more than the "
            f"{MOST_DESIGN_YEARS:,} years allowed. Try fewer values or sizes."
        )
    total = len(designs) + sum(len(designs_on(case, case_axes)) for _, case, case_axes in trials)

    def advance(done: int) -> None:
        on_progress(done, total)

    found = rank(operation, designs, jobs, advance).summary(top)
    rows = []
    for values, case, case_axes in trials:
        case_operation = Operation(case, build_year(case, seed) if _alters_year(values) else year)
        outcome = rank(case_operation, designs_on(case, case_axes), jobs, advance).summary(top=1)
        chosen = outcome["best"] or outcome["nearest"]
        chosen.pop("rank", None)
        rows.append(
            {"values": values, "feasible": bool(outcome["best"]), "binding": outcome["binding"], **chosen}
        )
    notes = [
        *year.notes,
        *price_notes(site, designs),
        *(edge_notes(axes, found["best"]) if found["best"] else ()),
    ]
    head = {"site": site.site.id, "currency": site.site.currency, "sizes": axes}
    return head | found | {"sensitivity": rows, "notes": notes}


def _case_axes(axes: Axes, values: dict[str, float]) -> Axes:
    """A size that is swept is not searched."""
    return {
        part.axis: [values[key]] if (key := f"{part.table}.{part.size_key}") in values else axes[part.axis]
        for part in PARTS
    }


def _alters_year(values: dict[str, float]) -> bool:
    outside = ("planning.", "control.", "battery.", "inverter.", "genset.")
    return not all(key.startswith(outside) or ".cost." in key for key in values)
