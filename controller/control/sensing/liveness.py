"""Whether the AC bus is live, when meters go dark with it and sources may be silent or wrong."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.control.layout import Layout
from controller.control.sensing.frequency_source import FrequencyVote
from controller.control.sensing.readings import Signals
from controller.control.sources.common import Fields
from controller.control.sources.kinds import KINDS

_SIGN_OF_LIFE_RATIO = 0.02


class Former(NamedTuple):
    """A source that could form the grid now."""

    role: str
    feeds: bool | None
    """None if that is not known, or if it runs and nothing shows its breaker."""
    runs: bool | None
    worth_starting: bool
    joined: bool = True
    """False if its contactor is known to be open."""
    silent: bool = False
    """Then it may only be thought to be off."""


def formers(layout: Layout, fields: Mapping[str, Fields], controls: frozenset[str]) -> dict[str, Former]:
    """The sources that can form the grid, and whether each one feeds the bus now."""
    found = {}
    for name, source in layout.sources.items():
        role, kind, own = source.role, KINDS[source.role], fields[name]
        if not kind.on_field or source.connection not in ("parallel", "changeover"):
            continue
        feeds = runs = own[kind.on_field]
        connected = own.get(kind.connected_field)
        if connected is False:
            feeds = False
        elif runs and connected is None and source.connection == "changeover":
            feeds = None
        elif runs and role == "genset":
            # It has a breaker of its own, which may be open. Only its power shows that it is not.
            feeds = bool(own[kind.power_field]) or None
        # A turbine that is merely stopped has no water.
        down = own["turbine_tripped"] if role == "turbine" else runs is False
        startable, silent = bool(down) and f"{role}.run" in controls, own[kind.power_field] is None
        found[name] = Former(role, feeds, runs, startable, connected is not False, silent)
    return found


def _signs_of_life(layout: Layout, plant: Signals) -> bool:
    site, get = layout.site, plant.values.get
    if (
        site.pv
        and site.pv.coupling == "ac"
        and get("pv.power_w", 0.0) > _SIGN_OF_LIFE_RATIO * 1000 * site.pv.rated_kw
    ):
        return True
    discharge_w = -get("battery.current_a", 0.0) * get("battery.voltage_v", 0.0)
    return site.inverter is not None and discharge_w > _SIGN_OF_LIFE_RATIO * 1000 * site.inverter.rated_kw


def is_energised(
    layout: Layout, sources: Mapping[str, Former], plant: Signals, vote: FrequencyVote
) -> bool | None:
    """None if nothing tells."""
    feeding, live = [former.feeds for former in sources.values()], plant.flag("meter.live")
    if any(feeding):
        return True
    if feeding and None not in feeding:
        # Something that Mebrat does not know of may feed the bus. A black start would then cause a blackout.
        possible = plant.values.get("meter.voltage_v") or any(f.silent and f.joined for f in sources.values())
        return vote.lively or bool(live and possible)
    if live or vote.frequency_hz is not None:
        return True
    if (voltage_v := plant.values.get("meter.voltage_v")) is not None:
        return voltage_v > 0.2 * layout.site.site.voltage_v
    if _signs_of_life(layout, plant):
        return True
    # A meter draws its power from the bus. If its silence has another cause, a start does little harm.
    dark = "meter.voltage_v" in plant.gaps and any(former.worth_starting for former in sources.values())
    return False if dark or live is False else None
