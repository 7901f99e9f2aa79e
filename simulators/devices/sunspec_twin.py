"""A simulated SunSpec device: the marker, a chain of models, and revert timers that obey their registers."""

import math
from collections.abc import Sequence
from typing import ClassVar

from controller.devices.drivers.sunspec import BASE_ADDRESSES, END_IDS, MARKER, chain_of, layout_of
from controller.devices.profiles.exceptions import with_exceptions
from controller.devices.profiles.schema import Point, Profile
from controller.devices.protocol import ReadRequest, Reply, Table, WriteRequest
from simulators.devices.mapping import constant, number
from simulators.devices.register_twin import Habits, RegisterTwin
from simulators.devices.sources import Instruments, Source

FACTORY_DELAY_S = 300
_FRONIUS_STANDBY_PCT = 10
_EVENTS = {"overload": "AC under-voltage, maker's own alarm", "ground-fault": "ground fault"}
_STRING_VOLTAGE_V = 600
_INVERTER_BLANKS: dict[int, Sequence[int]] = {0x8000: (6, 13, 14, 15, *range(17, 24), 26, 28, *range(30, 38))}
# Where "not implemented" is not 0xFFFF: signed values and scale factors, and texts and accumulators.
_BLANKS: dict[int, dict[int, Sequence[int]]] = {
    1: {0: range(2, 66), 0x8000: (67,)},
    101: _INVERTER_BLANKS,
    103: _INVERTER_BLANKS,
    113: {0x7FC0: range(2, 48, 2), 0: range(3, 48, 2)},
    120: {0x8000: (4, *range(6, 12), *range(13, 19), 20, 22, 24, 26, 27)},
    123: {0x8000: (10, 15, 16, 17, 23, 24, 25)},
    124: {0x8000: (12, 13, *range(18, 26))},
    160: {
        0x8000: (2, 3, 4, 5, 26, 46),
        0: (*range(11, 19), 22, 23, *range(31, 39), 42, 43),
        2: (8, 30),
        1: (10,),
    },
    203: {0x8000: (*range(2, 38), 54, 71, 104), 0: (*range(38, 54), *range(55, 71), *range(72, 104))},
    213: {0x7FC0: range(2, 124, 2), 0: range(3, 124, 2)},
    701: {
        0x8000: (*range(10, 15), *range(35, 46), *range(64, 69), *range(87, 92), *range(113, 123)),
        0: range(123, 155),
        2: (2,),
    },
    702: {0x8000: range(45, 52)},
    703: {0x8000: (17, 18)},
    704: {0x8000: (26, 28, 29, 38, 40, 42, 43, *range(53, 59)), 0: (27, 39, 41)},
    713: {0x8000: (7, 8)},
    802: {0x8000: (44, 47, 49, *range(52, 64))},
}


class SunSpecTwin(RegisterTwin):
    """Its delay before entering service is set to 0, as for an island, unless it has the fault for that."""

    FAULTS: ClassVar[tuple[str, ...]] = (*RegisterTwin.FAULTS, "factory-delay")

    def __init__(
        self, profile: Profile, instruments: Instruments, models: Sequence[int], base: int = BASE_ADDRESSES[0]
    ) -> None:
        self._base, self._chain = base, chain_of(models, base)
        layout, own = layout_of(profile, self._chain), _sources(instruments)
        named = instruments.site.devices[instruments.name].variants
        self._fronius = "fronius" in named
        if "outback" in named:
            layout = with_exceptions(layout, [profile.exceptions["outback"]])
            own |= {"state": constant("no AC input, or a fault"), "events": constant("AC disconnect open")}
        own["maker"] = constant("Fronius" if self._fronius else "OutBack" if "outback" in named else "Mebrat")
        own["service_delay_s"] = lambda: FACTORY_DELAY_S if self._fault == "factory-delay" else 0
        self._in_service_s = math.inf
        """When a permit that is being counted down will act."""
        self._flag_written = False
        super().__init__(profile, layout, instruments, own, Habits((3, 6, 16)))

    def read(self, request: ReadRequest) -> Reply:
        if self._fronius:  # Any request restarts its revert timer.
            self.tick()
            now_s = self.instruments.plant.now_s
            for name in self._deadlines_s:
                self._deadlines_s[name] = now_s + self._watchdog_s(self._fields[name].point)
        return RegisterTwin.read(self, request)

    def write(self, request: WriteRequest) -> None:
        flag = self.layout.points.get("limit_enabled")
        self._flag_written = flag is not None and 0 <= (flag.address or 0) - request.address < len(
            request.values
        )
        super().write(request)

    def tick(self) -> None:
        if self._deadlines_s:
            RegisterTwin.tick(self)
        if self._in_service_s < math.inf and self.instruments.plant.now_s >= self._in_service_s:
            self._in_service_s = math.inf
            super()._actuate("inverter.run", 1.0)

    def _actuate(self, control: str, value: float | None) -> None:
        if control == "inverter.run":
            # The permit acts only once it has stood for the whole delay.
            waits = value and self._fault == "factory-delay"
            due_s = min(self._in_service_s, self.instruments.plant.now_s + FACTORY_DELAY_S)
            self._in_service_s = due_s if waits else math.inf
            if waits:
                return
        elif control == "pv.limit_pct" and self._fronius and value is not None:
            if not self._flag_written:
                return
            value = value if value >= _FRONIUS_STANDBY_PCT else 0.0
        super()._actuate(control, value)

    def _readable(self) -> dict[tuple[Table | None, int], int]:
        words = list(MARKER)
        for model in self._chain:
            blanks = {offset: word for word, offsets in _BLANKS[model.id].items() for offset in offsets}
            words += [model.id, model.length, *(blanks.get(at, 0xFFFF) for at in range(2, model.length + 2))]
        return {("holding", self._base + at): word for at, word in enumerate([*words, END_IDS[0], 0])}

    def _watchdog_s(self, point: Point) -> float:
        """As the standard has it, a revert time of 0 means never."""
        assert point.write is not None
        timer = next(name for name in point.write.before if name.endswith("_revert_s"))
        return number(self._fields[timer].source) or math.inf


def _sources(instruments: Instruments) -> dict[str, Source]:
    s, signals, battery = instruments.state, instruments.signals, instruments.site.battery
    capacity_kwh = battery.capacity_kwh if battery else 0

    def state() -> str:
        if instruments.role == "inverter":
            return {"online": "running", "tripped": "fault", "stopped": "off"}[s.inverter_phase]
        if instruments.role == "pv" and signals["pv.limited"]():
            return "throttled"
        return "running" if instruments.power_w() > 0 else "sleeping"

    def string_v() -> float:
        return _STRING_VOLTAGE_V if s.pv_available_kw > 0 else 0

    def string_w() -> float:
        return signals["pv.power_w"]() / 2

    return {
        "grid_mode": constant("grid forming" if instruments.role == "inverter" else "grid following"),
        "apparent_power_va": lambda: abs(instruments.power_w()),
        "model": constant(f"Simulated {instruments.role or 'battery'}"),
        "firmware": constant("1"),
        "state": state,
        "battery_state": constant("connected"),
        "battery_events": lambda: "charge below its minimum" if s.inverter_trip == "battery-low" else "",
        "events": lambda: _EVENTS.get(s.inverter_trip, "maker's own alarm") if state() == "fault" else "",
        "charge_state": lambda: "charging" if s.battery_current_a > 0 else "discharging",
        "capacity_kwh": constant(capacity_kwh),
        "available_kwh": lambda: capacity_kwh * s.shown_soc_pct / 100,
        "dc_voltage_v": signals["battery.voltage_v"] if instruments.role == "inverter" else string_v,
        "dc_power_w": instruments.power_w,
        "run": instruments.controls()["inverter.run"] if instruments.role == "inverter" else constant(1),
        "limit_pct": constant(100),
        "limit_enabled": constant(0),
        "setpoint_enabled": constant(s.inverter_setpoint_kw != 0),
        "setpoint_in_watts": constant(1),
        "meter_current_a": instruments.by_name()["current_a"],
        "meter_power_w": signals["meter.power_w"],
        "meter_voltage_v": signals["meter.voltage_v"],
        "meter_frequency_hz": signals["meter.frequency_hz"],
        "imported_total_kwh": lambda: s.load_energy_kwh,
        **{f"input_{n}_power_w": string_w for n in (1, 2)},
        **{f"input_{n}_voltage_v": string_v for n in (1, 2)},
        **{f"input_{n}_current_a": lambda: string_w() / _STRING_VOLTAGE_V for n in (1, 2)},
    }
