"""Everything that a report draws on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import version

from controller.errors import InputError
from controller.site import Site
from planner.economics.appraisal import Simulation, households_of, simulate
from planner.economics.costing import TYPICAL_PRICES
from planner.resources.assessment import assess
from planner.resources.year import Year
from planner.search.comparison import compare
from planner.series.synthetic import Values
from planner.simulation.designs import Facts, design_from, with_design


@dataclass(frozen=True, eq=False)
class Study:
    given: Site
    """As the site file has it."""
    site: Site
    """With the sizes of the design that the report describes. `year` goes with this one."""
    year: Year
    seed: int
    resources: Facts
    simulation: Simulation | None
    search: Facts | None
    comparison: Facts | None
    notes: tuple[str, ...]
    """For the summary. Those of the comparison stay with it."""
    review: Facts | None = None
    """What a running plant did, against its plan."""

    @property
    def outlook(self) -> Facts | None:
        """The result that has the design's `weather`, `life` and `finance`, unless one year was used."""
        results = (self.search, self.simulation and self.simulation.facts)
        return next((facts for facts in results if facts and "life" in facts), None)

    @property
    def name(self) -> str:
        return self.site.site.name or self.site.site.id

    @property
    def currency(self) -> str:
        return self.site.site.currency

    @property
    def program(self) -> str:
        return f"Mebrat {version('mebrat')}"


def gather(
    given: Site,
    year: Year,
    seed: int,
    simulation: Simulation | None,
    search: Facts | None,
    comparison: Facts | None,
    review: Facts | None = None,
) -> Study:
    site, notes = given, []
    if search and not simulation:
        simulation = simulate(given, year, design_from(search["best"] or search["nearest"]))
    if simulation:
        design = design_from(simulation.facts["design"])
        if not comparison and households_of(given):
            try:
                # From the site as given, which still has the prices of the parts that the design drops.
                comparison = compare(given, year, design)
            except InputError as error:
                notes.append(f"The comparison of supplies is left out: {error}")
        site = _with_design(given, design, simulation.facts["design"])
        year = replace(year, hydro_kw=simulation.hourly["hydro_kw"])
    # The year's sun and wind are those at the given panel and hub, whether or not the design keeps them.
    dropped = {table: getattr(given, table) for table in ("pv", "wind_turbine") if not getattr(site, table)}
    resources = assess(site.model_copy(update=dropped), year)
    if site.pv is None:
        resources["sun"]["pv_kwh"] = None
    results = (review, simulation and simulation.facts, search, resources)
    notes = [*(note for result in results if result for note in result["notes"]), *notes]
    if search and (priced := [note for note in notes if note.startswith(TYPICAL_PRICES)])[1:]:
        notes.remove(priced[0])  # the search's names every part that the winner's does
    study = Study(given, site, year, seed, resources, simulation, search, comparison, (), review)
    notes += _omissions(site, over_life=bool(study.outlook)) if simulation else ()
    return replace(study, notes=(*dict.fromkeys(notes),))


def _omissions(site: Site, over_life: bool) -> Iterator[str]:
    """What a funder would take for granted, but the site file leaves out."""
    if not (site.planning.fixed_capital or site.lines):
        yield "No sum is set aside for the village's lines, meters and buildings (planning.fixed_capital)."
    if site.hydro and not (site.river and site.river.residual_flow_m3s):
        yield "No water is reserved for the river bed (river.residual_flow_m3s). A licence may ask for some."
    growth, each_grows = (site.demand.growth, site.demand.yearly_growth) if site.demand else (None, 0)
    if not ((growth and growth.apply) or (over_life and (growth or each_grows))):
        yield "The costs assume that demand stays as it is today."


def _with_design(site: Site, design: Values, described: Facts) -> Site:
    site, tables = with_design(site, design), {}
    if described["strategy"]:
        tables["control"] = site.control.model_copy(update={"strategy": described["strategy"]})
    return site.model_copy(update=tables)
