"""Starting and stopping an inverter whose only switch is a permit to enter service.

The permit acts only after it has stood for the device's delay, and a device that is left without it stays off
for good. So it is taken away only to stop a running inverter, on a person's order, or for one cycle to clear
a trip.
"""

import math

from controller.snapshot import Command, DeviceState

MOST_MARGIN_S = 30.0
"""After the delay, for the inverter to start and show it."""
LEAST_MARGIN_S = 5.0


class Permit:
    def __init__(self) -> None:
        self._renewed_s = -math.inf
        self._down_s: float | None = None
        """When the inverter was first seen to be out of service."""
        self._asked_s = -math.inf
        self._restart = False
        self._withdrawn = False

    def decide(self, command: Command, state: DeviceState, delay_s: float, now_s: float) -> bool | None:
        """Whether the permit should stand now. None leaves it as it is."""
        online, tripped = (_is_set(state, f"inverter.{flag}") for flag in ("online", "tripped"))
        wait_s = delay_s + min(max(delay_s, LEAST_MARGIN_S), MOST_MARGIN_S)
        if online:
            self._down_s, self._restart = None, False
        elif self._down_s is None:
            self._down_s = now_s
        if now_s - self._asked_s > wait_s:
            self._restart = False
        self._asked_s = now_s
        if command.value < 0.5:
            if online or command.ordered:
                self._withdrawn = True
                return False
            self._restart = True
            return False if self._withdrawn else None
        if self._withdrawn:
            self._withdrawn, self._restart, self._renewed_s = False, False, now_s
        # One that has not tripped may be counting its delay down already.
        since_s = self._renewed_s if tripped or self._down_s is None else max(self._renewed_s, self._down_s)
        self._withdrawn = self._restart and now_s - since_s >= wait_s
        return not self._withdrawn


def _is_set(state: DeviceState, signal: str) -> bool:
    reading = state.signals.get(signal)
    return bool(reading and reading.value)
