"""The method, and every input that the planner read, whether it was given or left to its default."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import BaseModel

from controller.models.prices import fuel_price_per_l, has_exchange_rate, lacks_fuel_price
from controller.site.resources import Measured
from planner.economics.costing import cost_of
from planner.economics.home_system import part_prices
from planner.report.blocks import Block, Points, Table, capitalised, for_readers
from planner.report.study import Study
from planner.search.outlook import LIVES
from planner.simulation.designs import PARTS, Facts, equipment_of, machines_of

_GIVEN, _DEFAULT, _TYPICAL = "given", "default", "typical"
# What only the controller reads. Listed by exception, so that a new key shows up in the report by itself.
_NOT_INPUTS = re.compile(
    r"site\.(id|name|frequency_hz|voltage_v)|feeders\..*\.(channel|label|lost_load_cost_per_kwh)"
    r"|feeders\..*\.(normally_closed|feedback|phase)|hydro\.gate(_motor)?|site\.phases"
    r"|(turbines|gensets|inverters)\..*\.(inertia_s|droop_.*|overload_.*|base_load_ratio|tank_l|gate.*)"
    r"|(hydro|genset|inverter)\.(inertia_s|droop_.*|overload_.*)|genset\.(base_load_ratio|tank_l)"
    r"|hydro\.(no_load_flow_ratio|water_time_s|gate_stroke_s|.*forebay.*)"
    r"|battery\.(.*voltage_v|max_temperature_c|soc_source)"
)
_READ_OF_CONTROL = re.compile(
    r"control\.(strategy|reserve\..*|shedding\.restore_margin_pct|genset\.(.*_soc_pct|min_r.*_s|quiet_hours))"
)
_ONLY_FOR = {"upkeep_per_h": "genset", "life_h": "genset", "life_cycles": "battery"}

_ONE_YEAR = (
    "The study rests on one year of 8,760 hours. Where only monthly means are given, the hours are drawn at"
    " random around them, with runs of cloudy days; every month keeps its mean. It holds no drought or "
    "flood beyond those in the figures given."
)
_MANY_YEARS = (
    "The plant is run through {count} years of 8,760 hours. Each year of a measured record is used. "
    "Where only monthly means are given, each month varies from year to year by the yearly_variation "
    "below, and its hours are drawn at random. A change of climate is not modelled. The charts of one year "
    "show the typical year."
)
_SAME_YEARS = "Every year of the project repeats this one, and panels and batteries do not age."
_LIFE = (
    "The project's life is run year by year, with growth and with panels and batteries that fade. Its "
    "median and bad case come from {lives} random orders of the weather years. They show the risk from "
    "weather alone, not that from prices or from demand."
)
_RESOURCE_METHOD = (
    "Radiation follows from sunshine hours by Ångström-Prescott, unless it was measured. Erbs's diffuse "
    "share and the chosen sky model carry it on to the panel. Cell temperature follows Faiman.",
    "Hydro power is efficiency × g × net head × flow. The turbine takes the river less its residual flow, "
    "up to its greatest flow. Wind is sheared to the hub by a power law, and output falls with the air's "
    "density.",
)
_PLANT_METHOD = (
    "In each hour renewables serve the load first, then the battery and the genset, by the stated dispatch "
    "rule. Feeders are cut by priority. Capacity shortage is unserved load plus any operating reserve that "
    "is lacking.",
    "Breakdowns are not modelled, and unserved energy has no price. Losses in the village's lines count only "
    "if the lines were laid out.",
    "Costs are in today's money, discounted at the real rate. A part is replaced at each multiple of its "
    "life; a battery's life is the lesser of its years and its throughput, and a genset's is in running "
    "hours. Life left at the end counts as salvage, unless that is turned off. The cost of energy is the "
    "levelled yearly cost over the energy served.",
    "Lines, meters, buildings, wages and taxes count only as far as they are in the prices below.",
)


def assumptions(study: Study) -> Iterator[Block]:
    years, life = _ONE_YEAR, _SAME_YEARS
    if study.outlook:
        years, life = _MANY_YEARS.format(count=study.outlook["weather"]["years"]), _LIFE.format(lives=LIVES)
    yield Points("Method", [years, *_RESOURCE_METHOD, *((*_PLANT_METHOD, life) if study.simulation else ())])
    yield (
        f"The random weather has seed {study.seed}: the same inputs and seed give the same study. Each input "
        f"below is {_GIVEN} in the site file, left at its {_DEFAULT}, or a rough {_TYPICAL} figure in place "
        "of a missing one." + " Sizes are those from which the search started." * bool(study.search)
    )
    headings = {"key": "Input", "value": "Value", "source": "Source", "meaning": "Meaning"}
    rows = [row | {"group": group} for group, inputs in _inputs(study) for row in inputs]
    yield Table("assumptions", "Every input", headings, rows)


def _inputs(study: Study) -> Iterator[tuple[str, Iterable[Facts]]]:
    site = study.given
    for name in ("site", "sun", "river", "wind", "demand", "feeders", "terrain", "lines"):
        yield name.title(), _rows(name, getattr(site, name))
    yield from _equipment(study)
    if study.simulation or study.comparison:
        control = _rows("control", site.control)
        yield "Dispatch", (row for row in control if _READ_OF_CONTROL.fullmatch(row["key"]))
        yield "Money, limits and alternatives", _planning(study)


def _planning(study: Study) -> Iterator[Facts]:
    site, planning = study.given, study.given.planning
    prices = part_prices(site) if has_exchange_rate(site) else {}
    typical = {key: price for key, price in prices.items() if getattr(planning.home_system, key) is None}
    priced = planning.model_copy(update={"home_system": planning.home_system.model_copy(update=typical)})
    for row in _rows("planning", priced):
        is_typical = row["key"].removeprefix("planning.home_system.") in typical
        yield row | {"source": _TYPICAL} if is_typical else row


def _equipment(study: Study) -> Iterator[tuple[str, Iterable[Facts]]]:
    """The site's own, and whatever the search, the comparison or the diesel yardstick added."""
    site, equipment = study.given, equipment_of(study.given)
    homes = study.comparison["homes"] if study.comparison else ()
    compared = " ".join(option["basis"] for home in homes for option in home["options"])
    for part in PARTS:
        own, section = getattr(site, part.table), getattr(equipment, part.table)
        searched = study.search and any(study.search["sizes"][part.axis])
        yardstick = part.table == "genset" and study.simulation and study.simulation.facts["diesel_alone"]
        if section is None or not (own or searched or yardstick or f"{part.unit} {part.label}" in compared):
            continue
        rows = list(_rows(part.table, section.model_copy(update={"cost": None})))
        if part.table == "genset" and lacks_fuel_price(own) and has_exchange_rate(site):
            typical = {"value": _spelt(fuel_price_per_l(site)), "source": _TYPICAL}
            rows = [row | typical if row["key"] == "genset.fuel_price_per_l" else row for row in rows]
        if not own:
            size = f"{part.table}.{part.size_key}"
            rows = [row | {"source": _TYPICAL} for row in rows if row["key"] != size]
        if part.table == "hydro" and not own:  # a proposed turbine is priced by its parts
            rows = [row for row in rows if row["key"] != "hydro.design_flow_m3s"]
        elif machines := machines_of(site, part):
            rows = list(_rows(part.plural or "", machines))
        elif (study.simulation or study.comparison) and (section.cost or has_exchange_rate(site)):
            for row in _rows(f"{part.table}.cost", cost_of(site, equipment, part)):
                key = row["key"].split(".")[2]
                source = _GIVEN if section.cost and key in section.cost.model_fields_set else _DEFAULT
                if _ONLY_FOR.get(key, part.table) == part.table:
                    rows.append(row | {"source": source if section.cost else _TYPICAL})
        yield capitalised(part.label), rows


def _rows(key: str, value: object, source: str = _GIVEN, meaning: str = "") -> Iterator[Facts]:
    if _NOT_INPUTS.fullmatch(key):
        return
    if isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            if not (isinstance(value, Measured) and value.file is None and name in Measured.model_fields):
                source = _GIVEN if name in value.model_fields_set else _DEFAULT
                yield from _rows(f"{key}.{name}", getattr(value, name), source, field.description or "")
    elif isinstance(value, dict):
        for name, item in value.items():
            place = f"{key}.{name}"
            yield from _entry(place, item) if isinstance(item, BaseModel) else _rows(place, item, source)
    elif isinstance(value, tuple) and value and isinstance(value[0], BaseModel):
        for number, item in enumerate(value, 1):
            yield from _entry(f"{key}.{number}", item)
    elif value not in (None, ()) or "Default:" in meaning:
        meaning = for_readers(" ".join(meaning.split())).replace("`", "")
        yield {"key": key, "value": _spelt(value), "source": source, "meaning": meaning}


def _entry(key: str, item: BaseModel) -> Iterator[Facts]:
    """One of many alike, such as a feeder or an appliance, on one line."""
    rows = (row for row in _rows(key, item) if row["value"])
    spelt = "; ".join(f"{row['key'].removeprefix(f'{key}.')} = {row['value']}" for row in rows)
    yield {"key": key, "value": spelt, "source": _GIVEN, "meaning": ""}


def _spelt(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_spelt, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
