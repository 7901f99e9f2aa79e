"""A feeder's reason as it should read now. The core words it once, at the moment of switching."""

from controller.cycle import Cycle
from controller.signals import PHASES
from controller.site.schema import Site

_LOW_FREQUENCY = "Shed because frequency is too low"
_PAST = {
    _LOW_FREQUENCY: "Shed because frequency was too low",
    "Shed because the voltage is too low": "Shed because the voltage was too low",
    **{f"Shed because phase {n} is overloaded": f"Shed because phase {n} was overloaded" for n in PHASES},
    "Shed because the inverter is overloaded": "Shed because the inverter was overloaded",
    "Shed because the load is more than the sources can carry": (
        "Shed because the load was more than the sources could carry"
    ),
}
"""Shedding itself ends these causes."""


def present_reason(site: Site, cycle: Cycle, reason: str) -> str:
    """The reason, in the past tense once its cause is gone."""
    hz = cycle.observation.frequency_hz
    if reason == _LOW_FREQUENCY and hz and hz < site.site.frequency_hz - site.control.shedding.sag_drop_hz:
        return reason
    return _PAST.get(reason, reason)
