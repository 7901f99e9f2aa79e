"""`mebrat plan resources`"""

from typing import Annotated

import typer

from controller.cli.common import JsonOption, SiteArgument, print_json


def resources(
    site: SiteArgument,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the year's weather and noise.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Assess the sun, river, wind and demand, and size a turbine and penstock."""
    from controller.site import load_site
    from planner.resources import assess
    from planner.resources_text import describe
    from planner.year import build_year

    village = load_site(site)
    facts = assess(village, build_year(village, seed))
    if as_json:
        print_json(facts)
    else:
        print("\n".join(describe(facts)))
