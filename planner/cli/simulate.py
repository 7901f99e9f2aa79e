"""`mebrat plan simulate`"""

from controller.cli.common import JsonOption, SiteArgument
from planner.cli import options


def simulate(
    site: SiteArgument,
    changes: options.SetOption = None,
    report: options.ReportOption = None,
    seed: options.SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Run the site's plant through a year, hour by hour, and cost it."""
    from planner import results_text
    from planner.economics import appraisal

    options.check_report(report)
    village, year = options.site_and_year(site, options.settings(changes), seed)
    result = appraisal.simulate(village, year)
    options.show(result.facts, results_text.simulation, as_json)
    options.write_report(report, village, year, seed=seed, simulation=result)
