"""Each power that an instrument measures by itself, and the sums that these must obey."""

from collections.abc import Iterator, Mapping
from functools import partial
from math import inf
from typing import NamedTuple

from controller.control.layout import Layout
from controller.control.sensing.observation import Observation
from controller.control.sources.kinds import KINDS
from controller.models.inverter import dc_input_kw
from controller.site.plant import Inverter
from controller.snapshot import Snapshot

LOAD, BALLAST, INPUT, BATTERY = "meter", "ballast", "inverter.input", "battery"
RANGE = "range:"
"""Before a term's name, it names the balance that keeps that term within its range."""
_OLDEST_S = 10.0
_OVER_RATING = 1.5
_FLOOR_RATIO = 0.02
"""Of the largest machine in a sum: what instruments show at no load, and what an inverter idles on."""
_METER_FLOOR_RATIO = 0.005
"""The same for the load's meter alone."""
_SURPLUS_RATIO, _DEFICIT_RATIO = 0.15, 0.08
"""Of the power that flows. Losses hide some of what the sources give, but never add to it."""
_SIGNIFICANT = 2.0


class Term(NamedTuple):
    signal: str
    devices: tuple[str, ...]
    kw: float | None
    """None if it is silent, old, not measured, or only a sum of other readings."""
    low_kw: float
    high_kw: float
    """What it could be at all."""
    rated_kw: float


Terms = Mapping[str, Term]


class Gap(NamedTuple):
    """What a balance's sources give beyond its sinks. It is a range where a term is not measured."""

    low_kw: float
    high_kw: float
    surplus_slack_kw: float
    deficit_slack_kw: float

    @property
    def sign(self) -> int:
        """0 if the readings agree."""
        return (
            1 if self.low_kw > self.surplus_slack_kw else -1 if -self.high_kw > self.deficit_slack_kw else 0
        )

    @property
    def exact(self) -> bool:
        """Whether every term is measured."""
        return self.low_kw == self.high_kw

    def vouches_for(self, kw: float | None) -> bool:
        """Whether a reading of this size could not be far out, and still agree."""
        return self.exact and not self.sign and abs(kw or 0.0) > _SIGNIFICANT * self.surplus_slack_kw


Balance = Mapping[str, float]
"""Terms, each with its factor: above 0 for a source, and below for a sink. One alone must keep its range."""


def gap_of(balance: Balance, terms: Terms) -> Gap:
    """How far a balance is from adding up, and how far losses and honest errors could take it."""
    given_kw = taken_kw = low_kw = high_kw = rated_kw = 0.0
    for key, factor in balance.items():
        _, _, kw, least_kw, most_kw, own_kw = terms[key]
        rated_kw = max(rated_kw, own_kw)
        if kw is None:
            low_kw += min(factor * least_kw, factor * most_kw)
            high_kw += max(factor * least_kw, factor * most_kw)
        elif factor * kw > 0:
            given_kw += factor * kw
        else:
            taken_kw -= factor * kw
    flow_kw, floor_kw, net_kw = max(given_kw, taken_kw), _FLOOR_RATIO * rated_kw, given_kw - taken_kw
    if len(balance) == 1:
        low_kw, high_kw = -most_kw, -least_kw
        floor_kw = _METER_FLOOR_RATIO * rated_kw if LOAD in balance else floor_kw
    return Gap(
        net_kw + low_kw,
        net_kw + high_kw,
        _SURPLUS_RATIO * flow_kw + floor_kw,
        _DEFICIT_RATIO * flow_kw + floor_kw,
    )


def measure(
    layout: Layout, snapshot: Snapshot, owner: str, signal: str, now_s: float
) -> tuple[str, tuple[str, ...], float | None]:
    """The signal that carries a source's or a role's quantity, the devices that give it, and its value."""
    wire = layout.site.io.get(owner, {}).get(signal.partition(".")[2])
    if wire and wire.sum:
        return signal, (), None
    signal = f"analog.input_{wire.analog}" if wire else signal
    names, total = [], 0.0
    known = True
    for name, device in snapshot.devices.items():
        reading = device.signals.get(signal)
        if reading is None or not (name == wire.device if wire else layout.speaks_for(name, owner)):
            continue
        value = reading.value if now_s - reading.taken_s <= _OLDEST_S else None
        if wire and isinstance(value, float):
            value = wire.measured(value)
        if not signal.endswith("_w") and isinstance(value, float):
            return signal, (name,), value  # Only powers add up over devices.
        names.append(name)
        if isinstance(value, int | float):
            total += value
        else:
            known = False
    return signal, tuple(names), total if names and known else None


def _term(
    measured: tuple[str, tuple[str, ...], float | None],
    rated_kw: float,
    low: float,
    high: float,
    per: float = 1,
) -> Term:
    signal, devices, value = measured
    return Term(signal, devices, None if value is None else value * per / 1000, low, high, rated_kw)


def read_terms(layout: Layout, snapshot: Snapshot, now_s: float) -> dict[str, Term]:
    """By a source's name, or by one of the names above."""
    site, terms, read = layout.site, {}, partial(measure, layout, snapshot, now_s=now_s)
    for name, source in layout.sources.items():
        rated_kw, stores = source.equipment.rated_kw, source.role == "inverter"
        most_kw = rated_kw * (1.0 if source.role == "turbine" else _OVER_RATING)
        if stores and isinstance(source.equipment, Inverter):
            most_kw *= source.equipment.overload_ratio
        terms[name] = _term(
            read(name, f"{source.role}.power_w"), rated_kw, -most_kw if stores else 0.0, most_kw
        )
    largest_kw = max((term.rated_kw for term in terms.values()), default=10.0)
    terms[LOAD] = _term(read("meter", "meter.power_w"), largest_kw, 0.0, inf)
    if site.ballast:
        rated_kw = site.ballast.rated_kw
        terms[BALLAST] = _term(read("ballast", "ballast.power_w"), rated_kw, 0.0, _OVER_RATING * rated_kw)
    if site.inverter and layout.on_input:
        terms[INPUT] = _term(read("", "inverter.input_power_w"), site.inverter.rated_kw, 0.0, inf)
    if site.battery and (volts := read("battery", "battery.voltage_v")[2]):
        terms[BATTERY] = _term(read("battery", "battery.current_a"), 0.0, -inf, inf, volts)
    return terms


def _described(layout: Layout, seen: Observation) -> bool:
    """Whether the site file has a section for everything whose power is measured."""
    if seen.ballast_kw is not None and layout.site.ballast is None:
        return False
    return all(layout.names[role] or seen.field(kind.power_field) is None for role, kind in KINDS.items())


def balances(layout: Layout, seen: Observation, terms: Terms) -> Iterator[tuple[str, Balance]]:
    """The AC bus, an inverter's input and the battery's terminals, as they are joined now."""
    if not _described(layout, seen):
        return
    site = layout.site
    sides: dict[str, dict[str, float]] = {"parallel": {}, "inverter-input": {}, "battery": {}, "apart": {}}
    turbines_on = set()
    for name, source in layout.sources.items():
        side: str = source.connection
        if side == "changeover":
            connected = seen.of(name).field(KINDS[source.role].connected_field)
            if connected is None:
                return
            side = "parallel" if connected else "apart"
        sides[side][name] = 1.0
        if source.role == "turbine":
            turbines_on.add(side)
        elif source.role == "inverter" and site.inverter:
            way = 1.0 if (terms[name].kw or 0.0) > 0 else -1.0
            sides["battery"][name] = -way * dc_input_kw(way, site.inverter.efficiency)
    if site.ballast and len(turbines_on) > 1:
        return  # Nothing tells which turbine's power it burns.
    if site.ballast:
        sides[next(iter(turbines_on), "parallel")][BALLAST] = -1.0
    if INPUT in terms:
        sides["parallel"][INPUT] = 1.0
        yield "input", sides["inverter-input"] | {INPUT: -1.0}
    if sides["parallel"] and seen.energised:
        yield "bus", sides["parallel"] | {LOAD: -1.0}
    if BATTERY in terms and site.inverter:
        yield "battery", sides["battery"] | {BATTERY: -1.0}
