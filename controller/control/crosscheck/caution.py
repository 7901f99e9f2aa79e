"""What control goes by while something is in doubt: fewer readings, and a more careful site file."""

from collections.abc import Iterable
from typing import Any

from controller.control.crosscheck.discrepancy import Discrepancy
from controller.signals import PHASES
from controller.site.feeders import CRITICAL_PRIORITY
from controller.site.schema import Site
from controller.site.sources import KINDS, as_one
from controller.snapshot import Quality, Reading, Snapshot

Withheld = frozenset[tuple[str, str]]
"""Devices and their signals."""
_GO_WITH = {"meter.power_w": tuple(f"meter.power_l{n}_w" for n in PHASES)}


def withhold(snapshot: Snapshot, withheld: Withheld) -> Snapshot:
    """The snapshot as if those signals were missing, which control knows how to live with."""
    devices = dict(snapshot.devices)
    for name, signal in withheld:
        if name in devices:
            signals = dict(devices[name].signals)
            for key in signals.keys() & {signal, *_GO_WITH.get(signal, ())}:
                signals[key] = Reading(None, signals[key].taken_s, Quality.IMPLAUSIBLE)
            devices[name] = devices[name]._replace(signals=signals)
    return Snapshot(devices)


def _changed(site: Site, section: tuple[str, ...], **keys: Any) -> Site:
    table = getattr(site, section[0])
    if len(section) == 1:
        return site.model_copy(update={section[0]: table.model_copy(update=keys)})
    table = table | {section[1]: table[section[1]].model_copy(update=keys)}
    totals = {kind.section: as_one([*table.values()]) for kind in KINDS.values() if kind.plural == section[0]}
    return site.model_copy(update={section[0]: table, **totals})


def careful_site(filed: Site, discrepancies: Iterable[Discrepancy]) -> Site:
    """The site file, with each doubted figure on the side that neither overloads nor sheds."""
    site = filed
    for cause, _, _, _, place, value in discrepancies:
        if not place or value is None:
            continue
        section, battery = place[:-1], site.battery
        if cause == "rating" and section != ("pv",):
            source = filed.sources[section[1]].equipment if section[1:] else getattr(filed, section[0])
            site = _changed(site, section, rated_kw=min(value, source.rated_kw))
        elif cause == "frequency":
            site = _changed(site, section, frequency_hz=int(value))
        elif cause == "voltage":
            site = _changed(site, section, nominal_voltage_v=value, min_voltage_v=None, max_voltage_v=None)
        elif cause == "capacity" and battery:
            other = battery.model_copy(update={"capacity_kwh": value})
            site = _changed(
                site,
                section,
                max_charge_kw=min(battery.charge_limit_kw, other.charge_limit_kw),
                max_discharge_kw=max(battery.discharge_limit_kw, other.discharge_limit_kw),
            )
        elif cause == "channel":
            site = _changed(site, section, priority=CRITICAL_PRIORITY, motor=None, share=value)
    return site
