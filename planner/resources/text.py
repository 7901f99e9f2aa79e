"""The resource assessment as text for a terminal of 100 columns."""

from collections.abc import Iterator, Sequence

from controller.almanac.calendar import MONTH_NAMES, yearly_mean
from controller.textfile import printable
from planner.resources.assessment import ROTOR_EFFICIENCY, Facts

_LABEL = 22


def describe(facts: Facts) -> Iterator[str]:
    yield from _sun(facts["sun"], facts["ghi_kwh_m2_day"])
    for name, section in (
        ("river", _river),
        ("hydro", _hydro),
        ("proposed_hydro", _proposed),
        ("wind", _wind),
        ("demand", _demand),
    ):
        if facts.get(name):
            yield ""
            yield from section(facts[name])
    for note in facts["notes"]:
        yield f"\nNote: {note}"


def _heading(title: str) -> str:
    return title.upper().ljust(_LABEL) + "".join(name.rjust(6) for name in (*MONTH_NAMES, "Mean"))


def _months(label: str, values: Sequence[float], decimals: int = 2, mean: bool = True) -> str:
    cells = [*values, yearly_mean(tuple(values))] if mean else values
    decimals = max(0, min(decimals, 4 - len(f"{max(cells, key=abs):.0f}")))
    return label.ljust(_LABEL) + "".join(f" {value:5.{decimals}f}" for value in cells)


def _sun(sun: Facts, radiation: list[float]) -> Iterator[str]:
    yield _heading("Sun")
    yield _months("Day length, h", sun["day_length_h"], 1)
    yield _months("Above the air, kWh/m²", sun["extraterrestrial_kwh_m2_day"])
    yield _months("Level, estimated" if sun["level_estimated"] else "Level ground, kWh/m²", radiation)
    yield _months("Clearness", sun["clearness"])
    yield _months("Diffuse share", sun["diffuse_share"])
    tilted = sun["tilted_kwh_m2_day"]
    for model, values in ({"file": tilted[sun["sky_model"]]} if sun["panel_from_file"] else tilted).items():
        yield _months(f"At {sun['tilt_deg']:g}°, {model.title()}", values)
    yield _months("Best tilt, °", sun["best_tilt_deg"], 0, mean=False)
    yield _months("Air, °C", sun["air_c"], 1)
    for model, values in sun["cell_c"].items():
        yield _months(f"Cells, °C, {model.title()}", values, 1)
    yield "Radiation is per day. A negative tilt faces the opposite way."
    array = f", {sun['pv_kwh']:,.0f} kWh in all" if sun["pv_kwh"] else ""
    best = f"The best fixed tilt is {sun['best_yearly_tilt_deg']}°."
    yield f"{best} At {sun['tilt_deg']:g}°, 1 kW of PV gives {sun['pv_kwh_per_kw']:,.0f} kWh a year{array}."


def _river(river: Facts) -> Iterator[str]:
    yield _heading("River")
    yield _months("Flow, m³/s", river["flow_m3s"], 3)
    for method, flows in river["estimates_m3s"].items():
        if method != "given":
            yield _months(f"By {method}", flows, 3)
    if runoff := river["runoff"]:
        yield _months("Runoff, mm", runoff["runoff_mm"], 1)
        if runoff["peak_flow_m3s"]:
            yield _months("Flood peak, m³/s", runoff["peak_flow_m3s"], mean=False)
        yield f"Curve number {runoff['curve_number']:.1f}: the ground holds {runoff['retention_mm']:.1f} mm."
    yield "Share of the time, %".ljust(_LABEL) + "".join(share.rjust(6) for share in river["duration_m3s"])
    yield _months("Flow reached, m³/s", list(river["duration_m3s"].values()), 3, mean=False)


def _hydro(hydro: Facts) -> Iterator[str]:
    yield _heading("Hydro")
    yield _months("Output, kW", hydro["mean_kw"], 1)
    yield (
        f"{hydro['design_power_kw']:.2f} kW at design flow; {hydro['energy_kwh']:,.0f} kWh a year, "
        f"in {hydro['running_h']:,} hours."
    )
    yield f"Turbines that suit the head: {', '.join(hydro['turbines_by_head']) or 'none'}."
    both = ", ".join(hydro["turbines"]) or "none. Try another speed_rpm"
    yield f"Of these, at {hydro['speed_rpm']:g} rpm (specific speed {hydro['specific_speed']:.0f}): {both}."
    if runner := hydro["crossflow_runner"]:
        yield (
            f"Cross-flow runner at that speed: {runner['diameter_m']:.3f} m across and "
            f"{runner['length_m']:.3f} m long, with a jet of {1000 * runner['jet_m']:.0f} mm."
        )
    pipe = hydro["penstock"]
    friction = f", or {pipe['friction_diameter_m']:.3f} m by friction" if pipe["friction_diameter_m"] else ""
    yield f"Penstock: {pipe['diameter_m']:.3f} m bore{friction}; wall at least {pipe['wall_mm']:.1f} mm."


def _proposed(hydro: Facts) -> Iterator[str]:
    yield f"HYDRO: a {hydro['turbine']} turbine suits the net head of {hydro['net_head_m']:.1f} m."
    yield "Flow reached    Design flow, m³/s    Rating, kW    kWh a year       Capital"
    for size in hydro["sizes"]:
        row = "{reached_pct:>10} %{design_flow_m3s:>21.3f}{rated_kw:>14,.1f}"
        yield (row + "{energy_kwh:>14,.0f}{capital:>14,.0f}").format(**size)


def _wind(wind: Facts) -> Iterator[str]:
    yield _heading("Wind")
    yield _months(f"At {wind['hub_height_m']:g} m, m/s", wind["hub_speed_ms"])
    yield (
        f"Weibull k {wind['weibull_k']:g} and c {wind['weibull_c_ms']:.2f} m/s, "
        f"in air of {wind['air_density_kg_m3']:.3f} kg/m³."
    )
    speeds = "cut in at {cut_in_ms:.1f}, be rated at {rated_ms:.1f} and furl at {furling_ms:.1f} m/s"
    yield f"A turbine made for this wind would {speeds.format(**wind['suited_speeds'])}."
    yield (
        f"The {wind['rated_kw']:g} kW turbine gives {wind['energy_kwh']:,.0f} kWh a year "
        f"(capacity factor {wind['capacity_factor']:.3f})."
    )
    yield f"At {ROTOR_EFFICIENCY:.0%} efficiency its rotor is {wind['rotor_diameter_m']:.1f} m across."


def _demand(demand: Facts) -> Iterator[str]:
    yield _heading("Demand")
    yield _months("Mean, kW", demand["mean_kw"])
    for start in (0, 12):
        yield _months(
            f"Hours {start} to {start + 11}, kW", demand["profile_kw"][start : start + 12], mean=False
        )
    yield (
        f"{demand['daily_kwh']:,.1f} kWh a day, and {demand['deferrable_kwh_day']:,.1f} more for pumps. "
        f"Peak {demand['peak_kw']:,.1f} kW, load factor {demand['load_factor']:.2f}."
    )
    for title, key in (("By priority", "by_priority_kwh_day"), ("By the survey", "survey_kwh_day")):
        if demand[key]:
            parts = "; ".join(f"{printable(name)}: {kwh:,.1f}" for name, kwh in demand[key].items())
            yield f"{title}, in kWh a day: {parts}."
    if later := demand["growth"]:
        yield "In {years} years: {population:,.0f} people, {daily_kwh:,.1f} kWh a day.".format(**later)
