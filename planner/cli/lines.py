"""`mebrat plan lines`"""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption
from planner.cli import map_options, options


def lines(
    homes: Annotated[
        Path | None,
        typer.Argument(
            metavar="[HOMES]", help="Points as CSV, GeoJSON or KML. Default: the site's, or an estimate."
        ),
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(
            "--site", metavar="SITE", help="Use the demand, prices and line settings of this site file."
        ),
    ] = None,
    plant: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON", help="Where the lines start, if HOMES has no point named plant."),
    ] = None,
    max_drop_pct: Annotated[
        float | None,
        typer.Option(
            metavar="N", help="The largest allowed voltage drop at the peak, in %.", show_default="8"
        ),
    ] = None,
    peak_kw: Annotated[
        float | None, typer.Option(metavar="KW", help="The load. Default: the site's peak.")
    ] = None,
    feeders: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many lines leave the plant. Default: the cheapest number."),
    ] = None,
    households: Annotated[
        int | None, typer.Option(metavar="N", help="Without HOMES: the number of homes.")
    ] = None,
    radius_m: Annotated[
        float | None, typer.Option(metavar="M", help="Without HOMES: the radius of the village.")
    ] = None,
    connect: Annotated[
        str | None,
        typer.Option(
            metavar="all|cheaper", help="'cheaper' gives far homes a solar home system.", show_default="all"
        ),
    ] = None,
    geojson: map_options.GeoJsonOption = None,
    drawn: map_options.MapOption = None,
    report: options.ReportOption = None,
    write_site: map_options.WriteSiteOption = None,
    force: map_options.ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Design the village's low-voltage lines.

    The exit status is 1 if no network keeps the voltage drop within the limit.

    Example: mebrat plan lines homes.csv --peak-kw 8 --map lines.png
    """
    from controller.site import load_site
    from controller.site.loading import bundled_sites
    from planner.lines import results
    from planner.lines.layout import lay_out
    from planner.places.geojson import write_features
    from planner.places.position import position_of
    from planner.places.site_changes import blank_site, changed, moved_to

    # The other commands take the site first, so people will give it first here too.
    if homes and not site and (homes.suffix.lower() == ".toml" or str(homes) in bundled_sites()):
        homes, site = None, str(homes)
    start = load_site(site) if site else blank_site()
    keys = {
        "file": homes and map_options.as_site_names(homes, start),
        "plant": map_options.position(plant, "--plant"),
        "max_drop_pct": max_drop_pct,
        "peak_kw": peak_kw,
        "feeders": feeders,
        "radius_m": radius_m,
        "connect": connect,
    }
    changes = {"lines": map_options.given(keys), "planning": map_options.given({"households": households})}
    village = changed(start, changes, "the options")
    inputs = [village.folder / village.lines.file] if village.lines and village.lines.file else []
    map_options.check_outputs(inputs, geojson, drawn, write_site, force)
    options.check_report(report)
    layout = lay_out(village)
    if not site and not position_of(village.site) and (inputs or plant):
        village = changed(village, {"site": moved_to(village.site, layout.plant)}, "the options")
    options.show(results.facts_of(layout, village.site.currency), results.describe, as_json)
    if geojson:
        write_features(geojson, results.features_of(layout), "mebrat-lines")
    if drawn:
        from planner.report.maps.lines_section import save_network

        save_network(drawn, village, layout)
    if written := [str(path) for path in (geojson, drawn) if path]:
        options.tell(f"Wrote {', '.join(written)}.")
    if write_site:
        map_options.write_site(write_site, site, start, village)
    if report:
        options.write_report(report, *map_options.with_year(village))
    if not layout.holds:
        raise typer.Exit(1)
