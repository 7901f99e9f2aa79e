"""Checks that a command from MQTT is fresh and new before the command desk sees it."""

import json
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from controller.clock import Clock
from controller.control.orders import PROTECTIVE
from controller.cycle import Event
from controller.errors import InputError, MebratError, NotStored
from controller.runtime.failure_notice import Emit
from controller.runtime.offload import Offload
from controller.state_dir import write_atomically

CommandTaker = Callable[[Mapping[str, Any], str], str | Awaitable[str]]
"""Takes the request and where it came from. Returns the reply in words, or raises InputError."""

MOST_COMMAND_BYTES = 2048
MOST_COMMANDS_A_MINUTE = 30
LONGEST_LIFE_S = 600
SEEN_NAME = "mqtt-commands.json"
_LONGEST_ID = 100
_IDS_KEPT = 1000
"""More than the rate limit lets through in the longest life of a command."""
_FORM = 'Send a JSON object such as {"id": "a1", "expires": UNIX_SECONDS, "action": "automatic"}.'


def _parse(message: bytes) -> dict[str, Any]:
    if len(message) > MOST_COMMAND_BYTES:
        raise InputError(f"The command is over {MOST_COMMAND_BYTES} bytes. {_FORM}")
    try:
        request = json.loads(message)
    except (ValueError, RecursionError):
        raise InputError(f"The command is not JSON. {_FORM}") from None
    if not isinstance(request, dict):
        raise InputError(f"The command is not an object. {_FORM}")
    return request


def _id_of(request: dict[str, Any]) -> str | int:
    given = request.pop("id", None)
    if isinstance(given, bool) or not isinstance(given, str | int) or not 0 < len(str(given)) <= _LONGEST_ID:
        raise InputError(f"The command needs an id of at most {_LONGEST_ID} characters. {_FORM}")
    return given


def _expiry_s(given: object) -> float:
    with suppress(ValueError, OverflowError):
        if isinstance(given, int | float) and not isinstance(given, bool):
            return float(given)
        if isinstance(given, str) and (moment := datetime.fromisoformat(given)).tzinfo:
            return moment.timestamp()
    raise InputError(f"The command needs expires, in unix seconds or as ISO 8601 with a time zone. {_FORM}")


class CommandGate:
    def __init__(self, enabled: bool, state_dir: Path, clock: Clock, emit: Emit, offload: Offload) -> None:
        self._enabled, self._path = enabled, state_dir / SEEN_NAME
        self._clock, self._emit, self._offload = clock, emit, offload
        self._seen: deque[str] | None = None
        self._recent_s: deque[float] = deque(maxlen=MOST_COMMANDS_A_MINUTE)
        self.desk: CommandTaker | None = None

    async def answer(self, message: bytes, retained: bool) -> dict[str, Any]:
        command_id: str | int | None = None
        now_s = self._clock.now().monotonic_s
        flooded = len(self._recent_s) == MOST_COMMANDS_A_MINUTE and now_s - self._recent_s[0] < 60
        if not flooded:
            self._recent_s.append(now_s)
        try:
            request = _parse(message)
            command_id = _id_of(request)
            if flooded:
                raise InputError(
                    f"More than {MOST_COMMANDS_A_MINUTE} commands came in a minute. Wait a little."
                )
            expires = request.pop("expires", None)
            # A stop does not wait for the card: obeying it twice does less harm than obeying it late.
            at_once = request.get("action") in PROTECTIVE
            desk = await self._admit(str(command_id), expires, retained, at_once)
        except InputError as refusal:
            if not flooded:
                self._emit(Event(self._clock.unix_s(), "command", "mqtt", f"Refused: {refusal}", "warning"))
            return {"id": command_id, "ok": False, "text": str(refusal)}
        try:
            reply = desk(request, "mqtt")
            return {"id": command_id, "ok": True, "text": reply if isinstance(reply, str) else await reply}
        except MebratError as refusal:
            flags = refusal.flags if isinstance(refusal, NotStored) else {}
            return {"id": command_id, "ok": False, "text": str(refusal), **flags}
        finally:
            if at_once:
                await self._save_seen()

    async def _admit(self, command_id: str, expires: object, retained: bool, at_once: bool) -> CommandTaker:
        if not self._enabled or self.desk is None:
            raise InputError("Commands over MQTT are off. Set telemetry.mqtt.commands = true to allow them.")
        if retained:
            raise InputError("The command was retained, so it could be of any age. Send it without retain.")
        expiry_s = _expiry_s(expires)
        self._check_life(expiry_s)
        if self._seen is None:
            self._seen = deque(await self._offload(self._load), maxlen=_IDS_KEPT)
        if command_id in self._seen:
            raise InputError("A command with this id has already come. Give each command a new id.")
        self._seen.append(command_id)
        if not at_once:
            # Saved before it is obeyed, so that not even a restart lets it run twice.
            await self._save_seen()
        self._check_life(expiry_s)
        return self.desk

    async def _save_seen(self) -> None:
        seen = list(self._seen or ())
        await self._offload(lambda: self._save(seen))

    def _check_life(self, expiry_s: float) -> None:
        if not self._clock.now().clock_set:
            raise InputError(
                "The controller's clock is not set, so it cannot tell a command's age. Try later."
            )
        life_s = expiry_s - self._clock.unix_s()
        if not life_s > 0:
            raise InputError("The command has expired. Send it again, and check the sender's clock.")
        if life_s > LONGEST_LIFE_S:
            raise InputError(f"The command expires too late. Set expires at most {LONGEST_LIFE_S} s ahead.")

    def _load(self) -> list[str]:
        try:
            return [str(command_id) for command_id in json.loads(self._path.read_bytes())["ids"]]
        except (OSError, ValueError, TypeError, KeyError):
            return []

    def _save(self, seen: list[str]) -> None:
        # A full card must not stand between an operator and the plant.
        with suppress(OSError):
            write_atomically(self._path, json.dumps({"version": 1, "ids": seen}).encode())
