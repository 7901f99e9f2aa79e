"""`mebrat plan compare`"""

from controller.cli.common import JsonOption, SiteArgument
from planner.cli import options


def compare(
    site: SiteArgument,
    changes: options.SetOption = None,
    report: options.ReportOption = None,
    seed: options.SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Compare a household's monthly cost for a solar home system, a village plant, kerosene and the grid.

    Example: mebrat plan compare dillamo
    """
    from planner import results_text
    from planner.search import comparison

    options.check_report(report)
    village, year = options.site_and_year(site, options.settings(changes), seed)
    facts = comparison.compare(village, year)
    options.show(facts, results_text.comparison, as_json)
    options.write_report(report, village, year, seed=seed, comparison=facts)
