"""How a site's sources are connected, in the kernel's terms, or why the planner cannot follow it."""

from collections.abc import Iterator
from math import inf

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.site import Site
from controller.site.plant import Genset, Inverter
from controller.site.sources import as_one
from planner.simulation.designs import BATTERY, GENSET, HYDRO, PV, WIND, equipment_of
from planner.simulation.kernel_types import GensetChoice, Layout

MOST_GENSETS = 3
ON_INPUT, CHANGEOVER = "inverter-input", "changeover"


def refuse_unknown_layout(site: Site) -> None:
    """Raises InputError for a plant that the planner would get wrong."""
    if reasons := list(_unknown(site)):
        raise InputError(*(f"{place}: the planner cannot model {what}." for place, what in reasons))


def _unknown(site: Site) -> Iterator[tuple[str, str]]:
    for table in ("turbines", "gensets"):
        if len({machine.connection for machine in getattr(site, table).values()}) > 1:
            yield table, "machines of one kind with different connections. Plan with those of one connection"
    if len(site.gensets) > MOST_GENSETS:
        yield "gensets", f"more than {MOST_GENSETS}. Describe sets that run together as one"
    connections = {machine.connection for machine in (site.hydro, site.genset) if machine}
    if CHANGEOVER in connections and len(connections) > 1:
        yield "changeover", "one source behind it and another beside it. Give both the same connection"
    if CHANGEOVER in connections and site.battery:
        yield "changeover", "a battery beside it. Leave one out"


def connections_of(site: Site) -> tuple[str | None, str]:
    """Of the turbine and the genset, whether they are the site's own or ones that a search would add."""
    equipment = equipment_of(site)
    return equipment.hydro.connection if equipment.hydro else None, equipment.genset.connection


def can_be_joined(site: Site, has: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For designs, from whether they have each part. Sources that nothing synchronises never share a bus."""
    equipment, (hydro, genset) = equipment_of(site), connections_of(site)
    if CHANGEOVER in (hydro, genset):
        return np.asarray(~has[[PV, WIND, BATTERY]].any(axis=0))
    couplings = {
        HYDRO: hydro,
        GENSET: genset,
        PV: equipment.pv.coupling,
        WIND: equipment.wind_turbine.coupling,
    }
    on_input = sum(has[column] * (way == ON_INPUT) for column, way in couplings.items())
    beside = sum(has[column] * (way in ("parallel", "ac")) for column, way in couplings.items())
    return np.asarray((on_input == 0) | (on_input + beside == 1))


def genset_choices(site: Site) -> list[list[str]]:
    """The names of the gensets that run in each of the kernel's three choices, the smallest first."""
    names = sorted(site.gensets, key=lambda name: site.gensets[name].rated_kw)
    if connections_of(site)[1] != "parallel":
        choices = [[name] for name in names]
    else:
        choices = [names[:1], names[1:] if len(names) == 2 else names[:2], names]
    return [*choices[:1] * (3 - len(choices)), *choices]


def _choice(gensets: list[Genset], design_kw: float) -> GensetChoice:
    rated_kw = sum(genset.rated_kw for genset in gensets)
    return GensetChoice(
        rated_kw / design_kw,
        sum(genset.idle_fuel_l_per_h_kw * genset.rated_kw for genset in gensets) / rated_kw,
        sum(genset.fuel_l_per_kwh * genset.rated_kw for genset in gensets) / rated_kw,
    )


def sets_input_limit(site: Site) -> bool:
    """Whether Mebrat can move the inverter's input limit to what the source gives."""
    from controller.devices.drivers.selection import make_driver, usual_layout  # slow, and seldom needed

    for name in site.devices:
        try:
            driver = make_driver(site, name)
        except InputError:
            continue
        controls = driver.setup.controls(usual_layout(driver.profile, driver.setup.roles))
        if any(control.startswith("inverter.input_limit") for control in controls):
            return True
    return False


def _inverters(site: Site) -> list[Inverter]:
    return list(site.inverters.values()) or [equipment_of(site).inverter]


def charger_share(site: Site) -> float:
    """The most that the inverter takes from the AC side, against its rating."""
    if ON_INPUT not in connections_of(site):
        return 1.0
    inverters = _inverters(site)
    return sum(inverter.charges_kw for inverter in inverters) / as_one(inverters).rated_kw


def layout_of(site: Site) -> Layout:
    """Raises InputError for a layout that the kernel does not have."""
    refuse_unknown_layout(site)
    (hydro, genset), equipment = connections_of(site), equipment_of(site)
    several, on_input = len(site.gensets) > 1, ON_INPUT in (hydro, genset)
    if not (several or on_input or genset == CHANGEOVER):
        return Layout()
    choices = (
        [[site.gensets[name] for name in names] for names in genset_choices(site)]
        if several
        else [[equipment.genset]] * 3
    )
    small, middle, large = (_choice(gensets, equipment.genset.rated_kw) for gensets in choices)
    stored_kw = sum(inverter.input_limit_kw or inf for inverter in _inverters(site))
    fixed = on_input and stored_kw < inf and not sets_input_limit(site)
    return Layout(
        switched=True,
        hydro_on_input=hydro == ON_INPUT,
        genset_on_input=genset == ON_INPUT,
        one_at_a_time=hydro == genset == CHANGEOVER,
        input_switches=on_input and equipment.inverter.input == "switches",
        input_limit_kw=float(stored_kw) if fixed else inf,
        input_limit_share=1e9
        if fixed
        else max(1.0, stored_kw / equipment.inverter.rated_kw if stored_kw < inf else 1.0),
        choices=(small, middle, large),
        first_choice=float(choices.count(choices[0]) - 1),
    )
