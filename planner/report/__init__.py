"""The feasibility study as one self-contained HTML file, with its tables as CSV and JSON."""

from pathlib import Path

from controller.site import Site
from planner.economics.appraisal import Simulation
from planner.report.output import check_destination, write_files
from planner.report.study import gather
from planner.resources.year import Year
from planner.simulation.designs import Facts


def write_report(
    path: Path,
    site: Site,
    year: Year,
    *,
    seed: int = 0,
    simulation: Simulation | None = None,
    search: Facts | None = None,
    comparison: Facts | None = None,
    review: Facts | None = None,
) -> list[Path]:
    """Returns the page, the JSON file and the folder of CSV files. `seed` is the one that made `year`."""
    from planner.report.page import render, sections_of  # loads matplotlib

    check_destination(path)
    study = gather(site, year, seed, simulation, search, comparison, review)
    sections = sections_of(study)
    return write_files(path, render(study, sections), study, sections)
