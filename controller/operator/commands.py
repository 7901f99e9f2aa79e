"""The one desk through which every command passes, whether it came from the page or by MQTT."""

import json
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from controller.clock import Clock
from controller.control.orders import MAX_OVERRIDE_S, PROTECTIVE, Action, Order
from controller.cycle import Event, Severity
from controller.errors import InputError, NotStored
from controller.operator.words import feeder_label, span
from controller.runtime.token_bucket import TokenBucket
from controller.site.schema import Site
from controller.textfile import printable
from controller.validation import shown, suggestion

ACKNOWLEDGE = "acknowledge"
MIN_OVERRIDE_S = 1.0
BURST_COMMANDS = 30
REFILL_S = 2.0

StoreOrders = Callable[[], Awaitable[str]]
"""Waits until the orders so far would outlast a power cut. Returns why they would not, or ""."""

_REPLIES = {
    Action.MONITOR: "Mebrat now only watches; the plant runs on its own controls.",
    Action.AUTOMATIC: "Mebrat is in control, with no overrides.",
    Action.STOP: "Stopping the plant. It stays stopped until a reset.",
    Action.RESET: "Reset: the stop, lock-outs and trips are being cleared.",
    Action.FEEDER_ON: "{feeder} is ordered on for {span}. Protection can still switch it off.",
    Action.FEEDER_OFF: "{feeder} is ordered off for {span}.",
    Action.FEEDER_AUTO: "{feeder} is back under automatic control.",
    Action.GENSET_START: "The genset is ordered to run for {span}.",
    Action.GENSET_STOP: "The genset is ordered to stay stopped for {span}.",
    Action.GENSET_AUTO: "The genset is back under automatic control.",
    Action.HOLD_BLACK_START: "The black start is held until you resume it.",
    Action.RESUME_BLACK_START: "The black start may go on.",
    Action.LOCK: "{feeder} is locked for work by {name}.",
    Action.UNLOCK: "{feeder}: the lock of {name} is lifted.",
    Action.HOLD_RESTART: "{feeder} is held until a reset.",
    Action.RELEASE_FEEDER: "{feeder} is released, and comes on when there is power for it.",
}
_ISOLATE = "Check that it is off, and lock its isolator before you work."
_KEYS: Mapping[str, tuple[str, ...]] = {
    **dict.fromkeys(Action, ()),
    Action.FEEDER_ON: ("feeder", "duration_s"),
    Action.FEEDER_OFF: ("feeder", "duration_s"),
    Action.FEEDER_AUTO: ("feeder",),
    Action.GENSET_START: ("duration_s",),
    Action.GENSET_STOP: ("duration_s",),
    Action.LOCK: ("source", "feeder", "name", "note"),
    Action.UNLOCK: ("source", "feeder", "name"),
    Action.HOLD_RESTART: ("source",),
    Action.RELEASE_FEEDER: ("feeder",),
    ACKNOWLEDGE: ("alarm",),
}


class TooManyCommands(InputError):
    pass


def _action_of(request: object) -> str:
    if not isinstance(request, Mapping):
        raise InputError('A command is a JSON object, such as {"action": "automatic"}.')
    given = request.get("action")
    if not isinstance(given, str):
        raise InputError(f"action: missing, or not text. Choose from: {', '.join(_KEYS)}.")
    action = given.strip().lower().replace("_", "-")
    if action not in _KEYS:
        raise InputError(f"action: there is no {shown(given)}. {suggestion(given, _KEYS)}")
    # A key that is ignored would let {"action": "stop", "feeder": "mill"} darken the whole village.
    for key in request:
        if key != "action" and key not in _KEYS[action]:
            cure = f"It takes {' and '.join(_KEYS[action])}." if _KEYS[action] else "It takes nothing more."
            raise InputError(f'{printable(str(key))}: not a key of "{action}". {cure}')
    return action


def _feeder_of(site: Site, request: Mapping[str, Any]) -> str:
    name = request.get("feeder")
    if not isinstance(name, str):
        raise InputError(f"feeder: missing, or not text. {suggestion('', site.feeders)}".strip())
    if name not in site.feeders:
        raise InputError(f"feeder: there is no {shown(name)}. {suggestion(name, site.feeders)}".strip())
    if site.feeders[name].relay is None:
        raise InputError(f"{feeder_label(site, name)} has no relay. Switch it by hand.")
    return name


def _words(request: Mapping[str, Any], key: str) -> str:
    """One line of a person's own words."""
    given = request.get(key, "")
    if not isinstance(given, str):
        raise InputError(f"{key}: give it as text.")
    return "".join(filter(str.isprintable, " ".join(given.split())))


def parse_order(site: Site, request: Mapping[str, Any]) -> Order:
    """Raises InputError unless the request is whole, and names only what this site has."""
    if (action := _action_of(request)) == ACKNOWLEDGE:  # English only
        raise InputError(f'action: "{ACKNOWLEDGE}" is for an alarm, and is no order to the plant.')
    order = Order(Action(action))
    if "source" in _KEYS[order.action]:
        source, feeder, name, note = (_words(request, key) for key in _KEYS[Action.LOCK])
        return order._replace(source=source, feeder=feeder, name=name, note=note)
    if "feeder" in _KEYS[order.action]:
        order = order._replace(feeder=_feeder_of(site, request))
    if order.action.startswith("genset") and site.genset is None:
        raise InputError("This site has no genset.")
    duration_s = request.get("duration_s", order.duration_s)
    if type(duration_s) not in (int, float) or not MIN_OVERRIDE_S <= duration_s <= MAX_OVERRIDE_S:
        raise InputError(
            f"duration_s: give a number of seconds from {MIN_OVERRIDE_S:g} to {MAX_OVERRIDE_S:g}."
        )
    return order._replace(duration_s=float(duration_s))


def _quoted(request: object) -> str:
    if not isinstance(request, Mapping):
        return "a command"
    known = {key: request.get(key) for key in ("action", "feeder", "source", "alarm")}
    words = {key: value for key, value in known.items() if isinstance(value, str)}
    return printable(json.dumps(words, ensure_ascii=False), 160) if words else "a command"


class CommandHandler:
    """Checks a command, hands it on, logs it and replies. Call it on the event loop.

    An order changes only the core's state. Whatever is then written to a device passes the guard.
    """

    def __init__(
        self,
        site: Site,
        clock: Clock,
        emit: Callable[[Event], None],
        obey: Callable[[Order], str | None],
        acknowledge: Callable[[str, str], str],
        store_orders: StoreOrders | None = None,
    ) -> None:
        self._site, self._clock, self._emit = site, clock, emit
        self._obey, self._acknowledge = obey, acknowledge
        self._store_orders, self._orders_obeyed = store_orders, 0
        self._rate_limit = TokenBucket(BURST_COMMANDS, REFILL_S)
        self._stop_rate_limit = TokenBucket(BURST_COMMANDS, REFILL_S)
        self._flood_told = TokenBucket(1, 600)

    def __call__(self, request: Mapping[str, Any], origin: str) -> str:
        """The reply in words. Raises InputError if the command is refused, and then nothing has changed."""
        self._count(request, origin)
        try:
            reply = self._carry_out(request, origin)
        except InputError as error:
            self._log(origin, f"Refused {_quoted(request)}: {error}", "warning")
            raise
        self._log(origin, reply, "info")
        return reply

    async def confirmed(self, request: Mapping[str, Any], origin: str) -> str:
        """Like calling the desk, but the reply to an order waits until the order is on the card.

        The order acts at once in any case. Raises NotStored if a restart could undo it.
        """
        obeyed_before = self._orders_obeyed
        reply = self(request, origin)
        if self._store_orders is None or self._orders_obeyed == obeyed_before:
            return reply
        if cause := await self._store_orders():
            problem = (
                f"The order is in force, but it is NOT stored ({cause}). If the controller restarts, it may "
                "forget the order. Switch off and lock by hand before anyone works on the plant."
            )
            self._log(origin, problem, "warning")
            raise NotStored(problem)
        return reply

    def _count(self, request: object, origin: str) -> None:
        now_s = self._clock.now().monotonic_s
        # A flood of other commands must not stand in the way of a stop.
        if self._rate_limit.take(now_s) or (
            isinstance(request, Mapping)
            and request.get("action") in PROTECTIVE
            and self._stop_rate_limit.take(now_s)
        ):
            return
        problem = (
            f"Too many commands: the limit is {BURST_COMMANDS}, then one every {REFILL_S:g} s. Wait a moment."
        )
        if self._flood_told.take(now_s):
            self._log(origin, problem, "warning")
        raise TooManyCommands(problem)

    def _carry_out(self, request: Mapping[str, Any], origin: str) -> str:
        if _action_of(request) == ACKNOWLEDGE:
            if not isinstance(key := request.get("alarm"), str):
                raise InputError('alarm: missing, or not text. Give the key of an alarm, or "all".')
            return self._acknowledge(key, origin)
        order = parse_order(self._site, request)
        caveat = self._obey(order)
        self._orders_obeyed += 1
        label = feeder_label(self._site, order.feeder) or order.source
        reply = _REPLIES[order.action].format(feeder=label, name=order.name, span=span(order.duration_s))
        return " ".join(filter(None, (reply, caveat, _ISOLATE if order.action is Action.LOCK else "")))

    def _log(self, origin: str, text: str, severity: Severity) -> None:
        self._emit(Event(self._clock.unix_s(), "command", origin, text, severity))
