"""What the operator has asked for: the mode, the latched stop, work locks, and overrides that expire."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.control.orders import MAX_OVERRIDE_S, Action, Order
from controller.control.safety.locks import Locks
from controller.control.status import Mode
from controller.errors import InputError
from controller.site.schema import Site

GENSET = "genset"
FEEDER = "feeder:"
_FEEDER_ACTIONS = {Action.FEEDER_ON: True, Action.FEEDER_OFF: False, Action.FEEDER_AUTO: None}
_IN_ANY_MODE = (
    Action.HOLD_BLACK_START,
    Action.RESUME_BLACK_START,
    Action.LOCK,
    Action.UNLOCK,
    Action.HOLD_RESTART,
    Action.RELEASE_FEEDER,
)
_GENSET_ACTIONS = {Action.GENSET_START: True, Action.GENSET_STOP: False, Action.GENSET_AUTO: None}


class Override(NamedTuple):
    on: bool
    until_s: float


class Modes(NamedTuple):
    monitor: bool = False
    stopped: bool = False
    overrides: Mapping[str, Override] = MappingProxyType({})
    locks: Locks = ()
    other_writer: str = ""
    """Why Mebrat has gone to monitoring by itself."""


def mode_of(site: Site, modes: Modes) -> Mode:
    """The mode that follows from the site file and the operator's orders."""
    if not site.control.enabled:
        return Mode.MONITOR
    if modes.stopped:
        return Mode.STOPPED
    if modes.monitor:
        return Mode.MONITOR
    return Mode.MANUAL if modes.overrides else Mode.AUTOMATIC


def expire(modes: Modes, now_s: float) -> Modes:
    """Drop the overrides whose time is over."""
    if all(override.until_s > now_s for override in modes.overrides.values()):
        return modes
    return modes._replace(
        overrides={key: kept for key, kept in modes.overrides.items() if kept.until_s > now_s}
    )


def _override_key(site: Site, order: Order) -> str:
    if order.action in _GENSET_ACTIONS:
        if site.genset is None:
            raise InputError("This site has no genset.")
        return GENSET
    feeder = site.feeders.get(order.feeder)
    if feeder is None:
        raise InputError(f'There is no feeder "{order.feeder}". Choose one of: {", ".join(site.feeders)}.')
    if feeder.relay is None:
        raise InputError(
            f'Feeder "{order.feeder}" has no relay, so Mebrat cannot switch it. Switch it by hand.'
        )
    return FEEDER + order.feeder


def take_order(site: Site, modes: Modes, order: Order, now_s: float) -> Modes:
    """The modes after an operator's order. Raises `InputError` if the order is refused."""
    action = order.action
    if not site.control.enabled and action not in (Action.MONITOR, Action.UNLOCK):
        raise InputError("Mebrat only monitors this site. Set control.enabled = true in the site file first.")
    if action is Action.STOP:
        return modes._replace(stopped=True, overrides={})
    if action is Action.RESET:
        return modes._replace(stopped=False)
    if action in _IN_ANY_MODE:
        return modes
    if modes.stopped:
        raise InputError("The plant is stopped and latched. Reset it first.")
    if action in (Action.MONITOR, Action.AUTOMATIC):
        return Modes(monitor=action is Action.MONITOR, locks=modes.locks)
    if modes.monitor:
        raise InputError("Mebrat is set to monitor only. Switch it to automatic first.")

    key, on = _override_key(site, order), {**_FEEDER_ACTIONS, **_GENSET_ACTIONS}[action]
    overrides = {other: override for other, override in modes.overrides.items() if other != key}
    if on is not None:
        if not 0 < order.duration_s <= MAX_OVERRIDE_S:
            raise InputError(
                f"An override lasts from 1 s to {MAX_OVERRIDE_S / 3600:.0f} h. Choose a time in that range."
            )
        overrides[key] = Override(on, now_s + order.duration_s)
    return modes._replace(overrides=overrides)
