"""The battery's current against the change of its charge.

Energy is counted from one step of the monitor's figure to a later one, so a coarse figure does no harm.
"""

from typing import NamedTuple

from controller.control.crosscheck.blame import misreading
from controller.control.crosscheck.discrepancy import Discrepancy
from controller.control.crosscheck.terms import Term
from controller.models.battery import one_way_efficiency, stored_kw
from controller.site.plant import Battery

SPAN_PCT = 2.0
_TRUSTED_PCT = (15.0, 90.0)
"""Near its ends a monitor sets its figure by voltage."""
_JUMP_PCT = 2.0
_WRONG_RATIO = 1.8
"""An old bank may hold 60 % of its nameplate."""
_ABSURD_RATIO = 12.0
_ALIKE_RATIO = 1.3


class ChargeWatch(NamedTuple):
    soc_pct: float | None = None
    from_pct: float | None = None
    counted_kwh: float = 0.0
    moved_kwh: float = 0.0
    """In either direction."""
    capacity_kwh: float | None = None
    """By the last count. Negative if the charge moved against the current."""
    found_kwh: float | None = None
    """By two counts in a row that agree."""


def watch_charge(
    state: ChargeWatch,
    battery: Battery,
    soc_pct: float | None,
    kw: float | None,
    dt_s: float,
    span_pct: float,
) -> ChargeWatch:
    """`dt_s` is by the calendar, and each count spans a change of `span_pct`."""
    was_pct, from_pct, counted_kwh, moved_kwh, capacity_kwh, found_kwh = state
    usable = soc_pct is not None and _TRUSTED_PCT[0] <= soc_pct <= _TRUSTED_PCT[1] and dt_s >= 0
    if soc_pct is None or kw is None or was_pct is None or not usable or abs(soc_pct - was_pct) > _JUMP_PCT:
        return ChargeWatch(soc_pct, None, 0.0, 0.0, capacity_kwh, found_kwh)
    kwh = stored_kw(kw, one_way_efficiency(battery)) * dt_s / 3600
    counted_kwh, moved_kwh = counted_kwh + kwh, moved_kwh + abs(kwh)
    if soc_pct == was_pct or (from_pct is not None and abs(soc_pct - from_pct) < span_pct - 1e-6):
        return ChargeWatch(soc_pct, from_pct, counted_kwh, moved_kwh, capacity_kwh, found_kwh)
    if from_pct is not None and abs(counted_kwh) > 0.9 * moved_kwh:
        new_kwh = 100 * counted_kwh / (soc_pct - from_pct)
        if not 1 / _ABSURD_RATIO < abs(new_kwh) / battery.capacity_kwh < _ABSURD_RATIO:
            return ChargeWatch(soc_pct, soc_pct, found_kwh=found_kwh)
        if capacity_kwh and 1 / _ALIKE_RATIO < new_kwh / capacity_kwh < _ALIKE_RATIO:
            found_kwh = (new_kwh + capacity_kwh) / 2
        capacity_kwh = new_kwh
    return ChargeWatch(soc_pct, soc_pct, 0.0, 0.0, capacity_kwh, found_kwh)


def charge_discrepancy(
    battery: Battery, found_kwh: float, current: Term, vouched: bool
) -> Discrepancy | None:
    """`vouched` says that the current agrees with the chargers and the inverter."""
    if found_kwh < 0:
        return None if vouched else misreading("battery", current.signal, current.devices, -1.0)
    filed_kwh = battery.capacity_kwh
    if 1 / _WRONG_RATIO <= found_kwh / filed_kwh <= _WRONG_RATIO:
        return None
    text = f"The battery's charge fits {found_kwh:.3g} kWh, but the site file has {filed_kwh:.4g} kWh"
    cure = "check the capacity there and in the battery's monitor"
    return Discrepancy(
        "capacity", f"{text}: {cure}", (), "", ("battery", "capacity_kwh"), float(f"{found_kwh:.3g}")
    )
