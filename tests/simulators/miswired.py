"""A bundled site with an installer's mistake, and honest instruments that are as poor as real ones."""

from typing import NamedTuple

from controller.control.status import Finding
from controller.site import load_site
from simulators.plant.plant import Plant
from simulators.plant.setup import Mismatch
from simulators.rig import Rig
from tests.simulators.days import local_s

POOR = {"power_error_pct": 2, "power_lag_s": 2, "unmetered_loss_pct": 5}
SAYS = {
    "meter-reversed": "The load from meter is reversed",
    "meter-ratio": "The load from meter reads",
    "turbine-reversed": "The turbine's power from",
    "turbine-ratio": "The turbine's power from",
    "battery-reversed": "is reversed: check which way its shunt",
    "battery-ratio": "times too high: check its shunt",
    "channels-swapped": "swapped",
    "inverter-rating": "The rating o",
    "frequency": "The plant runs at 50 Hz, but the site file has 60 Hz",
    "battery-capacity": "kWh, but the site file has",
    "battery-voltage": "V, but the site file has a bank of",
}


def plant_with(site, *mistakes, month=2, hour=12.0, control=True, changes=None, start=None, **mismatch):
    site = load_site(site, {"control": {"enabled": control}} | (changes or {}))
    return Plant(site, local_s(month, hour), start=start, mismatch=Mismatch(miswired=mistakes, **mismatch))


class Watched(NamedTuple):
    text: str
    """Of the first readings-disagree, if there was one."""
    at_s: float | None
    off: frozenset
    """The feeders that were ever without power, but for pumps."""


def watch(plant, seconds, stop=False, rig=None):
    rig, text, at_s, off = rig or Rig(plant), "", None, set()
    firm = [name for name, feeder in plant.site.feeders.items() if not feeder.deferrable]
    start_s = round(plant.now_s)
    for second in range(1, seconds + 1):
        rig.run_until(start_s + second)
        off.update(name for name in firm if not (plant.energised and plant.state.feeders_closed[name]))
        if not text and (text := rig.status.findings.get(Finding.READINGS_DISAGREE, "")):
            at_s = second
            if stop:
                break
    return Watched(text, at_s, frozenset(off))
