"""A site's lines, from its homes and its demand, and the figures that they give to the study."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from controller.errors import InputError
from controller.models.prices import has_exchange_rate
from controller.site import Site
from controller.site.geography import LineFigures, Lines, Position
from planner.economics.appraisal import households_of
from planner.economics.home_system import worst_sun_h
from planner.lines.catalogue import catalogue_of, typical_keys
from planner.lines.home_systems import FarHome, far_homes
from planner.lines.homes import (
    MOST_HOMES,
    SWAPPED,
    Homes,
    far_from,
    middle_of,
    read_homes,
    spread_homes,
    usual_radius_m,
)
from planner.lines.load_flow import COLLAPSE_PCT
from planner.lines.network import Network, design_network
from planner.lines.route import Indices
from planner.places.position import Frame, as_position, position_of
from planner.places.site_changes import path_in
from planner.resources.year import Year, build_year
from planner.series.synthetic import Values


@dataclass(frozen=True, eq=False)
class Layout:
    rules: Lines
    homes: Homes
    plant: Position
    loads_kw: Values
    """Of each home, at the peak."""
    connected: Indices
    """The homes on the network, in the order in which its tree counts them."""
    network: Network
    far: list[FarHome]
    hourly_kw: Values
    """What the connected homes use through the year."""
    notes: tuple[str, ...]

    @property
    def estimated(self) -> bool:
        return self.rules.file is None

    @property
    def peak_kw(self) -> float:
        return float(self.loads_kw[self.connected].sum())

    @property
    def peak_loss_kw(self) -> float:
        return float(self.network.flow.losses_kw(self.network.ohms).sum())

    @property
    def yearly_loss_kwh(self) -> float:
        """Losses go with the square of the load."""
        return self.peak_loss_kw * float(((self.hourly_kw / self.peak_kw) ** 2).sum())

    @property
    def holds(self) -> bool:
        return not self.network.excess(self.rules.max_drop_pct)

    def positions(self) -> Values:
        """Of the network's nodes."""
        points = self.network.tree.points
        return Frame(*self.plant).positions(np.column_stack([points.real, points.imag]))

    def figures(self) -> LineFigures:
        """For the study."""
        used_kwh, capital = float(self.hourly_kw.sum()), self.network.capital
        systems = [home.system for home in self.far if home.number not in self.connected]
        return LineFigures(
            capital=capital,
            upkeep_per_year=self.rules.upkeep_share * capital,
            loss_per_kw2=self.peak_loss_kw / self.peak_kw**2,
            delivered_share=used_kwh / (used_kwh + self.yearly_loss_kwh) if used_kwh else 1.0,
            connected_share=self.peak_kw / float(self.loads_kw.sum()),
            home_systems_capital=sum(system.capital for system in systems),
            home_systems_upkeep_per_year=sum(system.upkeep_per_year for system in systems),
            notes=(*warnings_of(self), *self.notes),
        )


def with_lines(site: Site) -> Site:
    """The same site, ready for a study: its [lines], if it has any, carry their cost and losses."""
    if site.lines is None:
        return site
    return site.model_copy(update={"lines": site.lines.with_figures(lay_out(site).figures())})


def lay_out(site: Site, year: Year | None = None) -> Layout:
    """`year` is the site's without its lines. By default it has seed 0, so all studies build alike."""
    rules, notes = site.lines or Lines(), list[str]()
    year = year or build_year(site.model_copy(update={"lines": None}))
    homes = _homes(site, rules, notes)
    plant = _plant(site, rules, homes, notes)
    loads_kw = homes.loads_kw(_peak_kw(site, rules, year, homes))
    points = np.asarray(Frame(*plant).metres(homes.positions) @ (1, 1j), dtype=np.complex128)
    catalogue = catalogue_of(site, rules)

    def network_of(chosen: Indices) -> Network:
        return design_network(
            points[chosen], loads_kw[chosen], homes.three_phase[chosen], rules, site.site, catalogue
        )

    connected = np.arange(len(points))
    network, far, shares = network_of(connected), [], loads_kw / loads_kw.sum()
    if year.load_kw.any() and (has_exchange_rate(site) or site.planning.home_system.model_fields_set):
        far = far_homes(site, rules, network, 24_000 * year.load_kw.mean() * shares, worst_sun_h(site, year))
    else:
        notes.append(
            "Solar home systems are not weighed against the lines. That takes [demand], and their prices."
        )
    if rules.connect == "cheaper" and 0 < len(far) < len(points):
        connected = np.setdiff1d(connected, [home.number for home in far])
        network = network_of(connected)
        notes.append(f"{len(far):,} homes get solar home systems in place of a line. Their cost is counted.")
    elif len(far) == len(points):
        notes.append(
            "Solar home systems for all cost less than the lines alone. Every home is connected even so."
        )
    if missing := typical_keys(rules):
        notes.append(f"Rough typical prices stand in for {', '.join(missing)} in [lines].")
    if site.planning.fixed_capital:
        notes.append(
            "The lines are costed by [lines]. Check that planning.fixed_capital does not hold them too."
        )
    hourly_kw = year.load_kw * shares[connected].sum()
    return Layout(rules, homes, plant, loads_kw, connected, network, far, hourly_kw, tuple(notes))


def warnings_of(layout: Layout) -> Iterator[str]:
    """Where the network falls short."""
    network, limit_pct = layout.network, layout.rules.max_drop_pct
    cure = (
        "Put the plant nearer the homes, allow more feeders or thicker cable, or feed them by medium voltage."
    )
    if network.worst_drop_pct >= COLLAPSE_PCT:
        yield f"No low-voltage line can carry this load so far, and its losses are understated. {cure}"
    elif network.worst_drop_pct > limit_pct:
        yield (
            f"The voltage drops {network.worst_drop_pct:.1f} % at best, over the limit of {limit_pct:g} %. "
            f"{cure}"
        )
    elif network.highest_loading > 1:
        yield (
            f"A cable carries {network.highest_loading:.0%} of its rating. "
            "Allow more feeders or thicker cable."
        )


def _homes(site: Site, rules: Lines, notes: list[str]) -> Homes:
    village, households = position_of(site.site), households_of(site)
    if rules.file:
        homes = read_homes(path := path_in(site, rules.file))
        if village and (why := far_from(middle_of(homes.positions), village)):
            if SWAPPED in why:
                raise InputError(f"{path}: the homes are not at the site's latitude and longitude: {why}")
            notes.append(f"The homes are far from the site, whose sun and demand are used even so: {why}")
        if households and not 0.8 <= len(homes.names) / households <= 1.25:
            notes.append(
                f"The lines reach {len(homes.names):,} points, but the site has {households:,.0f} households."
            )
        return homes
    if not households or households > MOST_HOMES:
        raise InputError(
            "lines: give the homes' points in lines.file, "
            f"or up to {MOST_HOMES:,} in planning.households for an estimate."
        )
    radius_m = rules.radius_m or usual_radius_m(households)
    notes.append(
        f"The lines are an estimate, for {households:,.0f} homes spread at random within {radius_m:,.0f} m"
        f"{'' if rules.radius_m else ', which is a guess'}. "
        "Give their points in lines.file for a real layout."
    )
    middle = village or rules.plant or (site.site.latitude_deg, site.site.longitude_deg)
    return spread_homes(max(1, round(households)), radius_m, middle)


def _plant(site: Site, rules: Lines, homes: Homes, notes: list[str]) -> Position:
    powerhouse = site.terrain.powerhouse if site.terrain else None
    middle = middle_of(homes.positions)
    if plant := rules.plant or homes.plant or powerhouse:
        if why := far_from(plant, middle):
            raise InputError(f"{'lines.plant' if rules.plant else 'terrain.powerhouse'}: {why}")
        return plant
    if rules.file:
        notes.append("The plant is put in the middle of the homes. Give its place in lines.plant.")
    return as_position(middle)


def _peak_kw(site: Site, rules: Lines, year: Year, homes: Homes) -> float:
    pumps_kw = sum(feeder.deferrable.power_kw for feeder in site.feeders.values() if feeder.deferrable)
    peak_kw = rules.peak_kw or float(year.load_kw.max()) + pumps_kw
    if not peak_kw and np.isnan(homes.own_kw).any():
        raise InputError("lines: the load is not known. Give a site file with [demand], or --peak-kw.")
    return peak_kw
