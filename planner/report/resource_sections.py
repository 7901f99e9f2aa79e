"""The report on demand, sun, river and wind."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from controller.models.demand import appliance_kwh_day
from controller.site import Site
from planner.report.blocks import Block, Table, capitalised, figure, list_table, monthly_table
from planner.report.drawing import AMBER, BLUE, GREEN, INK, PALE, RED, SKY, chart, months_along, tick
from planner.report.study import Study
from planner.resources.assessment import ROTOR_EFFICIENCY, river_flows_m3s
from planner.series.synthetic import Values
from planner.simulation.designs import Facts


def demand(study: Study) -> Iterator[Block]:
    if not (facts := study.resources["demand"]):
        return
    pumped = facts["deferrable_kwh_day"]
    yield (
        f"The village uses {figure(facts['daily_kwh'])} kWh a day, with a peak hour of "
        f"{figure(facts['peak_kw'])} kW and a load factor of {facts['load_factor']:.2f}."
        + (f" Pumps, which can wait for spare power, take {figure(pumped)} kWh a day more." if pumped else "")
    )
    if later := facts["growth"]:
        yield (
            f"In {later['years']} years it is expected to have {figure(later['population'], 0)} people, "
            f"who use {figure(later['daily_kwh'])} kWh a day."
        )
    days_kw = study.year.load_kw.reshape(365, 24)
    yield chart("load", "The load through the day, without pumps.", _draw_load, days_kw)
    rows = [{"hour": f"{hour:02}:00", "load_kw": kw} for hour, kw in enumerate(facts["profile_kw"])]
    yield Table("load-profile", "", {"hour": "", "load_kw": ""}, rows)
    yield from _survey(study.site)


def _draw_load(axes: Axes, days_kw: Values) -> None:
    closed = np.column_stack([days_kw, days_kw[:, -1]])
    hours, (low, high) = np.arange(25), np.percentile(closed, [5, 95], axis=0)
    axes.step(hours, closed.mean(axis=0), where="post", color=BLUE, linewidth=2, label="Mean")
    axes.fill_between(hours, low, high, step="post", color=SKY, alpha=0.35, lw=0, label="Nine days in ten")
    axes.step(hours, closed.max(axis=0), where="post", color=RED, linewidth=0.8, label="Highest")
    axes.set_xticks(hours[::3], [f"{hour:02}:00" for hour in hours[::3]])
    axes.set(xlim=(0, 24), ylim=(0, None), ylabel="kW")


def _survey(site: Site) -> Iterator[Table]:
    rows: list[Facts] = [
        {"users": name, "appliance": appliance.name, "power_w": appliance.power_w}
        | {"count": users.count * appliance.count * appliance.ownership, "daily_h": appliance.daily_h}
        | {"daily_kwh": users.count * appliance_kwh_day(appliance)}
        for name, users in (site.demand.survey.items() if site.demand else ())
        for appliance in users.appliances
    ]
    if rows:
        headings = {"users": "Users", "appliance": "Appliance", "count": "Number", "power_w": "W each"}
        headings |= {"daily_h": "Hours a day", "daily_kwh": "kWh a day"}
        total = {"users": "Total", "daily_kwh": sum(row["daily_kwh"] for row in rows)}
        yield Table("survey", "The appliance survey", headings, [*rows, total], totalled=True)


def sun(study: Study) -> Iterator[Block]:
    if not (study.site.sun or study.site.pv):
        return
    facts, level = study.resources["sun"], study.resources["ghi_kwh_m2_day"]
    tilt, tilted = f"{facts['tilt_deg']:g}°", facts["tilted_kwh_m2_day"]
    sky_models = (
        {facts["sky_model"]: "from the file"}
        if facts["panel_from_file"]
        else {sky: sky.title() for sky in tilted}
    )
    ground = "Level ground, estimated" if facts["level_estimated"] else "Level ground"
    yield (
        f"Level ground receives {'about ' * facts['level_estimated']}{facts['mean_kwh_m2_day']:.2f} kWh/m² "
        f"a day, and {min(level):.2f} in the darkest month. Tilted at {tilt}, each kW of PV gives "
        f"{figure(facts['pv_kwh_per_kw'], 0)} kWh a year. The best fixed tilt is "
        f"{facts['best_yearly_tilt_deg']}°."
    )
    yield chart("sun", "Solar radiation by month.", _draw_sun, level, facts, height_in=2.5)
    columns = {
        "ghi_kwh_m2_day": (f"{ground}, kWh/m²/day", level),
        **{
            f"{sky.replace('-', '_')}_kwh_m2_day": (f"At {tilt}, {name}", tilted[sky])
            for sky, name in sky_models.items()
        },
        "clearness": ("Clearness", facts["clearness"]),
        "air_c": ("Air, °C", facts["air_c"]),
        "cell_c": ("Cells at work, °C", facts["cell_c"]["faiman"]),
    }
    yield monthly_table("sun", "Radiation and temperature", columns)


def _draw_sun(axes: Axes, level: Sequence[float], facts: Facts) -> None:
    axes.bar(range(12), level, 0.7, color=AMBER, label="Level ground")
    on_panel = facts["tilted_kwh_m2_day"][facts["sky_model"]]
    axes.plot(on_panel, "o-", color=INK, markersize=4, label=f"Panel at {facts['tilt_deg']:g}°")
    axes.set_ylabel("kWh/m² a day")
    months_along(axes)


def river(study: Study) -> Iterator[Block]:
    facts, plant, site = study.resources["river"], study.resources["hydro"], study.site
    if facts and site.river:
        flows_m3s = river_flows_m3s(site, site.river, study.year)
        needed_m3s = site.hydro and site.hydro.design_flow_m3s + site.river.residual_flow_m3s
        yield (
            f"The river carries {figure(facts['mean_m3s'])} m³/s on average, and at least "
            f"{figure(facts['duration_m3s']['90'])} m³/s for nine tenths of the time."
        ) + (
            f" The turbine has its full flow for {100 * (flows_m3s >= needed_m3s).mean():.0f} % of the time."
            if needed_m3s
            else ""
        )
        yield chart("river", "Mean flow at the intake.", _draw_river, facts, needed_m3s, height_in=2.4)
        columns = {"flow_m3s": ("Flow used, m³/s", facts["flow_m3s"])} | {
            f"{method.replace(' ', '_')}_m3s": (f"By {method}, m³/s", flows)
            for method, flows in facts["estimates_m3s"].items()
            if method != "given"
        }
        columns |= {"hydro_kw": ("Turbine output, kW", plant["mean_kw"])} if plant else {}
        yield monthly_table("river", "Flow by month", columns)
        caption = "Flow-duration curve: the share of the time for which each flow is reached."
        yield chart("flow-duration", caption, _draw_duration, flows_m3s, needed_m3s)
        rows = [{"time_pct": int(pct), "flow_m3s": flow} for pct, flow in facts["duration_m3s"].items()]
        headings = {"time_pct": "Share of the time, %", "flow_m3s": "Flow reached, m³/s"}
        yield Table("flow-duration", "Flow duration", headings, rows, across=True)
    if plant:
        yield _turbine(site, plant)
    if proposal := study.search and study.search.get("proposed_hydro"):
        yield (
            f"Mebrat proposed this {proposal['turbine']} turbine from the head and the flows, with a "
            f"penstock {proposal['penstock_length_m']:g} m long. It is a first estimate, made without a "
            "survey of the site."
        )
        rows = [{"part": capitalised(name), "capital": price} for name, price in proposal["parts"].items()]
        total = {"part": "Total", "capital": sum(proposal["parts"].values())}
        headings = {"part": "Part", "capital": f"Capital, {study.currency}"}
        yield Table("hydro-parts", "The price of the hydro plant", headings, [*rows, total], totalled=True)


def _mark_design_flow(axes: Axes, needed_m3s: float | None) -> None:
    if needed_m3s:
        label = f"Needed for full output, {figure(needed_m3s)} m³/s"
        axes.axhline(needed_m3s, color=RED, linestyle="--", linewidth=1.2, label=label)
    axes.set_ylabel("m³/s")


def _draw_river(axes: Axes, facts: Facts, needed_m3s: float | None) -> None:
    axes.bar(range(12), facts["flow_m3s"], 0.7, color=BLUE, label="River")
    _mark_design_flow(axes, needed_m3s)
    months_along(axes)


def _draw_duration(axes: Axes, flows_m3s: Values, needed_m3s: float | None) -> None:
    shares = np.linspace(0, 1, 401)
    reached = np.quantile(flows_m3s, 1 - shares, method="weibull")
    axes.plot(100 * shares, reached, color=BLUE, linewidth=2, label="River")
    _mark_design_flow(axes, needed_m3s)
    # Floods would flatten the low flows, which are the ones that matter.
    if reached[0] > 30 * reached[-1] > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FuncFormatter(tick))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.set_ylabel("m³/s, logarithmic")
    else:
        axes.set_ylim(bottom=0)
    axes.set(xlim=(0, 100), xticks=range(0, 101, 10), xlabel="Share of the time, %")
    axes.grid(axis="x")


def _turbine(site: Site, plant: Facts) -> Table:
    assert site.hydro
    runner, pipe, speed = plant["crossflow_runner"] or {}, plant["penstock"], f"{plant['speed_rpm']:g} rpm"
    items = [
        ("Net head", site.hydro.net_head_m, "m"),
        ("Design flow", site.hydro.design_flow_m3s, "m³/s"),
        ("Power at design flow", plant["design_power_kw"], "kW"),
        ("Energy available", plant["energy_kwh"], "kWh a year"),
        ("Running time", plant["running_h"], "h a year"),
        ("Turbines that suit the head", ", ".join(plant["turbines_by_head"]) or "none", ""),
        (f"Specific speed at {speed}", plant["specific_speed"], ""),
        (f"Turbines that also suit {speed}", ", ".join(plant["turbines"]) or "none", ""),
        ("Cross-flow runner, diameter", runner.get("diameter_m"), "m"),
        ("Cross-flow runner, length", runner.get("length_m"), "m"),
        ("Penstock bore, by rule of thumb", pipe["diameter_m"], "m"),
        ("Penstock bore, by friction", pipe["friction_diameter_m"], "m"),
        ("Penstock wall, at least", pipe["wall_mm"], "mm"),
    ]
    return list_table("turbine", "First sizes for the turbine and penstock", items)


def wind(study: Study) -> Iterator[Block]:
    if not (facts := study.resources["wind"]):
        return
    yield (
        f"At {facts['hub_height_m']:g} m the wind averages {facts['mean_hub_speed_ms']:.1f} m/s. Each kW of "
        f"wind turbine gives {figure(8760 * facts['capacity_factor'], 0)} kWh a year, a capacity factor of "
        f"{facts['capacity_factor']:.2f}."
    )
    caption = "How long the wind blows at each speed, at the hub."
    yield chart("wind", caption, _draw_wind, study.year.wind_ms, study.year.wind_kw_per_kw, height_in=2.5)
    yield monthly_table("wind", "Wind by month", {"hub_speed_ms": ("At the hub, m/s", facts["hub_speed_ms"])})
    suited = facts["suited_speeds"]
    items = [
        ("Weibull shape k", facts["weibull_k"], ""),
        ("Weibull scale c", facts["weibull_c_ms"], "m/s"),
        ("Air density", facts["air_density_kg_m3"], "kg/m³"),
        ("Cut-in speed that suits the site", suited["cut_in_ms"], "m/s"),
        ("Rated speed that suits the site", suited["rated_ms"], "m/s"),
        ("Furling speed that suits the site", suited["furling_ms"], "m/s"),
        (f"Rotor for {facts['rated_kw']:g} kW at {ROTOR_EFFICIENCY:.0%}", facts["rotor_diameter_m"], "m"),
    ]
    yield list_table("wind-turbine", "First sizes for a wind turbine", items)


def _draw_wind(axes: Axes, speeds_ms: Values, output_share: Values) -> None:
    bins = speeds_ms.astype(int)
    hours = np.bincount(bins)
    middles = np.arange(len(hours)) + 0.5
    axes.bar(middles, hours, 0.9, color=PALE, label="Hours")
    axes.bar(
        middles, np.bincount(bins, output_share), 0.5, color=GREEN, label="Worth in hours at full output"
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlim=(0, len(hours)), xlabel="m/s", ylabel="Hours a year")
