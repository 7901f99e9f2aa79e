"""`mebrat plan terrain`"""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption
from controller.errors import InputError
from planner.cli import map_options, options


def _point(text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="LAT,LON", help=text)
    return option


def terrain(
    dem: Annotated[
        list[Path],
        typer.Argument(
            metavar="DEM...", help="GeoTIFF or SRTM .hgt files, zipped or not, or a folder of them."
        ),
    ],
    at: Annotated[str, _point("The point on the stream whose catchment is wanted.")],
    site: Annotated[
        str | None,
        typer.Option("--site", metavar="SITE", help="Use the river, sun and demand of this site file."),
    ] = None,
    village: Annotated[str | None, _point("The village. Default: the site file's, else --at.")] = None,
    pv: Annotated[str | None, _point("Where to calculate the horizon. Default: the village.")] = None,
    within_km: Annotated[
        float | None,
        typer.Option(metavar="KM", help="How far from the village a powerhouse may be.", show_default="2"),
    ] = None,
    max_penstock_m: Annotated[
        float | None, typer.Option(metavar="M", help="The longest penstock.", show_default="1500")
    ] = None,
    flow_l_s_km2: Annotated[
        float | None, typer.Option(metavar="N", help="A steady flow in L/s from each km² of catchment.")
    ] = None,
    rank_by: Annotated[
        str | None,
        typer.Option(
            metavar="WHAT",
            help="Rank the pairs by cost, power, head, flow, penstock or line.",
            show_default="cost",
        ),
    ] = None,
    top: Annotated[
        int, typer.Option(min=1, max=50, metavar="N", help="How many pairs of intake and powerhouse to list.")
    ] = 5,
    snap_m: Annotated[
        float | None,
        typer.Option(metavar="M", help="How far --at may be moved to a stream.", show_default="300"),
    ] = None,
    clip_km: Annotated[
        float | None, typer.Option(metavar="KM", help="Read the files only this far around --at.")
    ] = None,
    geojson: map_options.GeoJsonOption = None,
    drawn: map_options.MapOption = None,
    sunlight: Annotated[
        Path | None, typer.Option(metavar="F.tif", help="Write the map of yearly sunlight as GeoTIFF.")
    ] = None,
    report: options.ReportOption = None,
    write_site: map_options.WriteSiteOption = None,
    pair: Annotated[
        int | None,
        typer.Option(
            min=1, max=50, metavar="N", help="With --write-site: make this pair the site's turbine."
        ),
    ] = None,
    force: map_options.ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Find the catchment, sites for hydro and the horizon in an elevation model.

    This needs the terrain extra.

    Example: mebrat plan terrain N09E038.hgt.zip --at 9.62,38.6 --map terrain.png
    """
    map_options.require_extra("terrain", "mebrat plan terrain")
    from planner.places.geojson import check_output, write_features
    from planner.places.site_changes import blank_site, load_unfinished
    from planner.resources.year import build_year
    from planner.terrain import into_site, layers, text
    from planner.terrain.survey import facts_of, survey
    from planner.terrain.tiles import files_in

    if pair and not (write_site or report):
        raise InputError("--pair chooses what goes into a site file. Add --write-site F.toml.")
    before = load_unfinished(site) if site else blank_site()
    keys = {
        "files": [map_options.as_site_names(path, before) for path in dem],
        "outlet": map_options.position(at, "--at"),
        "pv_site": map_options.position(pv, "--pv"),
        "within_km": within_km,
        "max_penstock_m": max_penstock_m,
        "flow_l_s_km2": flow_l_s_km2,
        "rank_by": rank_by,
        "snap_m": snap_m,
        "clip_km": clip_km,
    }
    inputs = files_in(dem)
    map_options.check_outputs(inputs, geojson, drawn, write_site, force)
    check_output("--sunlight", sunlight, (".tif", ".tiff"), inputs)
    options.check_report(report)
    notes: list[str] = []
    start = into_site.placed(
        before, map_options.given(keys), map_options.position(village, "--village"), notes
    )
    found = survey(start, build_year(start), max(top, pair or 0))
    result = into_site.with_findings(found, pair) if write_site or report else start
    facts = facts_of(found)
    options.show(facts | {"warnings": notes + facts["warnings"]}, text.describe, as_json)
    if geojson:
        write_features(geojson, layers.features_of(found), "mebrat-terrain")
    if sunlight:
        layers.write_sunlight(sunlight, found)
    if drawn:
        from planner.report.maps.terrain_maps import save_overview

        save_overview(drawn, found)
    if written := [str(path) for path in (geojson, sunlight, drawn) if path]:
        options.tell(f"Wrote {', '.join(written)}.")
    if write_site:
        map_options.write_site(write_site, site, before, result)
        if before.river and result.river and before.river.flow_m3s not in (None, result.river.flow_m3s):
            options.tell("Its river.flow_m3s were changed to suit the new catchment. Check them.")
        if found.pairs and not (pair or result.hydro):
            options.tell("It has no turbine. To make a pair its turbine, add --pair 1.")
    if report:
        options.write_report(report, *map_options.with_year(result))
