"""`mebrat plan resources`"""

from controller.cli.common import JsonOption, SiteArgument
from planner.cli import options


def resources(
    site: SiteArgument,
    report: options.ReportOption = None,
    seed: options.SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Assess the sun, river, wind and demand, and suggest a turbine and a penstock.

    Example: mebrat plan resources menko-toli
    """
    from controller.site import load_site
    from planner.lines.layout import with_lines
    from planner.resources.assessment import assess
    from planner.resources.text import describe
    from planner.resources.year import build_year

    village = with_lines(load_site(site))
    options.check_report(report)
    year = build_year(village, seed)
    options.show(assess(village, year), describe, as_json)
    options.write_report(report, village, year, seed=seed)
