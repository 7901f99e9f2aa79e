"""Simulated relay boards and analog input modules."""

from controller.devices.drivers.selection import wired_channels
from controller.devices.drivers.setup import channel_of
from controller.devices.profiles.schema import DeviceMap, Profile, merged
from controller.devices.protocol import PulseRequest, Refused, WriteRequest
from simulators.devices.mapping import constant
from simulators.devices.register_twin import ILLEGAL_VALUE, Habits, RegisterTwin
from simulators.devices.sources import Instruments, Source

IO_MODULES = {
    "modbus-relay": Habits((1, 5, 15)),
    "waveshare-relay": Habits((1, 3, 5, 6, 15)),
    "waveshare-relay-d": Habits((1, 2, 3, 5, 6, 15, 16)),
    "waveshare-analog-input": Habits((3, 4, 6, 16)),
}
_BOARD_SIZES = (2, 4, 8, 16)
_FIRST_PULSE, _PULSE_CHANNELS, _LONGEST_PULSE = 0x0200, 8, 0x7FFF
_VOLTS_MODE, _MILLIAMPS_MODE = 0, 2
_MOST_VOLTS = 10


class IoTwin(RegisterTwin):
    """It has no watchdog. A pulse ends by itself, and leaves the relay off whatever it was before."""

    def __init__(self, profile: Profile, layout: DeviceMap, instruments: Instruments) -> None:
        self.takes_pulses = "relay.pulse_1" in layout.controls
        self.pulses: list[tuple[int, float]] = []
        """The channel and seconds of the latest pulses."""
        site, name = instruments.site, instruments.name
        if profile.limits.wired_only:
            layout = _smallest_board(layout, max(wired_channels(site, name)[0], default=1))
        own: dict[str, Source] = {"unit_id": constant(site.devices[name].unit), "firmware": constant(2)}
        if "analog" in instruments.roles:
            wires = [w for owner in site.io.values() for w in owner.values() if w.device == name]
            volts = {wire.analog for wire in wires if max(wire.input) <= _MOST_VOLTS}
            own |= {
                f"mode_{n}": constant(_VOLTS_MODE if n in volts else _MILLIAMPS_MODE) for n in range(1, 9)
            }
        super().__init__(profile, layout, instruments, own, IO_MODULES[profile.name])

    def write(self, request: WriteRequest) -> None:
        channel = request.address - _FIRST_PULSE + 1
        if not (self.takes_pulses and request.function == 5 and 1 <= channel <= _PULSE_CHANNELS):
            if isinstance(request, PulseRequest):
                raise Refused(ILLEGAL_VALUE)
            super().write(request)
        elif not isinstance(request, PulseRequest) or request.values[0] > _LONGEST_PULSE:
            raise Refused(ILLEGAL_VALUE)
        elif self._fault != "ignores-writes":
            plant, seconds = self.instruments.plant, request.values[0] / 10
            end_s = plant.now_s + seconds
            self._fields[f"close_{channel}"].source = lambda: plant.now_s < end_s
            self.pulses = [*self.pulses[-999:], (channel, seconds)]
            self.instruments.actuate(f"relay.pulse_{channel}", seconds)


def _smallest_board(layout: DeviceMap, highest_channel: int) -> DeviceMap:
    size = next(size for size in _BOARD_SIZES if size >= highest_channel)
    points = {name: point for name, point in layout.points.items() if channel_of(name) <= size}
    return merged(layout.model_copy(update={"points": points}))
