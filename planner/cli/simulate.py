"""`mebrat plan simulate`"""

from controller.cli.common import JsonOption, SiteArgument
from planner.cli import options


def simulate(
    site: SiteArgument,
    changes: options.SetOption = None,
    report: options.ReportOption = None,
    seed: options.SeedOption = 0,
    as_json: JsonOption = False,
    single_year: options.SingleYearOption = False,
) -> None:
    """Calculate the energy and the cost of the plant in the site file.

    It simulates a typical year, many other years of weather, and the project's whole life.

    Example: mebrat plan simulate menko-toli --set pv.rated_kw=15
    """
    from planner import results_text
    from planner.economics import appraisal
    from planner.search.outlook import outlook
    from planner.simulation.designs import design_of
    from planner.simulation.years import Years, build_years

    options.check_report(report)
    village, year = options.site_and_year(site, options.settings(changes), seed)
    result = appraisal.simulate(village, year)
    if not single_year:
        result.facts.update(outlook(Years(village, build_years(village, seed)), design_of(village), seed))
    options.show(result.facts, results_text.simulation, as_json)
    options.write_report(report, village, year, seed=seed, simulation=result)
