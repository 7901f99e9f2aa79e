"""The wires between an I/O module and the plant, as the site file's feeders and `[io]` describe them."""

from collections.abc import Callable
from math import inf, sin, tau
from typing import TYPE_CHECKING

from controller.signals import is_flag
from controller.site.io import Wire

if TYPE_CHECKING:
    from simulators.devices.sources import Instruments, Number

_TIMED = ("turbine.raise_s", "turbine.lower_s")
_WAVES = ((1.2, 2.3), (0.8, 7.1))
"""Ripples and the slosh of the whole forebay: points of level, and the period in seconds."""
_SATURATES = (-0.0125, 1.03)
"""A sound 4-20 mA transmitter stays between 3.8 and 20.5 mA."""
_NOISE = 0.001
_STEPS = 4095


class Wiring:
    def __init__(self, module: "Instruments", instruments_of: Callable[[str], "Instruments"]) -> None:
        """`instruments_of` gives the whole of one machine, or of all for an empty name."""
        self._module, self._plant, self._state = module, module.plant, module.plant.state
        self.signals: dict[str, Number] = {}
        self.controls: dict[str, Number] = {}
        self._coils: dict[int, Callable[[bool, float], None]] = {}
        self._motors: dict[int, Callable[[float], None]] = {}
        for name, feeder in module.site.feeders.items():
            if feeder.relay == module.name and feeder.channel:
                self._wire_feeder(name, feeder.channel, feeder.normally_closed, feeder.feedback)
        for entry, key, machine, wire in module.layout.wires():
            if wire.device == module.name:
                self._wire(entry, key, wire, instruments_of(machine))

    def actuate(self, what: str, value: float) -> None:
        """`what` is close_N, or pulse_N with seconds."""
        action, _, number = what.partition("_")
        if motor := self._motors.get(int(number)):
            motor(value if action == "pulse" else inf if value else 0.0)
        elif coil := self._coils.get(int(number)):
            coil(bool(value), 0.0)
            if action == "pulse":
                coil(False, value)

    def _show_coil(self, channel: int, is_on: "Number") -> None:
        self.signals[f"relay.closed_{channel}"] = self.controls[f"relay.close_{channel}"] = is_on

    def _wire_feeder(self, name: str, channel: int, normally_closed: bool, feedback: int | None) -> None:
        plant, state = self._plant, self._state

        def coil(on: bool, after_s: float) -> None:
            if after_s:
                plant.actuate(f"feeder:{name}", float(on != normally_closed), "", after_s)
            else:
                plant.switch(name, on != normally_closed)

        def coil_is_on() -> bool:
            told = state.stuck_feeders if name in state.stuck_feeders else state.feeders_closed
            return told.get(name, False) != normally_closed

        self._coils[channel] = coil
        self._show_coil(channel, coil_is_on)
        if feedback:
            self.signals[f"relay.input_{feedback}"] = lambda: state.feeders_closed.get(name, False)

    def _wire(self, entry: str, key: str, wire: Wire, far_end: "Instruments") -> None:
        signal = far_end.signals.get(key, lambda: 0.0)
        if wire.contact:
            self.signals[f"relay.input_{wire.contact}"] = lambda: bool(signal()) != wire.inverted
        elif wire.analog:
            self.signals[f"analog.input_{wire.analog}"] = self._transmitter(entry, key, wire, signal)
        elif (channel := wire.relay or wire.pulse) and key in _TIMED:
            self._motors[channel] = lambda seconds: far_end.actuate(key, seconds)
            self._show_coil(channel, lambda: False)
        elif channel:
            standing = far_end.controls().get(key) if wire.relay else None
            if key == "genset.run" and wire.relay:
                standing = lambda: far_end.state.genset_called  # noqa: E731
            is_on = [standing is not None and bool(standing()) != wire.inverted]

            def coil(on: bool, after_s: float) -> None:
                is_on[0] = on
                far_end.actuate(key, float(on != wire.inverted), after_s)

            self._coils[channel] = coil
            self._show_coil(channel, lambda: is_on[0])

    def _transmitter(self, entry: str, key: str, wire: Wire, signal: "Number") -> "Number":
        """mA or V, through a 12-bit converter. An open loop reads 0."""
        (low, high), (start, end), plant = wire.input, wire.range, self._plant
        step, flag, wavy = max(low, high) / _STEPS, is_flag(key), key == "turbine.forebay_level_pct"

        def reading() -> float:
            if self._state.broken_loops.get(entry):
                return 0.0
            value = (end if bool(signal()) != wire.inverted else start) if flag else signal()
            if wavy:
                value += sum([points * sin(tau * plant.now_s / period_s) for points, period_s in _WAVES])
            share = (value - start) / (end - start) + _NOISE * self._module.flicker()
            share = min(max(share, _SATURATES[0]), _SATURATES[1])
            return max(0.0, round((low + share * (high - low)) / step) * step)

        return reading
